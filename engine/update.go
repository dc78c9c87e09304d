package engine

import (
	"context"
	"errors"
)

// Update runs fn in a transaction and commits it. After a conflict it runs fn again, in
// a new one, until ctx ends. So fn should have no other effects, and should write only
// through the Tx. If fn returns an error or panics, nothing is written.
//
// A call that keeps losing gets its turn: other writers then wait while it runs.
func (db *DB) Update(ctx context.Context, fn func(*Tx) error) error {
	c := contender{priority: &db.priority}
	defer c.end()
	for err := ctx.Err(); ; err = c.lost(ctx) {
		if err != nil {
			return err
		}
		if conflict, err := db.attempt(ctx, &c, fn); !conflict {
			return err
		}
	}
}

// attempt tells a conflict of its own commit from an ErrConflict that fn returns.
func (db *DB) attempt(ctx context.Context, c *contender, fn func(*Tx) error) (conflict bool, err error) {
	tx, err := db.Begin()
	if err != nil {
		return false, err
	}
	defer tx.snapshot.Close()
	tx.inUpdate = true
	if err := fn(tx); err != nil {
		return false, err
	}
	err = tx.commit(ctx, c)
	return errors.Is(err, ErrConflict), err
}
