package engine

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"time"

	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/txn"
)

// Tx is a transaction. It reads the store as it was at Begin, together with its own
// writes, which others see only after Commit. Transactions are serializable: Commit
// fails with ErrConflict if anything that was read has changed since, a key that was
// found absent or a range that was scanned included. It takes no locks until then.
//
// Keys go on expiring meanwhile, and it is a conflict if one that was read does.
//
// A Tx belongs to one goroutine at a time. Its writes are limited as those of a Batch
// are. Until Commit or Rollback, it keeps old versions as a Snapshot does.
type Tx struct {
	snapshot Snapshot
	ops      operations
	index    txn.Pending // of ops
	reads    txn.Reads
	checked  uint64 // no write up to here conflicts

	inUpdate bool // Update commits it

	firstOps [256]byte // a small transaction allocates nothing for its writes
}

var errTxDone = fmt.Errorf("the transaction is over, and so %w", ErrClosed)

// Begin starts a transaction, which must end with Commit or Rollback. Update is easier.
func (db *DB) Begin() (*Tx, error) {
	tx := new(Tx)
	tx.snapshot.tx, tx.ops.data = tx, tx.firstOps[:0]
	if err := tx.snapshot.open(db); err != nil {
		return nil, err
	}
	tx.checked = tx.snapshot.seq
	return tx, nil
}

// Rollback ends the transaction and drops its writes. After the end it does nothing, so
// it can be deferred. Iterators that are open go on working, and must be closed.
func (tx *Tx) Rollback() error { return tx.snapshot.Close() }

// Commit applies the writes atomically, and ends the transaction even if it fails. One
// that has written nothing never conflicts. Within Update it is ErrInvalid.
func (tx *Tx) Commit() error {
	if tx.inUpdate {
		return fmt.Errorf("%w: Update commits its transaction itself, when the function returns nil", ErrInvalid)
	}
	c := contender{priority: &tx.snapshot.db.priority}
	defer c.end()
	return tx.commit(context.Background(), &c)
}

func (tx *Tx) commit(ctx context.Context, c *contender) error {
	if tx.snapshot.closed.Load() {
		return errTxDone
	}
	defer tx.snapshot.Close()
	if tx.ops.count == 0 {
		return nil
	}
	// A long check can be overtaken by a flush each time, so that counts as a loss.
	err := tx.tryCommit(ctx, c)
	for errors.Is(err, errFlushedSince) {
		if err = c.lost(ctx); err == nil {
			err = tx.tryCommit(ctx, c)
		}
	}
	if errors.Is(err, ErrConflict) {
		tx.snapshot.db.totals.conflicts.Add(1)
	}
	return err
}

func (tx *Tx) tryCommit(ctx context.Context, c *contender) error {
	if err := tx.checkTables(); err != nil {
		return err
	}
	if err := c.priority.await(ctx, c.privilege); err != nil {
		return err
	}
	r := tx.snapshot.db.newRequest()
	defer r.free()
	r.tx, r.losses = tx, c.losses
	return tx.snapshot.db.commit(r, &tx.ops)
}

// Get is DB.Get in the transaction.
func (tx *Tx) Get(key []byte) ([]byte, error) { return tx.snapshot.Get(key) }

// AppendGet is DB.AppendGet in the transaction.
func (tx *Tx) AppendGet(dst, key []byte) ([]byte, error) { return tx.snapshot.AppendGet(dst, key) }

// Has is DB.Has in the transaction.
func (tx *Tx) Has(key []byte) (bool, error) { return tx.snapshot.Has(key) }

// Expires is DB.Expires in the transaction.
func (tx *Tx) Expires(key []byte) (time.Time, error) { return tx.snapshot.Expires(key) }

// ValueSize is DB.ValueSize in the transaction.
func (tx *Tx) ValueSize(key []byte) (int, error) { return tx.snapshot.ValueSize(key) }

// MultiGet is DB.MultiGet in the transaction.
func (tx *Tx) MultiGet(keys [][]byte) ([][]byte, error) { return tx.snapshot.MultiGet(keys) }

