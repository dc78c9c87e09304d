package engine

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"io/fs"
	"maps"
	"path/filepath"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/iotest"
	"time"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/harness/simfs"
	"github.com/tamisdb/tamis/internal/store/backup"
	"github.com/tamisdb/tamis/internal/store/batch"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/wal"
	"github.com/tamisdb/tamis/internal/store/wire"
)

func backUp(t testing.TB, db *DB) []byte {
	var stream bytes.Buffer
	if err := db.Backup(context.Background(), &stream); err != nil {
		t.Error(err)
	}
	return stream.Bytes()
}

func tinyStore(t testing.TB, fsys *simfs.FS) *DB {
	return openAt(t, simDir, Options{fs: fsys, CacheBytes: 1, MemtableBytes: 32 << 10, LargeValueBytes: 40})
}

// streamOf returns the backup of a store with one key.
func streamOf(t testing.TB, key, value []byte) []byte {
	db := tinyStore(t, simfs.New())
	defer db.Close()
	must(t, db.Put(key, value))
	return backUp(t, db)
}

// variedStream has a table, a value file, a range tombstone and a log.
func variedStream(t testing.TB) []byte {
	db := tinyStore(t, simfs.New())
	defer db.Close()
	holdCompaction(db)
	must(t, errors.Join(db.Put(simKey(1), valueOf(1, 50)), db.Put(simKey(2), nil), db.PutWithTTL(simKey(3), nil, time.Hour), db.Flush()))
	must(t, errors.Join(db.DeleteRange(simKey(2), simKey(3)), db.Flush(), db.Put(simKey(4), valueOf(4, 50)), db.Delete(simKey(3))))
	return backUp(t, db)
}

func TestEveryCutAndEveryFlippedByteOfABackupIsRefused(t *testing.T) {
	stream, fsys := variedStream(t), simfs.New()
	db := tinyStore(t, fsys)
	must(t, db.Put([]byte("old"), nil))
	files := slices.Sorted(maps.Keys(fsys.Files(simDir)))
	fsys.SetHook(func(op simfs.Op, path string) error {
		if dir := filepath.ToSlash(filepath.Dir(path)); op.Changes() && op != simfs.SyncDir && path != "/restored" && dir != "/restored" && dir != simDir {
			t.Errorf("%s %s is outside both directories", op, path)
		}
		return nil
	})
	refuse := func(bad []byte) {
		wantError(t, restore(t.Context(), fsys, bytes.NewReader(bad), "/restored"), ErrCorrupt)
		_, err := fsys.List("/restored")
		wantError(t, err, fs.ErrNotExist)
		wantError(t, db.Replace(t.Context(), bytes.NewReader(bad)), ErrCorrupt)
	}
	for at := range stream {
		refuse(stream[:at])
		for _, bits := range []byte{1 << (at % 8), 0xff} {
			bad := bytes.Clone(stream)
			bad[at] ^= bits
			refuse(bad)
		}
	}
	refuse(slices.Concat(stream, stream))
	t.Logf("a stream of %d bytes", len(stream))
	if now := slices.Sorted(maps.Keys(fsys.Files(simDir))); !slices.Equal(now, files) || countKeys(t, db) != 1 {
		t.Errorf("the store had the files %v, and now has %v", files, now)
	}
	must(t, db.Replace(t.Context(), iotest.OneByteReader(bytes.NewReader(stream))))
	if got, err := readState(db); err != nil || got != (simState{1: string(valueOf(1, 50)), 4: string(valueOf(4, 50))}) {
		t.Errorf("the sound stream gives %v, %v", got, err)
	}
}

