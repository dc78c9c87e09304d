package engine

import (
	"context"
	"errors"
	"fmt"
	"syscall"
	"time"

	"github.com/tamisdb/tamis/internal/store/tree"
)

// A store that had filled its volume could not even delete, since a delete is a
// write, and space comes back by writing files again. So it refuses puts while
// there is still room to flush its memtables, take deletes and rewrite a file.

const manifestRoom = 32 << 10

// room is the space on the store's volume.
type room struct {
	free int64
	// unflushed is what flushing the memtables may take. It counts their large
	// values, which are copied after a crash.
	unflushed int64
	deletes   int64 // what deletes may take before they have given any space back
	rewrite   int64 // what giving space back may take
	merging   int64 // what the steps in progress may take
	granted   int64 // the writers' last allowance
	// lingering says that files outside the tree take room: those that a reader keeps,
	// or that are not yet installed. A rewrite may then give nothing back for a while.
	lingering bool
}

func (db *DB) room() room { return db.roomWith(nil) }

// roomWith returns the room as it will be once the tree has these tables too.
func (db *DB) roomWith(added []tree.Table) room {
	r := room{granted: db.totals.granted.Load(), merging: db.compactor.Claimed(), free: db.root().FreeSpace()}
	if l, err := db.lease(); err == nil {
		known := l.tree.FileBytes
		for _, m := range l.memtables {
			r.unflushed += m.Bytes()
			for _, file := range m.values {
				known += file.Size()
			}
		}
		r.lingering = db.files.OpenBytes.Load() > known
		size, largest := l.tree.Bytes, l.tree.LargestTable
		for _, table := range added {
			size, largest = size+table.Size, max(largest, table.Size)
		}
		r.deletes = min(db.opts.MemtableBytes, 2<<20) + size/32
		// A value file can be collected once it is half garbage.
		r.rewrite = largest + l.tree.LargestValueFile/2 + manifestRoom
		l.release()
	}
	return r
}

// kept is what puts must leave free once the memtables are flushed.
func (r room) kept() int64 { return r.deletes + r.rewrite }

// isFull reports whether puts are refused, or soon will be.
func (r room) isFull() bool { return r.free < r.kept()+r.kept()/2 }

// isTight reports whether a merge may have been put off for lack of room.
func (r room) isTight() bool { return r.free/32 < r.kept() }

// forMerges is what the steps of merges may take while writers use up their allowance,
// which must not keep one file from being rewritten if that frees the old one. The size
// of a step is only an estimate, hence the margin. It is positive.
func (r room) forMerges() int64 {
	free := r.free - r.unflushed
	spare := max((free-2*r.granted-manifestRoom)/8*7, 1)
	if r.lingering {
		return spare
	}
	return max(spare, min(free, r.rewrite))
}

// An allowance is how many bytes may be written before the volume is looked at again.
type allowance struct{ puts, deletes int64 }

// Others use the volume too, so no allowance lasts long.
const maxAllowance = 4 << 20

// allowance is a quarter of what is spare. Each byte takes room twice until its log
// is deleted, and the other half is for merges that begin meanwhile.
func (r room) allowance() allowance {
	spare := r.free - r.unflushed - r.deletes - max(r.rewrite, r.merging)
	return allowance{puts: spare / 4, deletes: (spare + r.deletes) / 4}
}

// diskBytes is about what operations take in a log, and again in a table.
func diskBytes(ops *operations) int64 { return int64(len(ops.data)) + 16*int64(ops.count) }

func (a *allowance) covers(ops *operations) bool {
	if ops.hasPuts {
		return a.puts >= diskBytes(ops)
	}
	return a.deletes >= diskBytes(ops)
}

func (a *allowance) spend(ops *operations) {
	a.puts -= diskBytes(ops)
	a.deletes -= diskBytes(ops)
}

// findSpace gives the writer a new allowance, or says why ops must be refused. When
// room is short, it first waits for the store to give back what it can. Deletes are
// never refused, but they wait too: otherwise they would use up the room that it
// takes to free anything. The caller holds writer.mu.
func (db *DB) findSpace(ops *operations) error {
	if err := db.flushLog(); err != nil { // so that the volume shows it
		return err
	}
	r := db.room()
	a := r.allowance()
	fits := a.covers(ops)
	if !fits {
		defer db.stalled("waiting for space", time.Now())
		err := db.flushAll(context.Background())
		if err == nil {
			err = db.awaitIdle(context.Background())
		}
		if errors.Is(err, ErrClosed) || db.writer.failure != nil {
			return err
		}
		r = db.room()
		a = r.allowance()
		// Nothing else is going on, so one large write can have all that is spare.
		fits = a.covers(ops) || diskBytes(ops) <= 2*a.puts
		a.deletes = max(a.deletes, r.deletes/16) // so that not each of them waits
	}
	db.writer.allowance = allowance{min(a.puts, maxAllowance), min(a.deletes, maxAllowance)}
	granted := db.writer.allowance.deletes
	if fits { // one write may be larger than any allowance
		granted = max(granted, diskBytes(ops))
	}
	if db.totals.granted.Store(granted); db.compactor.Claimed() > r.merging {
		return db.findSpace(ops) // a step has begun that may not know of this allowance
	}
	if ops.hasPuts && !fits {
		return r.refusal()
	}
	return nil
}

func (r room) refusal() error {
	return fmt.Errorf("%w: the volume has %d bytes free, of which the store keeps %d so that deletes work; delete keys, or make room",
		syscall.ENOSPC, r.free, r.unflushed+r.kept())
}

// checkReserve refuses tables that are on the volume already, but not yet in the tree,
// if less is free than puts must leave with them in it. The caller holds writer.mu.
func (db *DB) checkReserve(ctx context.Context, added []tree.Table) error {
	if r := db.roomWith(added); r.free >= r.kept() {
		return nil
	}
	if err := db.awaitIdle(ctx); err != nil {
		return err
	}
	if r := db.roomWith(added); r.free < r.kept() {
		return r.refusal()
	}
	return nil
}

// endLargeGrant gives merges back the room of a write that was larger than any
// allowance, once the volume shows what it took. The caller holds writer.mu.
func (db *DB) endLargeGrant() {
	if db.totals.granted.Load() > maxAllowance {
		db.totals.granted.Store(max(db.writer.allowance.deletes, 0))
		db.scheduler.Poke()
	}
}
