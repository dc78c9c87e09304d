package engine

import (
	"bytes"
	"fmt"
	"slices"
	"time"

	"github.com/tamisdb/tamis/internal/store/block"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/txn"
	"github.com/tamisdb/tamis/internal/store/values"
)

// Iterator walks keys in order, as they were when it was made: none expires
// under it. It starts unpositioned. Each move reports whether it landed on a key;
// when one does not, check Err. Unpositioned or before the first key, Next goes
// to the first; unpositioned or past the last, Prev goes to the last.
//
// An open iterator keeps its memtables and tables alive, so close it.
type Iterator struct {
	db    *DB
	state *iterState // nil once closed
	seq   uint64
	now   int64
	err   error

	keysOnly bool
	scan     *txn.Scan // in a transaction, what it has read

	position position
	key      []byte
	kind     entry.Kind
	expires  int64
	// copied is the entry's Value, which for a large value is not the value itself.
	// It is a copy because a memtable is memory that Close unmaps.
	copied []byte

	// Going forward, the merge is at the current entry, which is copied on demand.
	// Going backward, it is at the entry before the current key.
	at        *entry.Entry
	hasCopied bool

	lane    *block.Iter // see enterLane; any other move clears it
	laneEnd uint64
}

type position uint8

const (
	unpositioned position = iota
	beforeFirst
	pastLast
	forward
	backward
)

var errIteratorClosed = fmt.Errorf("the iterator is %w", ErrClosed)

// First moves to the first key.
func (it *Iterator) First() bool { return it.SeekGE(nil) }

// Last moves to the last key.
func (it *Iterator) Last() bool {
	return it.startSeek(nil, true) && it.retreat(it.state.merged.SeekLT(nil))
}

// SeekGE moves to the first key at or after key.
func (it *Iterator) SeekGE(key []byte) bool {
	return it.startSeek(key, false) && it.advance(it.state.merged.SeekGE(it.key), false)
}

// SeekLT moves to the last key before key.
func (it *Iterator) SeekLT(key []byte) bool {
	if len(key) == 0 {
		return it.startSeek(nil, false) && it.retreat(nil)
	}
	return it.startSeek(key, false) && it.retreat(it.state.merged.SeekLT(it.key))
}

// startSeek copies key to it.key. It may be from Value, whose buffer the seek reads into.
func (it *Iterator) startSeek(key []byte, pastAll bool) bool {
	if !it.usable() {
		return false
	}
	it.key = append(it.key[:0], key...)
	if it.state.scout.window, it.state.scout.pending = 0, 0; it.scan != nil {
		it.scan.Seek(it.key, pastAll)
	}
	return true
}

// Next moves to the next key.
func (it *Iterator) Next() bool {
	if it.lane != nil && it.db.view.Load() != nil && it.lane.NextPlain(it.laneEnd) {
		it.key = append(it.key[:0], it.at.Key...)
		return true
	}
	if !it.usable() {
		return false
	}
	switch it.position {
	case forward:
		return it.advance(it.state.merged.Next(), true) && it.enterLane()
	case backward:
		return it.advance(it.state.merged.SeekGE(it.key), true)
	case pastLast:
		return false
	}
	return it.First()
}

// enterLane lets the next steps go straight to the oldest run's block, for as long as
// its keys come before those of all other sources. It returns true.
func (it *Iterator) enterLane() bool {
	s := it.state
	if run := s.bare; run != nil && s.merged.Winner() == run.input && it.kind == entry.Put && it.expires == 0 && it.scan == nil {
		it.lane, it.laneEnd = run.Block(), min(run.UpperHead(), s.merged.RunnerUp())
	}
	return true
}

// Prev moves to the previous key.
func (it *Iterator) Prev() bool {
	if !it.usable() {
		return false
	}
	switch it.position {
	case backward:
		return it.retreat(it.at)
	case forward:
		return it.SeekLT(it.key)
	case beforeFirst:
		return false
	}
	return it.Last()
}

// advance finds the first live key from e on. The first visible version of a
// key decides; seen says that it.key has had its turn.
func (it *Iterator) advance(e *entry.Entry, seen bool) bool {
	s := it.state
	for e != nil {
		if e.Seq > it.seq || (seen && bytes.Equal(e.Key, it.key)) {
			e = s.merged.Next()
			continue
		}
		it.key, seen = append(it.key[:0], e.Key...), true
		if it.live(e) {
			it.position, it.at, it.kind, it.expires, it.hasCopied = forward, e, e.Kind, e.Expires, false
			return (e.Kind == entry.Put && s.dead.steps == 0 && it.scan == nil) || it.land()
		}
		if gap := it.passDead(e, true); gap != nil {
			e = s.merged.SeekGE(gap.Upper)
		} else {
			e = s.merged.Next()
		}
	}
	return it.stop(pastLast)
}