func TestRestoreKeepsExpiryAndSettingsAndReplaceKeepsTheStoresOwn(t *testing.T) {
	var clock testClock
	fsys, settings := simfs.New(), FilterOptions{Kind: filter.KindRibbon, BitsPerKey: 7, Keyed: true, RangeBitsPerKey: 9}
	db := openAt(t, "/source", Options{fs: fsys, Filter: settings, Clock: clock.now, MemtableBytes: 64 << 10})
	must(t, errors.Join(db.PutWithTTL([]byte("flushed"), nil, time.Hour), db.Flush(), db.PutWithTTL([]byte("logged"), nil, time.Hour)))
	must(t, restore(t.Context(), fsys, bytes.NewReader(backUp(t, db)), "/restored"))
	replaced := openAt(t, "/replaced", Options{fs: fsys, Clock: clock.now, MemtableBytes: 64 << 10})
	must(t, errors.Join(replaced.Replace(t.Context(), bytes.NewReader(backUp(t, db))), replaced.Close()))
	for dir, want := range map[string]FilterOptions{"/restored": settings, "/replaced": replaced.opts.Filter} {
		state, err := manifest.Read(fsys, dir)
		if must(t, err); filterOptionsOf(state.Filter) != want {
			t.Errorf("%s has the settings %+v", dir, state.Filter)
		}
		copied := openAt(t, dir, Options{fs: fsys, ReadOnly: true, Clock: clock.now})
		for _, key := range []string{"flushed", "logged"} {
			if expires, err := copied.Expires([]byte(key)); err != nil || !expires.Equal(clock.now().Add(time.Hour)) {
				t.Errorf("in %s, %s expires at %v, %v", dir, key, expires, err)
			}
		}
	}
	wantError(t, restore(t.Context(), fsys, bytes.NewReader(backUp(t, db)), "/restored"), fs.ErrExist)
}

// writerFunc is a destination that acts on each write.
type writerFunc func(data []byte) error

func (f writerFunc) Write(data []byte) (int, error) { return len(data), f(data) }

func TestBackupHoldsOneMomentAndLittleMemory(t *testing.T) {
	const keys = 4000
	db := openTemp(t, small())
	load(t, db, sequentialKey, 0, keys, 5000)
	settle(t, db)
	var stream bytes.Buffer
	largest := 0
	must(t, db.Backup(t.Context(), writerFunc(func(data []byte) error {
		if stream.Len() == 0 { // every file that it needs is replaced
			must(t, errors.Join(db.DeleteRange(nil, nil), db.Compact(t.Context(), nil, nil)))
		}
		largest = max(largest, len(data))
		_, err := stream.Write(data)
		return err
	})))
	size, dir := stream.Len(), t.TempDir()
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	must(t, restore(t.Context(), unsyncedFS{}, &stream, dir))
	runtime.ReadMemStats(&after)
	if allocated := int(after.TotalAlloc - before.TotalAlloc); largest > 1<<20 || allocated > size/4 {
		t.Errorf("of %d bytes, Backup held %d at once and Restore allocated %d", size, largest, allocated)
	}
	if n := countKeys(t, openAt(t, dir, small())); n != keys {
		t.Errorf("the backup has %d keys", n)
	}
}

func TestBackupCopiesUnflushedLargeValuesAsTheyAreStored(t *testing.T) {
	db := openTemp(t, Options{Durability: Buffered})
	compressible := func(i int) []byte { return bytes.Repeat(valueOf(i, 100), 2000) }
	for i := range 40 { // the two sorts of writes take turns, in streaks of one to three
		if must(t, db.PutWithTTL(sequentialKey(i), compressible(i), time.Hour)); i%5 < 2 {
			must(t, db.Put(append(sequentialKey(i), 's'), nil))
		}
	}
	stream := backUp(t, db)
	if stored, _ := diskUse(t, db); int64(len(stream)) > stored {
		t.Errorf("the stream has %d bytes, and the store %d", len(stream), stored)
	}
	target := simfs.New()
	must(t, restore(t.Context(), target, bytes.NewReader(stream), simDir))
	replaced := tinyStore(t, simfs.New())
	must(t, replaced.Replace(t.Context(), bytes.NewReader(stream)))
	for _, copied := range []*DB{openAt(t, simDir, Options{fs: target}), replaced} {
		for i := range 40 {
			if wantValue(t, copied, sequentialKey(i), compressible(i)); i%5 < 2 {
				wantValue(t, copied, append(sequentialKey(i), 's'), nil)
			}
			if at, err := copied.Expires(sequentialKey(i)); at.IsZero() {
				t.Fatalf("key %d has lost its expiry: %v", i, err)
			}
		}
	}
}

