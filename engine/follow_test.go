package engine

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/tamisdb/tamis/internal/harness/simfs"
	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/vfs"
)

var followRefreshes = flag.Int("follow.refreshes", 0, "how many refreshes each test of followers beside a busy writer makes")

// follow opens a follower, and waits for the reads that Open leaves to the background.
func follow(t *testing.T, fsys vfs.FS, opts Options) *DB {
	opts.fs, opts.Follow, opts.CacheBytes = fsys, true, 8<<10
	db := openAt(t, simDir, opts)
	must(t, db.WaitIdle(t.Context()))
	return db
}

// stateAt reads all the keys at one moment.
func stateAt(r reader) (s simState, err error) {
	it, err := r.NewIterator(nil)
	if err != nil {
		return s, err
	}
	for it.Next() {
		var i int
		if _, err := fmt.Sscanf(string(it.Key()), "k%d", &i); err != nil {
			return s, errors.Join(err, it.Close())
		}
		s[i] = string(it.Value())
	}
	return s, it.Close()
}

// A watcher holds a follower to its promises.
type watcher struct {
	*testing.T
	writer  *busyWriter
	db      *DB
	excused []error // what reads and Refresh may fail with
	floor   int     // it must have this attempt of the writer
}

func (w *watcher) ok(err error) bool {
	for _, excuse := range w.excused {
		if errors.Is(err, excuse) && !errors.Is(err, ErrCorrupt) {
			return false
		}
	}
	if err != nil {
		w.Error(err)
	}
	return err == nil
}

func (w *watcher) refresh() {
	if handed := int(w.writer.handed.Load()); w.ok(w.db.Refresh()) {
		w.floor = max(w.floor, handed)
	}
}

func (w *watcher) check(got simState, err error) bool {
	if !w.ok(err) {
		return false
	}
	attempted, succeeded := w.writer.had(got)
	if !attempted || writesIn(got) < w.floor {
		w.Errorf("the follower must have write %d, and holds\n%v\nThe writer has had that state: %v", w.floor, got, attempted)
	}
	if succeeded {
		w.floor = writesIn(got)
	}
	return true
}

func wantNothingHeld(t *testing.T, db *DB, o *outsider) {
	t.Helper()
	must(t, db.Close())
	if files, holders, memtables := o.open.Load(), db.holders.Load(), db.totals.memtableBytes.Load(); files != 0 || holders != 0 || memtables != 0 {
		t.Errorf("a closed follower holds %d files, %d views and %d bytes of memtables", files, holders, memtables)
	}
}

// The writer takes its steps between the follower's calls of the file system.
func TestFollowerSeesAGrowingPrefixWhateverTheWriterDoes(t *testing.T) {
	const perStore = 100
	refreshes, _ := eachSeed(t, "follow.refreshes", sized(*followRefreshes, 1200, 400), func(t *testing.T, seed int) int {
		writer, o := newBusyWriter(t, seed), &outsider{t: t}
		w := &watcher{T: t, writer: writer}
		opts := Options{MemtableBytes: 4 << 10, Filter: FilterOptions{Keyed: seed%5 == 0}}
		if seed%4 == 1 {
			opts.MaxOpenFiles, w.excused = 3, []error{ErrStale}
		}
		w.db = follow(t, o.on(writer.fs), opts)
		writer.interrupt(o, 25)
		if interrupt := *o.before.Load(); seed%4 == 2 {
			w.excused = []error{syscall.EIO}
			o.setHook(func(op simfs.Op, path string) error {
				if writer.IntN(60) == 0 {
					return syscall.EIO
				}
				return interrupt(op, path)
			})
		}
		if seed%3 == 0 {
			writer.failSometimes()
		}
		var snapshot *Snapshot
		var atSnapshot simState
		for i := 0; i < perStore && !t.Failed(); i++ {
			writer.step()
			w.refresh()
			got, err := stateAt(w.db)
			if !w.check(got, err) || i%10 != 0 {
				continue
			}
			if snapshot != nil {
				if old, err := stateAt(snapshot); w.ok(err) && old != atSnapshot {
					t.Errorf("a snapshot held\n%v\nand now holds\n%v", atSnapshot, old)
				}
				must(t, snapshot.Close())
			}
			snapshot, err = w.db.NewSnapshot()
			must(t, err)
			atSnapshot = got
		}
		if snapshot != nil {
			must(t, snapshot.Close())
		}

		// With the writer gone, nothing is excused, and the follower holds no more than it needs.
		o.setHook(nil)
		writer.calm.Store(true)
		must(t, errors.Join(writer.db.Close(), w.db.Refresh()))
		if got, err := readState(w.db); err != nil || got != writer.state {
			t.Errorf("at the end the follower holds\n%v\nwant\n%v\nerror: %v", got, writer.state, err)
		}
		if s := w.db.Stats(); o.open.Load() > s.Tables+s.ValueFiles || s.MemtableBytes != w.db.totals.memtableBytes.Load() {
			t.Errorf("%d files are open, and memtables take %d bytes, for %+v", o.open.Load(), w.db.totals.memtableBytes.Load(), s)
		}
		wantNothingHeld(t, w.db, o)
		return perStore
	})
	t.Logf("%d refreshes", refreshes)
}

