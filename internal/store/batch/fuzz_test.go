package batch

import (
	"bytes"
	"testing"

	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/values"
)

// Whatever decodes encodes to the same operation, and the rest is left as it is.
func FuzzBatch(f *testing.F) {
	ops := Append(nil, entry.Put, []byte("key"), []byte("value"), 1<<60)
	ops = Append(ops, entry.Delete, nil, nil, 0)
	f.Add(Append(ops, entry.DeleteRange, []byte("a"), []byte("b"), 0))
	f.Add(Append(nil, entry.DeleteRange, []byte("b"), []byte("a"), 0))
	f.Add(AppendLarge(AppendLarge(nil, []byte("a"), make([]byte, 500), 7, true), nil, []byte("raw"), 0, false))
	f.Fuzz(func(t *testing.T, ops []byte) {
		var e, again entry.Entry
		rest, ok := Next(ops, &e)
		for ; ok; rest, ok = Next(ops, &e) {
			if e.Kind == entry.PutLarge {
				if value, err := values.Unpack(nil, e.Value); err == nil && len(value) != values.Size(&e) {
					t.Fatalf("a value of %d bytes unpacks to %d", values.Size(&e), len(value))
				}
				e.Kind = entry.Put
			}
			extra, ok := Next(Append(nil, e.Kind, e.Key, e.Value, e.Expires), &again)
			if !ok || len(extra) > 0 || len(rest) >= len(ops) || again.Kind != e.Kind || again.Expires != e.Expires ||
				!bytes.Equal(again.Key, e.Key) || !bytes.Equal(again.Value, e.Value) {
				t.Fatalf("%+v comes back as %+v", e, again)
			}
			ops = rest
		}
		if !bytes.Equal(rest, ops) {
			t.Fatalf("a malformed operation %q is left as %q", ops, rest)
		}
	})
}
