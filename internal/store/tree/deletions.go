package tree

import (
	"bytes"
	"iter"
	"slices"

	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/rangedel"
)

// Range tombstones are kept in layers, each more than twice as large as the one
// before it. So a tombstone is written a logarithmic number of times, however
// many there are. The newest layer lives in the manifest while it is this small.
const inlineLayerBytes = 4 << 10

// Layer is some of a tree's range tombstones.
type Layer struct {
	*rangedel.Layer
	File manifest.File // the zero File if they are in the manifest, or not yet saved
}

// Deletions returns the number of range tombstones.
func (t *Tree) Deletions() (count int) {
	for _, layer := range t.Layers {
		count += layer.Len()
	}
	return count
}

// nextLayers returns the layers for t, which has its runs: old, with added on top.
func (t *Tree) nextLayers(old []Layer, added rangedel.Map) []Layer {
	top := t.pending(rangedel.Stack{}.With(added))
	for len(old) > 0 && (old[0].File.Number == 0 || len(old[0].Data()) <= 2*len(top.Data())) {
		top, old = t.pending(rangedel.Stack{}.With(top.Map()).With(old[0].Map())), old[1:]
	}
	layers := []Layer{{Layer: top}}
	for _, layer := range old {
		if t.mostlyAbsorbed(layer.Layer) {
			layer = Layer{Layer: t.pending(rangedel.Stack{layer.Map()})}
		}
		layers = append(layers, layer)
	}
	return slices.DeleteFunc(layers, func(l Layer) bool { return l.Len() == 0 })
}

// pending returns the tombstones that may still hide an entry of some table.
func (t *Tree) pending(all rangedel.Stack) *rangedel.Layer {
	return rangedel.NewLayer(func(yield func(rangedel.Tombstone) bool) {
		for tombstone := range joined(all.Within(entry.Span{})) {
			older := func(table Table) bool { return table.Oldest() < tombstone.Seq }
			needed := slices.ContainsFunc(t.Runs, func(run Run) bool { return slices.ContainsFunc(run.Overlapping(tombstone.Span), older) })
			if needed && !yield(tombstone) {
				return
			}
		}
	})
}

// joined puts together the pieces into which older tombstones have cut a newer one.
func joined(pieces iter.Seq[rangedel.Tombstone]) iter.Seq[rangedel.Tombstone] {
	return func(yield func(rangedel.Tombstone) bool) {
		var whole rangedel.Tombstone
		for piece := range pieces {
			if piece.Seq == whole.Seq && bytes.Equal(piece.Lower, whole.Upper) {
				whole.Upper = piece.Upper
				continue
			}
			if whole.Seq != 0 && !yield(whole) {
				return
			}
			whole = piece
		}
		if whole.Seq != 0 {
			yield(whole)
		}
	}
}

// mostlyAbsorbed reports whether half of a layer's tombstones are sure to hide
// nothing. It looks at each table, and not at each tombstone.
func (t *Tree) mostlyAbsorbed(layer *rangedel.Layer) bool {
	pending := 0
	for _, table := range t.Tables() {
		if table.Oldest() < layer.MaxSeq {
			count, _ := layer.Count(table.Span)
			pending += count
		}
	}
	return 2*pending <= layer.Len()
}

// SaveLayers writes the layers of an unfinished tree that need a file and have
// none. It returns their paths, also on an error.
func (f *Files) SaveLayers(t *Tree) (paths []string, err error) {
	for i := range t.Layers {
		layer := &t.Layers[i]
		if layer.File.Number != 0 || (i == 0 && len(layer.Data()) <= inlineLayerBytes) {
			continue
		}
		number, path := f.NewPath(manifest.DeletedExt)
		paths = append(paths, path)
		if layer.File, err = manifest.WriteDeleted(f.FS, f.Dir, number, layer.Layer); err != nil {
			return paths, err
		}
		f.LayerBytes.Add(layer.File.Size)
	}
	return paths, nil
}

// DiscardLayers discards the files of old's layers that next does not have.
// Readers do not need them, since layers are in memory.
func (f *Files) DiscardLayers(old, next *Tree) {
	for _, layer := range old.Layers {
		if layer.File.Number != 0 && !slices.Contains(next.Layers, layer) {
			f.Discard(manifest.Path(f.Dir, layer.File.Number, manifest.DeletedExt))
		}
	}
}