func TestFollowerRacesWithTheWriterAndItsOwnReaders(t *testing.T) {
	const perStore = 500
	refreshes, _ := eachSeed(t, "follow.refreshes", sized(*followRefreshes, 1000, 500), func(t *testing.T, seed int) int {
		writer, o := newBusyWriter(t, seed), &outsider{t: t}
		db := follow(t, o.on(writer.fs), Options{MemtableBytes: 32 << 10})
		var done atomic.Int64
		var running sync.WaitGroup
		for client := range 3 {
			running.Go(func() {
				w, r := &watcher{T: t, writer: writer, db: db}, rand.New(rand.NewPCG(uint64(seed), uint64(client)))
				for done.Load() < perStore && !t.Failed() {
					if client > 0 {
						w.refresh()
						done.Add(1)
					}
					if r.IntN(20) > 0 {
						w.check(stateAt(db))
						continue
					}
					copied, stream := simfs.New(), new(bytes.Buffer)
					if w.ok(db.Backup(t.Context(), stream)) && w.ok(restore(t.Context(), copied, stream, simDir)) {
						restored := openAt(t, simDir, Options{fs: copied, ReadOnly: true, CacheBytes: 1})
						w.check(readState(restored))
						w.ok(restored.Close())
					}
				}
			})
		}
		defer running.Wait()
		for done.Load() < perStore && !t.Failed() {
			writer.step()
		}
		running.Wait()
		wantNothingHeld(t, db, o)
		return perStore
	})
	t.Logf("%d refreshes", refreshes)
}

// failOnce fails the next call of op on the directory or a file with this extension,
// after skipping some.
func failOnce(fsys *simfs.FS, op simfs.Op, ext string, skip int64) {
	var calls atomic.Int64
	fsys.SetHook(func(called simfs.Op, path string) error {
		if called == op && filepath.Ext(path) == ext && calls.Add(1) == skip+1 {
			return syscall.EIO
		}
		return nil
	})
}

func TestFollowerKeepsWritesWhenTheWriterTakesBackAManifest(t *testing.T) {
	fsys := simfs.New()
	db := openAt(t, simDir, Options{fs: fsys, CacheBytes: 1, MemtableBytes: 64 << 10})
	follower := follow(t, fsys, Options{})
	must(t, db.Put([]byte("a"), []byte("flushed")))

	// The flush's manifest is in place but not synced. Then the one before it is.
	var syncs atomic.Int64
	reached, resume := make(chan struct{}), make(chan struct{})
	fsys.SetHook(func(op simfs.Op, _ string) error {
		if op != simfs.SyncDir {
			return nil
		}
		n := syncs.Add(1)
		if n == 2 || n == 4 {
			reached <- struct{}{}
			<-resume
		}
		if n == 2 {
			return syscall.EIO
		}
		return nil
	})
	go func() { _ = db.Flush() }() // it fails, and the store tries again
	for _, key := range []string{"b", "c"} {
		<-reached
		err := errors.Join(db.Put([]byte(key), []byte("logged")), follower.Refresh())
		resume <- struct{}{}
		must(t, err)
		wantValue(t, follower, []byte("a"), []byte("flushed"))
		wantValue(t, follower, []byte(key), []byte("logged"))
	}
}

