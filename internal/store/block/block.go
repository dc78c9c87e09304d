package block

import (
	"bytes"
	"encoding/binary"
	"errors"

	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/wire"
)

// ErrMalformed is returned for bytes that no Builder wrote.
var ErrMalformed = errors.New("malformed data block")

// layout is a block split into its parts.
type layout struct {
	data      []byte // values, then keys
	restarts  []byte
	keysStart int
}

func (l *layout) parse(data []byte) bool {
	if len(data) < 4 {
		return false
	}
	end := len(data) - 4
	count := uint64(binary.LittleEndian.Uint32(data[end:]))
	if count == 0 || count*restartBytes > uint64(end) {
		return false
	}
	start := end - int(count)*restartBytes
	l.data, l.restarts = data[:start], data[start:end]
	l.keysStart = l.restart(0).key
	return uint(l.keysStart) < uint(start)
}

func (l *layout) restart(i int) restart {
	r := binary.LittleEndian.Uint64(l.restarts[i*restartBytes:])
	return restart{int(uint32(r)), int(r >> 32)}
}

// header is the decoded start of an entry. Its key suffix is data[suffix:next].
type header struct {
	shared, suffix, next, valueLen int
	seq                            uint64
	expires                        int64
	kind                           entry.Kind
}

// decode reads the header at pos. The suffix is within the block if it succeeds.
func (l *layout) decode(pos int, h *header) bool {
	if uint(pos) >= uint(len(l.data)) || len(l.data)-pos < 4 {
		return false
	}
	// The usual header is four bytes: a bare kind and three short lengths.
	if w := binary.LittleEndian.Uint32(l.data[pos:]); w&0x808080f0 == 0 {
		h.kind, h.shared, h.valueLen = entry.Kind(w), int(byte(w>>8)), int(w>>24)
		h.suffix, h.next = pos+4, pos+4+int(byte(w>>16))
		h.seq, h.expires = 0, 0
		return h.next <= len(l.data) && isStored(h.kind)
	}
	tag := l.data[pos]
	d := wire.Decoder{Rest: l.data[pos+1:]}
	*h = header{kind: entry.Kind(tag &^ (hasSeq | hasExpires)), shared: int(d.Max(entry.MaxKeyBytes))}
	suffixLen := int(d.Max(entry.MaxKeyBytes))
	h.valueLen = int(d.Max(entry.MaxValueBytes))
	if tag&hasSeq != 0 {
		h.seq = d.Uint()
	}
	if tag&hasExpires != 0 {
		h.expires = d.Int()
	}
	h.suffix = len(l.data) - len(d.Rest)
	h.next = h.suffix + suffixLen
	return !d.Failed && suffixLen <= len(d.Rest) && isStored(h.kind)
}

func isStored(k entry.Kind) bool { return uint16(1<<entry.Put|1<<entry.Delete|1<<entry.Ref)>>k&1 != 0 }

// value returns the value of the entry with header h, which starts at pos.
func (l *layout) value(pos int, h *header) ([]byte, bool) {
	if uint(pos) > uint(l.keysStart) || h.valueLen > l.keysStart-pos {
		return nil, false
	}
	return l.data[pos : pos+h.valueLen], true
}

// restartBefore returns the last restart whose key is below key, or the first.
func (l *layout) restartBefore(key []byte) (int, bool) {
	var h header
	low, high := 0, len(l.restarts)/restartBytes
	for high-low > 1 {
		mid := (low + high) / 2
		if !l.decode(l.restart(mid).key, &h) {
			return 0, false
		}
		if bytes.Compare(l.data[h.suffix:h.next], key) < 0 {
			low = mid
		} else {
			high = mid
		}
	}
	return low, true
}

// Find sets found to the newest version of key at or below seq, all but its
// Key, or leaves it alone if there is none. The value aliases data. If the block
// ends with newer versions of key, more is true: older ones may follow it.
func Find(data, key []byte, seq uint64, found *entry.Entry) (more bool, err error) {
	var l layout
	if !l.parse(data) {
		return false, ErrMalformed
	}
	first, ok := l.restartBefore(key)
	if !ok {
		return false, ErrMalformed
	}
	// No key is rebuilt. Each entry passed is at most key and agrees with it on
	// matched bytes, so one that shares more with its predecessor is below key too.
	var h header
	matched := 0
	for at := l.restart(first); at.key != len(l.data); at = (restart{h.next, at.value + h.valueLen}) {
		if !l.decode(at.key, &h) {
			return false, ErrMalformed
		}
		if h.shared > matched {
			continue
		}
		suffix, rest := l.data[h.suffix:h.next], key[h.shared:]
		n := entry.SharedPrefix(suffix, rest)
		matched = h.shared + n
		if n < len(suffix) && (n == len(rest) || suffix[n] > rest[n]) {
			return false, nil
		}
		if more = n == len(rest); more && h.seq <= seq {
			value, ok := l.value(at.value, &h)
			if !ok {
				return false, ErrMalformed
			}
			found.Value, found.Seq, found.Expires, found.Kind = value, h.seq, h.expires, h.kind
			return false, nil
		}
	}
	return more, nil
}
