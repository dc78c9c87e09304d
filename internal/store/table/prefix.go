package table

import (
	"bytes"
	"fmt"

	"github.com/tamisdb/tamis/internal/fault"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/wire"
)

// PrefixRule mirrors sstable.PrefixRule, which documents it.
type PrefixRule struct {
	Length    int
	Delimiter string
}

const maxDelimiterBytes = 255

// Check refuses a rule that makes no sense.
func (r PrefixRule) Check() error {
	switch {
	case r.Length < 0 || r.Length > entry.MaxKeyBytes:
		return fmt.Errorf("%w: prefix length %d is not between 0 and %d", fault.ErrInvalid, r.Length, entry.MaxKeyBytes)
	case len(r.Delimiter) > maxDelimiterBytes:
		return fmt.Errorf("%w: the prefix delimiter is longer than %d bytes", fault.ErrInvalid, maxDelimiterBytes)
	case r.Length > 0 && r.Delimiter != "":
		return fmt.Errorf("%w: a prefix rule takes a length or a delimiter, not both", fault.ErrInvalid)
	}
	return nil
}

// Cut returns the prefix of key, or nil if it has none. Whatever follows key,
// the result is the same, so cutting a scan's prefix gives that of all its keys.
func (r PrefixRule) Cut(key []byte) []byte {
	if r.Length > 0 && len(key) >= r.Length {
		return key[:r.Length]
	}
	if r.Delimiter != "" {
		if i := bytes.Index(key, []byte(r.Delimiter)); i >= 0 {
			return key[:i+len(r.Delimiter)]
		}
	}
	return nil
}

func (r PrefixRule) Encode(e *wire.Encoder) {
	e.Uint(uint64(r.Length))
	e.Bytes([]byte(r.Delimiter))
}

func DecodePrefixRule(d *wire.Decoder) PrefixRule {
	return PrefixRule{Length: int(d.Max(entry.MaxKeyBytes)), Delimiter: string(d.Bytes())}
}
