package engine

import (
	"slices"
	"sync/atomic"

	"github.com/tamisdb/tamis/internal/store/rangedel"
	"github.com/tamisdb/tamis/internal/store/stripe"
	"github.com/tamisdb/tamis/internal/store/tree"
)

// A view is the memtables and the tree that a read uses. It keeps them alive
// until it is retired and its last reader has left.
type view struct {
	db        *DB
	memtables []*loggedMemtable
	tree      *tree.Tree
	settings  *settings
	readers   []readerCount // a stripe for each processor
	retired   atomic.Bool
	freed     atomic.Bool
}

type readerCount struct {
	atomic.Int64
	_ [120]byte // processors fetch cache lines in pairs
}

// A lease is a reader's hold on a view.
type lease struct {
	*view
	stripe int
}

// lease returns the current view, without a lock.
func (db *DB) lease() (lease, error) {
	s := stripe.Pick(len(db.counters))
	for {
		v := db.view.Load()
		if v == nil {
			return lease{}, errStoreClosed
		}
		// If the view is still current after the count went up, whoever retires
		// it will see the count.
		l := lease{v, s}
		if v.readers[s].Add(1); db.view.Load() == v {
			return l, nil
		}
		l.release()
	}
}

// again returns a second hold on the view.
func (l lease) again() lease {
	l.readers[l.stripe].Add(1)
	return l
}

func (l lease) release() {
	if l.readers[l.stripe].Add(-1); l.retired.Load() {
		l.freeIfUnused()
	}
}

func (v *view) retire() {
	v.retired.Store(true)
	v.freeIfUnused()
}

func (v *view) freeIfUnused() {
	for i := range v.readers {
		if v.readers[i].Load() != 0 {
			return
		}
	}
	if !v.freed.Swap(true) {
		for _, m := range v.memtables {
			m.unref(v.db)
		}
		v.tree.Unref()
		v.db.unhold()
	}
}

// publish shows readers db.memtables and db.tree. The caller holds db.mu.
func (db *DB) publish() {
	db.changed.Broadcast()
	if db.closing || len(db.memtables) == 0 {
		return
	}
	v := &view{db: db, memtables: slices.Clone(db.memtables), tree: db.tree.Ref(), settings: db.settings, readers: make([]readerCount, len(db.counters))}
	for _, m := range v.memtables {
		m.refs.Add(1)
	}
	db.holders.Add(1)
	if old := db.view.Swap(v); old != nil {
		old.retire()
	}
}

// latest returns the last write that readers of the view may see.
func (v *view) latest() uint64 { return v.memtables[0].Published() }

// memtableSeq returns the sequence number at which to read memtable i. One that
// was sealed after a failed commit holds writes that were never published, and
// whose numbers are used again.
func (v *view) memtableSeq(i int, seq uint64) uint64 {
	if i == 0 {
		return seq
	}
	return min(seq, v.memtables[i].Published())
}

// deleted returns the range tombstones up to seq, which is not below the tree's. It
// may use the memory of stack, which is empty.
func (v *view) deleted(stack rangedel.Stack, seq uint64) rangedel.Stack {
	for i, m := range v.memtables {
		stack = stack.With(m.Deleted(v.memtableSeq(i, seq)))
	}
	if len(stack) == 0 {
		return v.tree.Deleted
	}
	return append(stack, v.tree.Deleted...)
}