// retreat finds the first live key from e back. Versions come oldest first, so
// a key is decided only when the merge has left it.
func (it *Iterator) retreat(e *entry.Entry) bool {
	s := it.state
	for e != nil {
		it.key, it.kind = append(it.key[:0], e.Key...), entry.Absent
		for ; e != nil && bytes.Equal(e.Key, it.key); e = s.merged.Prev() {
			if e.Seq <= it.seq {
				it.kind, it.expires, it.copied = e.Kind, e.Expires, append(it.copied[:0], e.Value...)
			}
		}
		newest := entry.Entry{Key: it.key, Kind: it.kind, Expires: it.expires}
		if s.merged.Err() != nil {
			break
		}
		if it.live(&newest) {
			it.position, it.at, it.hasCopied = backward, e, true
			return it.land()
		}
		if it.kind == entry.Absent {
			continue
		}
		if gap := it.passDead(&newest, false); gap != nil && len(gap.Lower) == 0 {
			e = nil
		} else if gap != nil {
			e = s.merged.SeekLT(gap.Lower)
		}
	}
	return it.stop(beforeFirst)
}

func (it *Iterator) live(e *entry.Entry) bool {
	return e.Kind != entry.Delete && e.Kind != entry.Absent && !e.Expired(it.now)
}

// land completes a move to a key. It reads a large value now, since Value has no way to fail.
func (it *Iterator) land() bool {
	s := it.state
	it.reportDead()
	it.recordRead(true)
	if it.kind == entry.Put || it.keysOnly {
		return true
	}
	if it.kind == entry.PutLarge { // a transaction's own
		s.large, it.err = values.Unpack(s.large[:0], it.stored())
	} else if s.large, it.err = s.readValue(s.large[:0], values.ParseRef(it.stored())); it.err == nil {
		it.readAhead()
	}
	if it.err != nil {
		it.position = unpositioned
	}
	return it.err == nil
}

func (it *Iterator) stop(p position) bool {
	it.position, it.at, it.err = p, nil, it.state.merged.Err()
	it.reportDead()
	it.recordRead(false)
	it.state.report()
	return false
}

// recordRead tells a transaction how far the last move went.
func (it *Iterator) recordRead(found bool) {
	if it.scan == nil {
		return
	}
	if it.position == forward || it.position == pastLast {
		it.scan.Forward(it.key, found)
	} else {
		it.scan.Backward(it.key, found)
	}
	if found {
		it.state.snapshot.tx.scanned(it.key, it.expires)
	}
}

func (it *Iterator) usable() bool {
	if it.lane = nil; it.err == nil && it.state != nil && it.db.view.Load() != nil {
		return true
	}
	if it.position = unpositioned; it.err == nil {
		if it.err = errStoreClosed; it.state == nil {
			it.err = errIteratorClosed
		}
	}
	return false
}

// Valid reports whether the iterator is at a key.
func (it *Iterator) Valid() bool { return it.position >= forward }

// Key returns the current key, or nil if there is none. The slice is valid until
// the next move or Close, and must not be changed.
func (it *Iterator) Key() []byte {
	if !it.Valid() {
		return nil
	}
	return it.key[:len(it.key):len(it.key)]
}

// Value returns the current value, on the same terms as Key. With KeysOnly it
// returns nil.
func (it *Iterator) Value() []byte {
	switch {
	case !it.Valid() || it.keysOnly:
		return nil
	case it.kind != entry.Put:
		return it.state.large
	}
	return it.stored()
}

func (it *Iterator) stored() []byte {
	if !it.hasCopied {
		if it.state.merged.Winner() >= it.state.firstRun { // a table's entries are in buffers on the heap
			return slices.Clip(it.at.Value)
		}
		it.copied, it.hasCopied = append(it.copied[:0], it.at.Value...), true
	}
	return it.copied
}

// ValueSize returns the length of the current value, also with KeysOnly, or 0 if
// there is none.
func (it *Iterator) ValueSize() int {
	switch {
	case !it.Valid():
		return 0
	case it.hasCopied:
		return values.Size(&entry.Entry{Kind: it.kind, Value: it.copied})
	}
	return values.Size(it.at)
}

// Expires returns when the current key expires, or the zero time if it never does.
func (it *Iterator) Expires() time.Time {
	if !it.Valid() {
		return time.Time{}
	}
	return expiryTime(it.expires)
}

// Err returns the error that stopped the iterator, if any. It is final.
func (it *Iterator) Err() error { return it.err }

// Close releases the iterator and returns Err. It may be called again.
func (it *Iterator) Close() error {
	if it.state != nil {
		if it.scan != nil {
			it.scan.Close()
		}
		it.state.close(it.key, it.copied)
		it.state, it.position, it.at, it.lane, it.key, it.copied = nil, unpositioned, nil, nil, nil, nil
	}
	return it.err
}
