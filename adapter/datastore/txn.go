package datastore

import (
	"context"
	"fmt"
	"sync"

	ds "github.com/ipfs/go-datastore"
	"github.com/ipfs/go-datastore/query"

	"github.com/tamisdb/tamis/engine"
)

// NewTransaction starts a serializable transaction, which must end with Commit or
// Discard. It reads the store as it was at this call, together with its own writes.
//
// Commit fails with engine.ErrConflict if a key or a range that was read has changed
// since; start again with a new transaction. One that has written nothing never
// conflicts. With readOnly, writes fail with engine.ErrInvalid.
func (d *Datastore) NewTransaction(_ context.Context, readOnly bool) (ds.Txn, error) {
	tx, err := d.db.Begin()
	if err != nil {
		return nil, err
	}
	return &txn{tx: tx, readOnly: readOnly}, nil
}

type txn struct {
	// mu guards tx and its iterators. Even a caller with one goroutine needs it,
	// since Results.Next moves the iterator in another.
	mu       sync.Mutex
	tx       *engine.Tx
	readOnly bool
}

var errReadOnlyTxn = fmt.Errorf("%w: the transaction was started read-only", engine.ErrInvalid)

func (t *txn) Get(_ context.Context, key ds.Key) ([]byte, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return get(t.tx, key)
}

func (t *txn) Has(_ context.Context, key ds.Key) (bool, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return has(t.tx, key)
}

func (t *txn) GetSize(_ context.Context, key ds.Key) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return getSize(t.tx, key)
}

func (t *txn) Query(ctx context.Context, q query.Query) (query.Results, error) {
	return runQuery(ctx, t.tx, &t.mu, q)
}

func (t *txn) Put(_ context.Context, key ds.Key, value []byte) error {
	return t.write(func() error { return t.tx.Put(key.Bytes(), value) })
}

func (t *txn) Delete(_ context.Context, key ds.Key) error {
	return t.write(func() error { return remove(t.tx, key) })
}

func (t *txn) write(do func() error) error {
	if t.readOnly {
		return errReadOnlyTxn
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	return do()
}

func (t *txn) Commit(context.Context) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.tx.Commit()
}

func (t *txn) Discard(context.Context) {
	t.mu.Lock()
	defer t.mu.Unlock()
	_ = t.tx.Rollback() // the library gives it no way to fail
}
