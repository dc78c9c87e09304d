package txn

import (
	"encoding/binary"

	"github.com/tamisdb/tamis/internal/store/batch"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/rangedel"
	"github.com/tamisdb/tamis/memtable"
)

// Pending writes are numbered above any that a store can reach, so that their range
// tombstones hide all of it.
const firstSeq = 1 << 55

// Pending is an index of a transaction's operations, which are encoded as a batch.
// It is built only when a read follows a write. The zero value is empty.
type Pending struct {
	ops     []byte          // those in the index
	keys    *memtable.Table // each value is the offset of an operation
	memory  int
	deleted rangedel.Map
	seq     uint64
}

// Update brings the index up to ops, which has only grown since the last call.
func (p *Pending) Update(ops []byte) {
	var e entry.Entry
	var offset [8]byte
	for at := len(p.ops); at < len(ops); {
		rest, _ := batch.Next(ops[at:], &e)
		binary.LittleEndian.PutUint64(offset[:], uint64(at))
		e.Seq, at = max(p.seq, firstSeq)+1, len(ops)-len(rest)
		if p.seq = e.Seq; e.Kind == entry.DeleteRange {
			p.deleted = p.deleted.With(rangedel.Tombstone{Span: batch.Span(&e), Seq: e.Seq})
			continue
		}
		// Open iterators keep the table that they have, so a full one is not emptied.
		if e.Value = offset[:]; p.keys == nil || p.keys.Add(&e, 0) != nil {
			size := 4*p.memory + int(memtable.MemoryFor(8*memtable.Footprint(&e)))
			*p, at = Pending{keys: memtable.New(make([]byte, size)), memory: size}, 0
		}
	}
	p.ops = ops
}

// Deleted returns the transaction's range tombstones.
func (p *Pending) Deleted() rangedel.Map { return p.deleted }

// Get sets found to the last write of key, and reports whether there is one. A
// range that holds the key counts as its deletion.
func (p *Pending) Get(key []byte, found *entry.Entry) bool {
	written := p.keys != nil && p.keys.Get(key, entry.Latest, found)
	if deleted := p.deleted.At(key).Seq; deleted != 0 && (!written || found.Seq < deleted) {
		*found = entry.Entry{Kind: entry.Delete}
		return true
	}
	if written {
		decode(p.ops, found, found)
	}
	return written
}

func decode(ops []byte, indexed, into *entry.Entry) {
	batch.Next(ops[binary.LittleEndian.Uint64(indexed.Value):], into)
}

// Source returns the writes so far to the keys in span, or nil if there are none.
// They have the sequence number 0, which every reader sees.
func (p *Pending) Source(span entry.Span) entry.Source {
	if p.keys == nil {
		return nil
	}
	return &source{keys: p.keys.NewIterator(span.Lower, span.Upper, p.seq), ops: p.ops, deleted: p.deleted}
}

type source struct {
	keys    *memtable.Iterator
	ops     []byte
	deleted rangedel.Map
	entry   entry.Entry
}

func (s *source) SeekGE(key []byte) *entry.Entry { return s.show(s.keys.SeekGE(key)) }
func (s *source) SeekLT(key []byte) *entry.Entry { return s.show(s.keys.SeekLT(key)) }
func (s *source) Next() *entry.Entry             { return s.show(s.keys.Next()) }
func (s *source) Prev() *entry.Entry             { return s.show(s.keys.Prev()) }
func (s *source) Err() error                     { return nil }

func (s *source) show(indexed *entry.Entry) *entry.Entry {
	if indexed == nil {
		return nil
	}
	if decode(s.ops, indexed, &s.entry); indexed.Seq < s.deleted.At(indexed.Key).Seq {
		s.entry.Kind = entry.Delete
	}
	return &s.entry
}