// A failed commit stays in its log, and its sequence number goes to the next write.
func TestFollowerNeverBuildsOnAFailedCommit(t *testing.T) {
	fsys, o := simfs.New(), &outsider{t: t}
	db := openAt(t, simDir, Options{fs: fsys, CacheBytes: 1, MemtableBytes: 64 << 10})
	follower := follow(t, o.on(fsys), Options{})
	o.setHook(func(_ simfs.Op, path string) error {
		if filepath.Ext(path) == manifest.LogExt {
			o.setHook(nil)
			failOnce(fsys, simfs.Sync, manifest.LogExt, 0)
			wantError(t, db.Put([]byte("failed"), nil), syscall.EIO)
			ingestOne(t, db, fsys, "ingested", "", true)
			must(t, db.Put([]byte("last"), nil))
		}
		return nil
	})
	must(t, follower.Refresh())
	wantAbsent(t, follower, []byte("failed"))
	wantValue(t, follower, []byte("ingested"), nil)
}

func TestFollowerLearnsNoGapFromAFailedCommit(t *testing.T) {
	fsys := simfs.New()
	db := openAt(t, simDir, Options{fs: fsys, CacheBytes: 1, MemtableBytes: 1 << 20})
	holdCompaction(db)
	load(t, db, sequentialKey, 0, 200, 1)
	follower, b := follow(t, fsys, Options{}), db.NewBatch()
	for i := range 199 {
		must(t, b.Delete(sequentialKey(i)))
	}
	failOnce(fsys, simfs.Sync, manifest.LogExt, 0)
	wantError(t, b.Commit(), syscall.EIO)
	must(t, follower.Refresh())
	sawFailed, err := follower.NewSnapshot()
	must(t, err)
	defer sawFailed.Close()

	b.Reset()
	for i := range 199 { // the same sequence numbers, and one dead key in the same place
		must(t, b.Delete(sequentialKey(min(i, 1)*1000)))
	}
	must(t, errors.Join(b.Commit(), follower.Refresh()))
	if old, now := countKeys(t, sawFailed), countKeys(t, follower); old != 1 || now != 199 {
		t.Errorf("the snapshot has %d keys, and the follower %d", old, now)
	}
}

func countKeys(t *testing.T, r reader) (keys int) {
	it, err := r.NewIterator(nil)
	must(t, err)
	for it.Next() {
		keys++
	}
	must(t, it.Close())
	return keys
}

func TestRefreshCostsTheSameInALargerStore(t *testing.T) {
	type cost struct{ reads, bytes int64 }
	measure := func(keys int) (costs []cost) {
		fsys, o := simfs.New(), &outsider{t: t}
		db := openAt(t, simDir, Options{fs: fsys, Durability: Written, MemtableBytes: 256 << 10})
		load(t, db, sequentialKey, 0, keys, 100)
		settle(t, db)
		holdCompaction(db)
		load(t, db, randomKey, 0, keys/20, 100) // the log is larger too
		follower := follow(t, o.on(fsys), Options{})
		refresh := func() {
			before := cost{o.reads.Load(), o.bytes.Load()}
			must(t, follower.Refresh())
			costs = append(costs, cost{o.reads.Load() - before.reads, o.bytes.Load() - before.bytes})
		}
		refresh()
		load(t, db, randomKey, keys, keys+10, 100)
		refresh()
		must(t, db.Flush())
		refresh()
		costs[2].bytes -= int64(len(fsys.Files(simDir)[manifest.Name]))
		wantValue(t, follower, randomKey(keys+9), valueOf(keys+9, 100))
		return costs
	}
	small, large := measure(2000), measure(20_000)
	t.Logf("reads and bytes with no change, after ten puts, and after a flush without the manifest: %v", large)
	if fmt.Sprint(small) != fmt.Sprint(large) || large[0].bytes > 100 || large[1].bytes > 1600 || large[2].reads > 12 {
		t.Errorf("the costs are %v, and %v in a store ten times the size", small, large)
	}
}

func TestFollowerOfALargerMemtableKeepsFew(t *testing.T) {
	fsys := simfs.New()
	db := openAt(t, simDir, Options{fs: fsys, Durability: Written, MemtableBytes: 2 << 20})
	follower := follow(t, fsys, Options{MemtableBytes: 4 << 10})
	for i := range 500 {
		load(t, db, sequentialKey, i, i+1, 1000)
		must(t, follower.Refresh())
	}
	if n := len(follower.memtables); n > 10 || countKeys(t, follower) != 500 {
		t.Errorf("%d memtables hold %d keys", n, countKeys(t, follower))
	}
}

