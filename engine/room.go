package engine

import (
	"context"
	"errors"
	"fmt"
	"syscall"
	"time"
)

// A store that had filled its volume could not even delete, since a delete is a
// write, and space comes back by writing tables again. So it refuses puts while
// there is still room to flush its memtables and rewrite its largest table.

// room is the space on the store's volume.
type room struct {
	free      int64
	unflushed int64 // what flushing the memtables may take
	rewrite   int64 // what giving space back may take
}

func (db *DB) room() room {
	r := room{free: db.root().FreeSpace()}
	if l, err := db.lease(); err == nil {
		for _, m := range l.memtables {
			r.unflushed += min(m.Bytes(), int64(len(m.arena)))
		}
		// The margin is for the log's buffer, deletes and manifests.
		r.rewrite = l.tree.LargestTable + min(db.opts.MemtableBytes, 2<<20) + 32<<10
		l.release()
	}
	return r
}

// spare is what puts may still take.
func (r room) spare() int64 { return r.free - r.unflushed - r.rewrite }

// isFull reports whether puts are refused, or soon will be.
func (r room) isFull() bool { return r.free < r.rewrite+r.rewrite/2 }

// isTight reports whether a merge may have been put off for lack of room.
func (r room) isTight() bool { return r.free/32 < r.rewrite }

// forMerges is what a step of a merge may take. It is positive.
func (r room) forMerges() int64 { return max(r.free-r.unflushed, 1) }

// findSpace gives the writer an allowance of at least size bytes, or says why there
// is none. The caller holds writer.mu.
func (db *DB) findSpace(size int64) error {
	// Each byte takes room twice until its log is deleted.
	r := db.room()
	if r.spare() < 2*size {
		defer db.stalled("waiting for space", time.Now())
		err := db.flushAll(context.Background())
		if err == nil {
			err = db.awaitIdle(context.Background())
		}
		if r = db.room(); errors.Is(err, ErrClosed) || db.writer.failure != nil {
			return err
		}
	}
	if r.spare() < 2*size {
		db.writer.allowance = 0
		return fmt.Errorf("%w: the volume has %d bytes free, of which the store keeps %d so that deletes work; delete keys, or make room",
			syscall.ENOSPC, r.free, r.free-r.spare())
	}
	// Others use the volume too, so it is looked at again before long.
	db.writer.allowance = max(size, min(r.spare()/2, 4<<20))
	return nil
}
