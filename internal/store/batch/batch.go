// Package batch encodes writes as they are queued and logged: a plain run of
// operations, so that batches join by concatenation.
package batch

import (
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/values"
	"github.com/tamisdb/tamis/internal/store/wire"
)

const hasExpires = 0x20 // a flag beside the kind, in an operation's first byte

// Append encodes one operation. The value of a PutLarge is packed already.
func Append(ops []byte, kind entry.Kind, key, value []byte, expires int64) []byte {
	if kind == entry.PutLarge {
		return append(beginLarge(ops, key, expires), value...)
	}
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

// AppendLarge encodes the put of a large value, which comes last, packed.
func AppendLarge(ops, key, value []byte, expires int64, compress bool) []byte {
	return values.Pack(beginLarge(ops, key, expires), value, compress)
}

func beginLarge(ops, key []byte, expires int64) []byte {
	tag := byte(entry.PutLarge)
	if expires != 0 {
		tag |= hasExpires
	}
	e := wire.Encoder(append(ops, tag))
	if e.Bytes(key); expires != 0 {
		e.Int(expires)
	}
	return e
}

// Refer turns an entry.PutLarge that ends at this offset of a value file into an
// entry.Ref. It encodes that in buffer, and returns the buffer.
func Refer(e *entry.Entry, buffer []byte, file uint64, end int64) []byte {
	e.Kind, e.Value = entry.Ref, values.RefTo(e.Value, file, end).Append(buffer[:0])
	return e.Value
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
	if e.Kind == entry.Put || e.Kind == entry.DeleteRange {
		e.Value = d.Bytes()
	}
	if ops[0]&hasExpires != 0 {
		e.Expires = d.Int()
	}
	switch e.Kind {
	case entry.Put, entry.Delete:
		ok = len(e.Value) <= entry.MaxValueBytes
	case entry.DeleteRange:
		ok = len(e.Value) <= entry.MaxValueBytes && !Span(e).Empty()
	case entry.PutLarge:
		e.Value, d.Rest, ok = values.CutPacked(d.Rest)
	}
	if !ok || d.Failed || len(e.Key) > entry.MaxKeyBytes {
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