// No crash has touched that log, so no break in it may pass for a torn tail.
func TestDamageToTheLogOfARestoredStoreLosesNothingSilently(t *testing.T) {
	for _, sizes := range [][]int{{10, 10}, {50, 50}, {10, 50, 10}, {50, 10, 50}} {
		db := tinyStore(t, simfs.New())
		for i, size := range sizes {
			load(t, db, sequentialKey, i, i+1, size)
		}
		whole := simfs.New()
		must(t, restore(t.Context(), whole, bytes.NewReader(backUp(t, db)), simDir))
		for name, data := range whole.Files(simDir) {
			for at := 0; at < len(data) && name != manifest.Name; at++ {
				flipped := bytes.Clone(data)
				flipped[at] ^= 1
				for _, damaged := range [][]byte{flipped, data[:at]} {
					fsys := whole.Kill()
					fsys.Place(filepath.Join(simDir, name), damaged, true)
					opened, err := Open(simDir, &Options{fs: fsys, ReadOnly: true, CacheBytes: 1})
					if err != nil {
						wantError(t, err, ErrCorrupt)
						continue
					}
					for i, size := range sizes {
						wantValue(t, opened, sequentialKey(i), valueOf(i, size))
					}
					must(t, opened.Close())
				}
			}
		}
	}
}

func TestBackupAndItsReadersStopWithTheirCause(t *testing.T) {
	fsys := simfs.New()
	db := tinyStore(t, fsys)
	load(t, db, sequentialKey, 0, 100, 1000)
	stream := backUp(t, db)
	wantError(t, db.Backup(t.Context(), writerFunc(func([]byte) error { return syscall.EPIPE })), syscall.EPIPE)
	ended, cancel := context.WithCancel(t.Context())
	wantError(t, db.Backup(ended, writerFunc(func([]byte) error { cancel(); return nil })), context.Canceled)
	wantError(t, db.Replace(ended, bytes.NewReader(stream)), context.Canceled)
	wantError(t, restore(ended, fsys, bytes.NewReader(stream), "/restored"), context.Canceled)
	broken := io.MultiReader(bytes.NewReader(stream[:5000]), iotest.ErrReader(syscall.ECONNRESET))
	wantError(t, restore(t.Context(), fsys, broken, "/restored"), syscall.ECONNRESET)
	var once sync.Once
	wantError(t, db.Backup(t.Context(), writerFunc(func([]byte) error { once.Do(func() { must(t, db.Close()) }); return nil })), ErrClosed)
	if n := fsys.Handles(); n > 0 || db.holders.Load() != 0 {
		t.Errorf("%d files are open, and the cache has %d holders", n, db.holders.Load())
	}
}

