package engine

import (
	"bytes"
	"fmt"
	"time"

	"github.com/tamisdb/tamis/internal/store/entry"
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

	position position
	key      []byte
	value    []byte // a copy: the source may be memory that Close unmaps
	expires  int64

	// Going forward, the merge is at the current entry, and value is copied on
	// demand. Going backward, it is at the entry before the current key.
	at       *entry.Entry
	hasValue bool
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
func (it *Iterator) Last() bool { return it.usable() && it.retreat(it.state.merged.SeekLT(nil)) }

// SeekGE moves to the first key at or after key.
func (it *Iterator) SeekGE(key []byte) bool {
	return it.usable() && it.advance(it.state.merged.SeekGE(key), false)
}

// SeekLT moves to the last key before key.
func (it *Iterator) SeekLT(key []byte) bool {
	if len(key) == 0 {
		return it.usable() && it.retreat(nil)
	}
	return it.usable() && it.retreat(it.state.merged.SeekLT(key))
}

// Next moves to the next key.
func (it *Iterator) Next() bool {
	if !it.usable() {
		return false
	}
	switch it.position {
	case forward:
		return it.advance(it.state.merged.Next(), true)
	case backward:
		return it.advance(it.state.merged.SeekGE(it.key), true)
	case pastLast:
		return false
	}
	return it.First()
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
	for ; e != nil; e = it.state.merged.Next() {
		if e.Seq > it.seq || (seen && bytes.Equal(e.Key, it.key)) {
			continue
		}
		it.key, seen = append(it.key[:0], e.Key...), true
		if it.live(e) {
			it.position, it.at, it.expires, it.hasValue = forward, e, e.Expires, false
			return true
		}
	}
	return it.stop(pastLast)
}

// retreat finds the first live key from e back. Versions come oldest first, so
// a key is decided only when the merge has left it.
func (it *Iterator) retreat(e *entry.Entry) bool {
	live := false
	for ; e != nil; e = it.state.merged.Prev() {
		if live && !bytes.Equal(e.Key, it.key) {
			break
		}
		if e.Seq > it.seq {
			continue
		}
		if live = it.live(e); live {
			it.key, it.value, it.expires = append(it.key[:0], e.Key...), append(it.value[:0], e.Value...), e.Expires
		}
	}
	if !live || it.state.merged.Err() != nil {
		return it.stop(beforeFirst)
	}
	it.position, it.at, it.hasValue = backward, e, true
	return true
}

func (it *Iterator) live(e *entry.Entry) bool {
	if e.Kind == entry.Put && !e.Expired(it.now) {
		return true
	}
	it.state.skipped++
	return false
}

func (it *Iterator) stop(p position) bool {
	it.position, it.at, it.err = p, nil, it.state.merged.Err()
	it.state.report()
	return false
}

func (it *Iterator) usable() bool {
	if it.err == nil && it.state != nil && it.db.view.Load() != nil {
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

// Value returns the current value, on the same terms as Key.
func (it *Iterator) Value() []byte {
	if !it.Valid() {
		return nil
	}
	if !it.hasValue {
		it.value, it.hasValue = append(it.value[:0], it.at.Value...), true
	}
	return it.value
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
		it.state.close(it.key, it.value)
		it.state, it.position, it.at, it.key, it.value = nil, unpositioned, nil, nil, nil
	}
	return it.err
}