// HasMany is DB.HasMany in the transaction.
func (tx *Tx) HasMany(keys [][]byte) ([]bool, error) { return tx.snapshot.HasMany(keys) }

// NewIterator is DB.NewIterator in the transaction. The iterator sees the writes made
// before this call. Only the keys that it passes over count as read.
func (tx *Tx) NewIterator(opts *IterOptions) (*Iterator, error) { return tx.snapshot.NewIterator(opts) }

// Scan is DB.Scan in the transaction. The loop may write, and does not see those writes.
func (tx *Tx) Scan(opts *IterOptions) iter.Seq2[*Entry, error] { return tx.snapshot.Scan(opts) }

// Put is DB.Put in the transaction.
func (tx *Tx) Put(key, value []byte) error {
	return tx.write(func(db *DB) error { return tx.ops.put(db, key, value, 0) })
}

// PutWithTTL is DB.PutWithTTL in the transaction. The time to live runs from this call.
func (tx *Tx) PutWithTTL(key, value []byte, ttl time.Duration) error {
	return tx.write(func(db *DB) error { return tx.ops.putFor(db, key, value, ttl) })
}

// PutIfAbsent is DB.PutIfAbsent in the transaction.
func (tx *Tx) PutIfAbsent(key, value []byte) (added bool, err error) {
	return tx.putIfAbsent(key, value, 0)
}

// PutIfAbsentWithTTL is DB.PutIfAbsentWithTTL in the transaction.
func (tx *Tx) PutIfAbsentWithTTL(key, value []byte, ttl time.Duration) (added bool, err error) {
	expires, err := tx.snapshot.db.deadline(ttl)
	if err != nil {
		return false, err
	}
	return tx.putIfAbsent(key, value, expires)
}

func (tx *Tx) putIfAbsent(key, value []byte, expires int64) (added bool, err error) {
	err = tx.write(func(db *DB) error {
		if err := entry.CheckSize(key, value); err != nil {
			return err
		}
		present, err := tx.Has(key)
		if added = !present; present || err != nil {
			return err
		}
		return tx.ops.put(db, key, value, expires)
	})
	return added && err == nil, err
}

// Delete is DB.Delete in the transaction.
func (tx *Tx) Delete(key []byte) error {
	return tx.write(func(*DB) error { return tx.ops.delete(key) })
}

// DeleteRange is DB.DeleteRange in the transaction. It does not count as a read: it also
// deletes what others put there before Commit.
func (tx *Tx) DeleteRange(start, end []byte) error {
	return tx.write(func(*DB) error { return tx.ops.deleteRange(start, end) })
}

// DeletePrefix is DB.DeletePrefix in the transaction.
func (tx *Tx) DeletePrefix(prefix []byte) error {
	return tx.write(func(*DB) error { return tx.ops.deletePrefix(prefix) })
}

func (tx *Tx) write(add func(*DB) error) error {
	if tx.snapshot.closed.Load() {
		return errTxDone
	}
	if err := tx.snapshot.db.writable(); err != nil {
		return err
	}
	return add(tx.snapshot.db)
}

func (tx *Tx) pending() *txn.Pending {
	tx.index.Update(tx.ops.data)
	return &tx.index
}

// searchTx looks among a transaction's own writes. If key is not there, the transaction
// depends on what the store has.
func (l *lookup) searchTx(key []byte) Outcome {
	tx := l.snapshot.tx
	if tx.ops.count > 0 && tx.pending().Get(key, &l.entry) {
		return l.judge(key)
	}
	tx.reads.AddKey(key)
	return Absent
}

// scanned records that an iterator has shown a value that expires then, or never if
// it is 0. The transaction does not depend on one that it wrote itself.
func (tx *Tx) scanned(key []byte, expires int64) {
	var own entry.Entry
	if expires != 0 && (tx.ops.count == 0 || !tx.pending().Get(key, &own) || own.Expires != expires) {
		tx.reads.AddExpiry(expires)
	}
}
