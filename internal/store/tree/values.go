package tree

import (
	"cmp"
	"slices"
	"sync/atomic"

	"github.com/tamisdb/tamis/internal/fault"
	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/values"
	"github.com/tamisdb/tamis/internal/store/vfs"
)

// ValueFile is a file of large values. The tables and the memtable that point into
// it hold references, and it is deleted when the last goes.
type ValueFile struct {
	values.Reader
	Number uint64
	Handle *vfs.Handle
	// Damaged is set once a value could not be moved out of it. It then stays until
	// its keys are deleted or overwritten.
	Damaged atomic.Bool

	files *Files
	size  atomic.Int64
	refs  int // guarded by files.valuesMu
}

// OpenValues returns a value file and gives the caller one reference. It does no
// I/O: a file that is missing is an error only for those who read from it.
func (f *Files) OpenValues(number uint64) *ValueFile {
	f.valuesMu.Lock()
	defer f.valuesMu.Unlock()
	file := f.values[number]
	if file == nil {
		path := manifest.Path(f.Dir, number, manifest.ValuesExt)
		file = &ValueFile{Number: number, Handle: f.Pool.Handle(path), files: f}
		file.Reader = values.Reader{File: file.Handle, Path: path}
		if f.values == nil {
			f.values = map[uint64]*ValueFile{}
		}
		f.values[number] = file
	}
	file.refs++
	return file
}

// ValueFile returns the file of a reference, which the caller has from a table or
// memtable that it holds.
func (f *Files) ValueFile(ref values.Ref) (*ValueFile, error) {
	f.valuesMu.RLock()
	file := f.values[ref.File]
	f.valuesMu.RUnlock()
	if file == nil {
		return nil, fault.Corrupt(manifest.Path(f.Dir, ref.File, manifest.ValuesExt), 0, "a table refers to this file, but does not list it")
	}
	if f.Map {
		file.Handle.Map(file.Size())
	}
	return file, nil
}

// Size returns the size that SetSize gave it when it was finished.
func (v *ValueFile) Size() int64 { return v.size.Load() }

func (v *ValueFile) SetSize(size int64) { v.files.OpenBytes.Add(size - v.size.Swap(size)) }

// Unref drops a reference.
func (v *ValueFile) Unref() {
	f := v.files
	f.valuesMu.Lock()
	v.refs--
	last := v.refs == 0
	if last {
		delete(f.values, v.Number)
	}
	f.valuesMu.Unlock()
	if last {
		v.Handle.Close()
		f.retire(v.Path, v.size.Swap(0))
	}
}

// ValueUse is a value file, and how many of its bytes a tree refers to.
type ValueUse struct {
	File  *ValueFile
	Bytes int64
}

// Garbage returns how many bytes of the file the tree has no use for.
func (u ValueUse) Garbage() int64 { return max(u.File.Size()-u.Bytes, 0) }

func (t *Tree) valueUses() []ValueUse {
	var uses []ValueUse
	index, seen := map[*ValueFile]int{}, map[*File]bool{}
	for _, table := range t.Tables() {
		if len(table.ValueFiles) == 0 || seen[table.File] { // a cut file is two tables
			continue
		}
		seen[table.File] = true
		for i, file := range table.ValueFiles {
			at, ok := index[file]
			if !ok {
				at, index[file], uses = len(uses), len(uses), append(uses, ValueUse{File: file})
			}
			uses[at].Bytes += table.Values[i].Bytes
		}
	}
	slices.SortFunc(uses, func(a, b ValueUse) int { return cmp.Compare(a.File.Number, b.File.Number) })
	return uses
}
