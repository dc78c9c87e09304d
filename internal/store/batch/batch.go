// Package batch encodes writes as they are queued and logged: a plain run of
// operations, so that batches join by concatenation.
package batch

import (
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/wire"
)

const hasExpires = 0x20 // a flag beside the kind, in an operation's first byte

// Append encodes one operation.
func Append(ops []byte, kind entry.Kind, key, value []byte, expires int64) []byte {
	tag := byte(kind)
	if expires != 0 {
		tag |= hasExpires
	}
	e := wire.Encoder(append(ops, tag))
	e.Bytes(key)
	if kind != entry.Delete {
		e.Bytes(value)
	}
	if expires != 0 {
		e.Int(expires)
	}
	return e
}

// Next decodes the first operation of ops into e, all but its Seq, and returns
// the others. It reports false at the end, and for a malformed operation, which
// it leaves in rest.
func Next(ops []byte, e *entry.Entry) (rest []byte, ok bool) {
	if len(ops) == 0 {
		return nil, false
	}
	d := wire.Decoder{Rest: ops[1:]}
	e.Kind, e.Key, e.Value, e.Expires = entry.Kind(ops[0]&^hasExpires), d.Bytes(), nil, 0
	if e.Kind != entry.Delete {
		e.Value = d.Bytes()
	}
	if ops[0]&hasExpires != 0 {
		e.Expires = d.Int()
	}
	if d.Failed || e.Kind < entry.Put || e.Kind > entry.DeleteRange ||
		len(e.Key) > entry.MaxKeyBytes || len(e.Value) > entry.MaxValueBytes ||
		(e.Kind == entry.DeleteRange && Span(e).Empty()) {
		return ops, false
	}
	return d.Rest, true
}

// Span returns the keys that a DeleteRange operation deletes.
func Span(e *entry.Entry) entry.Span {
	if len(e.Value) == 0 {
		return entry.Span{Lower: e.Key}
	}
	return entry.Span{Lower: e.Key, Upper: e.Value}
}