func TestReadersSeeAllOfAReplacementOrNone(t *testing.T) {
	var states [2]simState
	var streams [2][]byte
	for n := range states {
		source := tinyStore(t, simfs.New())
		for i := 0; i < simKeys; i += 2 + n { // some keys are in both
			states[n][i] = string(valueOf(100*n+i, 10+10*i))
			must(t, source.Put(simKey(i), []byte(states[n][i])))
		}
		streams[n] = backUp(t, source)
	}
	db := tinyStore(t, yieldingFS())
	must(t, db.Replace(t.Context(), bytes.NewReader(streams[0])))
	old, err := db.NewSnapshot()
	must(t, err)
	defer old.Close()
	var keys [][]byte
	for i := range simKeys {
		keys = append(keys, simKey(i))
	}
	lookUp := func(r reader) (s simState, err error) {
		found, err := r.MultiGet(keys)
		for i, value := range found {
			s[i] = string(value)
		}
		return s, err
	}
	var done atomic.Bool
	var running sync.WaitGroup
	defer running.Wait()
	defer done.Store(true)
	for _, read := range []func(reader) (simState, error){stateAt, lookUp} {
		running.Go(func() {
			for ; !done.Load(); runtime.Gosched() {
				now, err := read(db)
				then, oldErr := read(old)
				if err = errors.Join(err, oldErr); err != nil || !slices.Contains(states[:], now) || then != states[0] {
					t.Errorf("the store holds\n%v\nand its snapshot\n%v\nerror: %v", now, then, err)
					return
				}
			}
		})
	}
	for n := 1; n <= 40; n++ {
		must(t, db.Replace(t.Context(), bytes.NewReader(streams[n%2])))
		if got, err := readState(db); err != nil || got != states[n%2] {
			t.Fatalf("after Replace, the store holds\n%v\nerror: %v", got, err)
		}
	}
}

// The stream's own checksums are right, and so are those of its manifest and its log, but
// what they cover is changed. It is refused, or else gives a sound store.
func FuzzReplace(f *testing.F) {
	fsys := simfs.New()
	must(f, restore(f.Context(), fsys, bytes.NewReader(variedStream(f)), simDir))
	files := fsys.Files(simDir)
	names := slices.Sorted(maps.Keys(files))
	for i, name := range names {
		for at := 0; at < len(files[name]); at += 7 {
			f.Add(uint8(i), uint16(at), []byte{files[name][at] + 1})
		}
	}
	f.Fuzz(func(t *testing.T, which uint8, at uint16, patch []byte) {
		changed, name := maps.Clone(files), names[int(which)%len(names)]
		data := bytes.Clone(files[name])
		copy(data[int(at)%(len(data)+1):], patch)
		if end := len(data) - 4; name == manifest.Name {
			binary.LittleEndian.PutUint32(data[end:], wire.Checksum(0, data[:end]))
		} else if number, ext := manifest.ParseName(name); ext == manifest.LogExt {
			data = reframed(t, data, number, files[manifest.Name])
		}
		changed[name] = data
		state, err := manifest.Decode(changed[manifest.Name], manifest.Name)
		if err != nil {
			return
		}
		var stream bytes.Buffer
		w, err := backup.NewWriter(&stream)
		for _, name := range names {
			if number, ext := manifest.ParseName(name); ext != "" {
				err = errors.Join(err, w.Start(number, ext))
				_, _ = w.Write(changed[name]) // Finish returns any error
			}
		}
		must(t, errors.Join(err, w.Finish(state)))

		target := simfs.New()
		db := tinyStore(t, target)
		must(t, db.Put([]byte("old"), nil))
		if err := db.Replace(t.Context(), &stream); errors.Is(err, ErrCorrupt) || errors.Is(err, ErrNewerFormat) {
			wantValue(t, db, []byte("old"), nil)
		} else {
			must(t, err)
		}
		must(t, db.Close())
		_, err = verifyDir(t.Context(), target, simDir)
		must(t, err)
		wantOnlyLiveFiles(t, target)
	})
}

// reframed returns a log of one frame with sound checksums, and as many of its operations as parse.
func reframed(t *testing.T, log []byte, number uint64, manifestData []byte) []byte {
	const frameHeader = 21
	state, err := manifest.Decode(manifestData, manifest.Name)
	must(t, err)
	var out bytes.Buffer
	encoder := wal.Encoder{W: &out, Number: number, Seq: state.FlushedSeq}
	var e entry.Entry
	for rest, ok := batch.Next(log[frameHeader:], &e); ok && e.Kind != entry.PutLarge; rest, ok = batch.Next(rest, &e) {
		must(t, encoder.Add(&e))
	}
	must(t, encoder.Finish())
	return out.Bytes()
}
