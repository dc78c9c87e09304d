package wal

import (
	"bytes"
	"errors"
	"slices"
	"syscall"
	"testing"

	"github.com/tamisdb/tamis/internal/fault"
	"github.com/tamisdb/tamis/internal/harness/simfs"
	"github.com/tamisdb/tamis/internal/store/batch"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/values"
)

const largeFrom = 1000

func valueOf(size int) []byte { return slices.Repeat([]byte("v"), size) }

// writeLog writes a frame for each size of value, and returns where each ends in its file.
func writeLog(t *testing.T, fsys *simfs.FS, synced bool, sizes ...int) (w *Writer, ends []int64) {
	t.Helper()
	w, err := Create(fsys, "/small", "/values", 1)
	for i := 0; i < len(sizes) && err == nil; i++ {
		file := &w.small
		if sizes[i] < largeFrom {
			w.Add(uint64(i+1), put(sizes[i]))
		} else {
			w.AddLarge(uint64(i+1), batch.AppendLarge(nil, []byte("key"), valueOf(sizes[i]), 0, false))
			file = &w.values
		}
		err = w.Flush(synced)
		ends = append(ends, file.end)
	}
	if err != nil {
		t.Fatal(err)
	}
	return w, ends
}

func filesOf(fsys *simfs.FS) []Log {
	files := fsys.Files("/")
	return []Log{{Path: "small", Number: 1, Data: files["small"]}, {Path: "values", Number: 1, Values: true, Data: files["values"]}}
}

func TestFramesOfBothFilesReplayInOrder(t *testing.T) {
	fsys, sizes := simfs.New(), []int{2000, 10, 20, 3000, borrowBytes, 30, 2*borrowBytes + 1, 40}
	writeLog(t, fsys, false, sizes...)
	logs := filesOf(fsys)
	var got []int
	torn, err := Replay(logs, 1, func(e *entry.Entry) {
		value := e.Value
		if e.Kind == entry.Ref {
			value, _ = values.Reader{File: bytes.NewReader(logs[1].Data)}.Append(nil, values.ParseRef(e.Value)) // nil on an error
		}
		if got = append(got, len(value)); e.Seq != uint64(len(got)) || !bytes.Equal(value, valueOf(len(value))) {
			t.Errorf("write %d has the number %d, or a wrong value", len(got), e.Seq)
		}
	})
	if torn != nil || err != nil || !slices.Equal(got, sizes) || len(logs[0].Data) > largeFrom {
		t.Errorf("replayed values of %v bytes, with %d bytes in the file of small writes: %v, %v", got, len(logs[0].Data), torn, err)
	}
}

// If a later frame knew the lost one to be durable, that is damage, and otherwise a crash.
func TestFrameLostFromOneFileEndsTheReplayOfBoth(t *testing.T) {
	sizes := []int{10, 2000, 10, 2000, 10}
	for _, proof := range []string{"none", "barriers", "a mark"} {
		for lost, file := range map[int]int{2: 0, 3: 1} {
			fsys := simfs.New()
			w, ends := writeLog(t, fsys, proof == "barriers", sizes...)
			if proof == "a mark" {
				if err := w.MarkSynced(uint64(len(sizes))); err != nil {
					t.Fatal(err)
				}
			}
			logs := filesOf(fsys)
			logs[file].Data = logs[file].Data[:ends[lost-2]]
			writes := 0
			where, err := Replay(logs, 1, func(*entry.Entry) { writes++ })
			var damage *fault.CorruptError
			if errors.As(err, &damage) {
				where = damage
			}
			wantDamage := proof == "barriers" || (proof == "a mark" && file == 1) // the mark is lost with the small writes
			if writes != lost || where == nil || where.File != logs[file].Path || (damage != nil) != wantDamage {
				t.Errorf("proof %s, frame %d lost: %d writes, then %v, %v", proof, lost, writes, where, err)
			}
		}
	}
}

func TestSyncTouchesOnlyWrittenFilesAndNeverRetries(t *testing.T) {
	fsys := simfs.New()
	w, _ := writeLog(t, fsys, false, 2000)
	var synced []string
	fsys.SetHook(func(op simfs.Op, path string) error {
		if op == simfs.Sync {
			synced = append(synced, path)
		}
		return syscall.EIO
	})
	first := w.Sync()
	fsys.SetHook(nil)
	if second := w.Sync(); !errors.Is(first, syscall.EIO) || !errors.Is(second, syscall.EIO) || !slices.Equal(synced, []string{"/values"}) {
		t.Errorf("synced %q: %v, and then %v", synced, first, second)
	}
}

func TestValueBytesLeaveOutAFailedFrame(t *testing.T) {
	fsys := simfs.New()
	w, ends := writeLog(t, fsys, false, 2000)
	fsys.SetCapacity(3000)
	w.AddLarge(2, batch.AppendLarge(nil, nil, valueOf(2000), 0, false))
	if err := w.Flush(false); !errors.Is(err, syscall.ENOSPC) || w.ValueBytes() != ends[0] {
		t.Errorf("%d bytes after %v; want %d", w.ValueBytes(), err, ends[0])
	}
}
