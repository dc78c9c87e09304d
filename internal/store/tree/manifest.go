package tree

import (
	"bytes"
	"slices"

	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/rangedel"
)

// Describe fills in the tree's part of a manifest.
func (t *Tree) Describe(s *manifest.State) {
	s.FlushedSeq, s.Runs = t.FlushedSeq, make([][]manifest.Table, len(t.Runs))
	for i, run := range t.Runs {
		s.Runs[i] = make([]manifest.Table, 0, len(run.Tables))
		for _, table := range run.Tables {
			described := manifest.Table{Number: table.Number, Size: table.Size, BaseSeq: table.BaseSeq, Span: table.Span, Fingerprint: table.fingerprint}
			if upper := table.Span.Upper; bytes.Equal(table.Span.Lower, table.Smallest) && bytes.Equal(upper[:len(upper)-1], table.Largest) {
				described.Summary = table.summary
			}
			s.Runs[i] = append(s.Runs[i], described)
		}
	}
	for _, layer := range t.Layers {
		if layer.File.Number == 0 {
			s.Deleted = slices.Collect(layer.All())
		} else {
			s.DeletedFiles = append(s.DeletedFiles, layer.File)
		}
	}
	for _, use := range t.Values {
		s.ValueFiles = append(s.ValueFiles, manifest.File{Number: use.File.Number, Size: use.File.Size()})
	}
}

// Restore returns the tree of a manifest, not yet finished, and an edit to release
// afterwards, also on an error. It shares the files that old has already, and
// reads only those tables that have no summary.
func (f *Files) Restore(s *manifest.State, old *Tree) (*Tree, *Edit, error) {
	t, opened := &Tree{FlushedSeq: s.FlushedSeq}, &Edit{}
	for _, described := range s.ValueFiles {
		file := f.OpenValues(described.Number)
		file.SetSize(described.Size)
		opened.NewValues = append(opened.NewValues, file)
	}
	files := map[uint64]*File{}
	for _, table := range old.Tables() {
		files[table.Number] = table.File
	}
	for i, tables := range s.Runs {
		run := Run{ID: uint64(len(s.Runs) - i), Tables: make([]Table, 0, len(tables))}
		for _, table := range tables {
			if files[table.Number] == nil {
				file, err := f.restore(table)
				if err != nil {
					return nil, opened, err
				}
				files[table.Number], opened.Created = file, append(opened.Created, file)
			}
			if err := table.Check(files[table.Number].Reader); err != nil {
				return nil, opened, err
			}
			run.Tables = append(run.Tables, Table{File: files[table.Number], Span: table.Span})
		}
		if len(run.Tables) > 0 {
			t.Runs = append(t.Runs, run)
		}
	}
	t.lastRunID = uint64(len(s.Runs))
	return t, opened, f.restoreLayers(t, s, old.Layers)
}

func (f *Files) restoreLayers(t *Tree, s *manifest.State, old []Layer) error {
	if len(s.Deleted) > 0 {
		t.Layers = append(t.Layers, Layer{Layer: rangedel.NewLayer(slices.Values(s.Deleted))})
	}
	for _, file := range s.DeletedFiles {
		if i := slices.IndexFunc(old, func(l Layer) bool { return l.File == file }); i >= 0 {
			t.Layers = append(t.Layers, old[i])
			continue
		}
		layer, err := manifest.ReadDeleted(f.FS, f.Dir, file)
		if err != nil {
			return err
		}
		t.Layers = append(t.Layers, Layer{layer, file})
	}
	return nil
}