func TestFollowerNamesWhatIsReallyGoneOrDamaged(t *testing.T) {
	for _, c := range []struct {
		suffix       string
		damage       bool
		refresh, get error
	}{
		{manifest.Name, false, ErrStale, ErrNotFound},
		{manifest.TableExt, false, ErrStale, ErrNotFound},
		{manifest.ValuesExt, false, nil, ErrCorrupt},
		{manifest.Name, true, ErrCorrupt, ErrNotFound},
		{manifest.LogExt, true, ErrCorrupt, nil},
	} {
		fsys := simfs.New()
		db := openAt(t, simDir, Options{fs: fsys, CacheBytes: 1, MemtableBytes: 64 << 10})
		must(t, db.Close())
		follower := follow(t, fsys, Options{})
		db = openAt(t, simDir, Options{fs: fsys, CacheBytes: 1, MemtableBytes: 64 << 10})
		load(t, db, sequentialKey, 0, 1, 5000)
		must(t, db.Flush())
		load(t, db, sequentialKey, 1, 5, 10)
		for name, data := range fsys.Files(simDir) {
			if path := filepath.Join(simDir, name); !strings.HasSuffix(name, c.suffix) || len(data) == 0 {
				continue
			} else if data = bytes.Clone(data); c.damage {
				data[25]++
				fsys.Place(path, data, true)
			} else {
				must(t, fsys.Remove(path))
			}
		}
		wantError(t, follower.Refresh(), c.refresh)
		_, err := follower.Get(sequentialKey(0))
		wantError(t, err, c.get)
	}
}

func TestFollowerTellsALostValueFileFromACollectedOne(t *testing.T) {
	fsys := simfs.New()
	db := openAt(t, simDir, Options{fs: fsys, CacheBytes: 1, MemtableBytes: 64 << 10})
	load(t, db, sequentialKey, 0, 1, 5000)
	must(t, db.Flush())
	path := db.view.Load().tree.Values[0].File.Path
	must(t, fsys.Remove(path))
	follower := follow(t, fsys, Options{})

	_, getErr := follower.Get(sequentialKey(0))
	for _, err := range []error{getErr, follower.Backup(t.Context(), new(bytes.Buffer))} {
		if damage := (*CorruptError)(nil); !errors.As(err, &damage) || damage.File != path || errors.Is(err, ErrStale) {
			t.Errorf("while the store needs %s, the error is %v", path, err)
		}
	}
	must(t, errors.Join(db.Delete(sequentialKey(0)), db.Compact(t.Context(), nil, nil)))
	_, err := follower.Get(sequentialKey(0))
	wantError(t, err, ErrStale)
}

func TestFollowerOfARemovedDirectoryKeepsItsKeys(t *testing.T) {
	db := openTemp(t, small())
	load(t, db, sequentialKey, 0, 10, 10)
	must(t, db.Close())
	follower := openAt(t, db.files.Dir, Options{Follow: true})
	if err := os.RemoveAll(db.files.Dir); err != nil {
		t.Skip("this system keeps a directory that is in use")
	}
	wantError(t, follower.Refresh(), ErrStale)
	wantValue(t, follower, sequentialKey(9), valueOf(9, 10))
}

func TestFollowerRefusesWritesAndOthersRefuseRefresh(t *testing.T) {
	db := openTemp(t, Options{Durability: Written, MemtableBytes: 64 << 10})
	must(t, db.Put([]byte("a"), valueOf(0, 5000)))
	follower := openAt(t, db.files.Dir, Options{Follow: true})
	update := follower.Update(t.Context(), func(tx *Tx) error {
		_, err := tx.PutIfAbsent([]byte("a"), nil)
		return err
	})
	for _, err := range []error{follower.Put(nil, nil), follower.Flush(), follower.Replace(t.Context(), nil), update} {
		wantError(t, err, ErrReadOnly)
	}
	copied := filepath.Join(t.TempDir(), "copy")
	must(t, follower.Checkpoint(copied))
	wantValue(t, openAt(t, copied, small()), []byte("a"), valueOf(0, 5000))
	wantError(t, db.Refresh(), ErrInvalid)
	must(t, follower.Close())
	wantError(t, follower.Refresh(), ErrClosed)
	_, err := Open(t.TempDir(), &Options{Follow: true})
	wantError(t, err, ErrNoStore)
}
