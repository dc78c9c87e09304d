package tree

import (
	"bytes"

	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/rangedel"
)

// A scan steps through this many versions of a key, and seeks past the others.
const fewVersions = 16

// At returns the iterator as a source for a reader at seq, which may leave out
// the versions that this reader has no use for. Under many snapshots one key can
// have thousands.
func (it *Iter) At(seq uint64) rangedel.Source { return &versions{Iter: it, seq: seq} }

type versions struct {
	*Iter
	seq   uint64
	key   []byte // of the last entry
	count int    // of its versions so far; -1 after a seek for the right one
	shown bool   // one of them was visible
}

func (v *versions) SeekGE(key []byte) *entry.Entry { return v.restart(v.Iter.SeekGE(key)) }
func (v *versions) SeekLT(key []byte) *entry.Entry { return v.restart(v.Iter.SeekLT(key)) }

func (v *versions) Next() *entry.Entry { return v.skipForward(v.Iter.Next()) }
func (v *versions) Prev() *entry.Entry { return v.skipBackward(v.stepBack()) }

func (v *versions) NextAfter(seq uint64, upper []byte) *entry.Entry {
	return v.skipForward(v.Iter.NextAfter(seq, upper))
}

func (v *versions) PrevAfter(seq uint64, lower []byte) *entry.Entry {
	return v.skipBackward(v.leapBack(v.stepBack(), seq, lower))
}

func (v *versions) restart(e *entry.Entry) *entry.Entry {
	if e != nil {
		v.key, v.count, v.shown = append(v.key[:0], e.Key...), 1, e.Seq <= v.seq
	}
	return e
}

// tooMany counts e, and reports whether its key has shown enough versions.
func (v *versions) tooMany(e *entry.Entry) bool {
	if e == nil || !bytes.Equal(e.Key, v.key) {
		v.restart(e)
		return false
	}
	if v.count >= fewVersions {
		return true
	}
	v.count, v.shown = v.count+1, v.shown || e.Seq <= v.seq
	return false
}

func (v *versions) skipForward(e *entry.Entry) *entry.Entry {
	switch {
	case !v.tooMany(e):
		return e
	case v.shown:
		return v.SeekGE(entry.After(v.key))
	}
	return v.restart(v.forward(v.SeekVersion(v.key, v.seq)))
}

// skipBackward meets the versions oldest first, and ends with the newest visible one.
func (v *versions) skipBackward(e *entry.Entry) *entry.Entry {
	if !v.tooMany(e) {
		return e
	}
	v.count = -1
	if e = v.SeekVersion(v.key, v.seq); e != nil && bytes.Equal(e.Key, v.key) {
		return e
	}
	return v.restart(v.stepBack())
}

func (v *versions) stepBack() *entry.Entry {
	switch {
	case v.count >= 0:
		return v.Iter.Prev()
	case len(v.key) == 0:
		return nil
	}
	return v.Iter.SeekLT(v.key)
}
