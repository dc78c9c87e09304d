package engine

import (
	"errors"

	"github.com/tamisdb/tamis/internal/store/txn"
)

// A commit looks for conflicts in two places. The memtables are checked under the
// writer's lock, so that no write can come between the check and the commit. Tables are
// checked before, without it, and only if some have been flushed since the transaction
// began. A store without transactions keeps nothing for them.

// errFlushedSince sends a commit back to check tables that are new.
var errFlushedSince = errors.New("writes were flushed since the last check")

func (tx *Tx) check() txn.Check {
	db := tx.snapshot.db
	return txn.Check{Spans: tx.reads.Spans(), Since: tx.checked, Hasher: db.hasher, Gaps: db.gaps.Known(), Expires: tx.reads.Expires}
}

// checkTables moves tx.checked past the flushed writes.
func (tx *Tx) checkTables() error {
	l, err := tx.snapshot.db.lease()
	if err != nil {
		return err
	}
	defer l.release()
	if l.tree.FlushedSeq <= tx.checked {
		return nil
	}
	seq := l.latest() // before the gaps are taken
	check := tx.check()
	changed, err := check.InTree(l.tree)
	if err != nil {
		return err
	}
	if changed || l.memtablesChange(&check, seq) {
		return ErrConflict
	}
	tx.checked = seq
	return nil
}

// checkMemtables is the last word. The caller holds writer.mu.
func (tx *Tx) checkMemtables() error {
	db := tx.snapshot.db
	if tx.reads.Expires != 0 && tx.reads.Expires <= db.now() {
		return ErrConflict
	}
	if db.writer.seq == tx.checked {
		return nil
	}
	l, err := db.lease()
	if err != nil {
		return err
	}
	defer l.release()
	// The writes of this group count too, though they are not yet published.
	switch check := tx.check(); {
	case len(check.Spans) == 0:
	case l.tree.FlushedSeq > tx.checked:
		return errFlushedSince
	case l.memtablesChange(&check, db.writer.seq):
		return ErrConflict
	}
	return nil
}

func (v *view) memtablesChange(check *txn.Check, seq uint64) bool {
	for i, m := range v.memtables {
		if check.InMemtable(m.Writes, v.memtableSeq(i, seq)) {
			return true
		}
	}
	return false
}
