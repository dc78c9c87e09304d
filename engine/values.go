package engine

import (
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/values"
)

// appendValue appends the value that was found. On an error it
// returns dst as it was.
func (l *lookup) appendValue(dst []byte) ([]byte, error) {
	if l.entry.Kind == entry.Put {
		return append(dst, l.entry.Value...), nil
	}
	if l.entry.Kind == entry.PutLarge { // a transaction's own
		return values.Unpack(dst, l.entry.Value)
	}
	ref := values.ParseRef(l.entry.Value)
	l.forget() // the cache must not wait for the device
	return l.readValue(dst, ref)
}

// readValue appends a large value of the view.
func (l lease) readValue(dst []byte, ref values.Ref) ([]byte, error) {
	file, err := l.db.files.ValueFile(ref)
	if err != nil {
		return dst, err
	}
	counters := &l.db.counters[l.stripe]
	counters.valueReads.Add(1)
	counters.valueBytes.Add(ref.Stored)
	value, err := file.Append(dst, ref)
	if err != nil {
		return dst, err
	}
	return value, nil
}

// A scan asks the device for its large values ahead of their use, more of them the
// longer it goes on. They can lie anywhere, so a second iterator, the scout, finds them.
const (
	firstScoutKeys = 4
	maxScoutKeys   = 128
	maxScoutBytes  = 8 << 20
)

type scout struct {
	keys    *Iterator
	window  int // how many keys it looks at next
	pending int // values that were asked for and not yet read
}

// readAhead is called after each large value that a scan reads.
func (it *Iterator) readAhead() {
	s := &it.state.scout
	if s.pending--; s.pending > 0 {
		return
	}
	if s.window = min(max(2*s.window, 1), maxScoutKeys); s.window < firstScoutKeys {
		return
	}
	if s.keys == nil {
		s.keys = it.twin()
	}
	move, ok := s.keys.Prev, false
	if it.position == forward {
		move, ok = s.keys.Next, s.keys.SeekGE(it.key) && s.keys.Next()
	} else {
		ok = s.keys.SeekLT(it.key)
	}
	var size int64
	for n := 0; ok && n < s.window && size < maxScoutBytes; n, ok = n+1, move() {
		if s.keys.kind != entry.Ref {
			continue
		}
		ref := values.ParseRef(s.keys.stored())
		if file, err := it.db.files.ValueFile(ref); err == nil { // the scan will meet any error itself
			file.Handle.Prefetch(ref.Offset, ref.Stored)
		}
		s.pending, size = max(s.pending, 0)+1, size+ref.Stored
	}
}
