package datastore

import (
	"context"

	ds "github.com/ipfs/go-datastore"

	"github.com/tamisdb/tamis/engine"
)

// Batch returns a batch whose Commit is atomic. It holds up to
// engine.MaxBatchBytes, and belongs to one goroutine at a time.
func (d *Datastore) Batch(context.Context) (ds.Batch, error) {
	return &batch{writes: d.db.NewBatch()}, nil
}

type batch struct{ writes *engine.Batch }

func (b *batch) Put(_ context.Context, key ds.Key, value []byte) error {
	return b.writes.Put(key.Bytes(), value)
}

func (b *batch) Delete(_ context.Context, key ds.Key) error { return remove(b.writes, key) }

func (b *batch) Commit(context.Context) error {
	if err := b.writes.Commit(); err != nil {
		return err
	}
	b.writes.Reset() // a second Commit must not undo later writes
	return nil
}
