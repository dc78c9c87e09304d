package txn

import (
	"encoding/binary"
	"slices"
	"testing"

	"github.com/tamisdb/tamis/internal/store/entry"
)

func TestReadsStayBoundedAndLoseNoKey(t *testing.T) {
	var r Reads
	key := make([]byte, entry.MaxKeyBytes)
	nth := func(i int) []byte {
		binary.BigEndian.PutUint32(key, uint32(i)*0x9e3779b9)
		return key
	}
	const keys = 1200
	for i := range keys {
		r.AddKey(nth(i))
	}
	size := 0
	for _, span := range r.Spans() {
		size += sizeOf(span)
	}
	if size > maxReadBytes || size < maxReadBytes/8 {
		t.Errorf("the spans take %d bytes", size)
	}
	for i := range keys {
		if key := nth(i); !slices.ContainsFunc(r.Spans(), func(s entry.Span) bool { return s.Contains(key) }) {
			t.Fatalf("key %d is forgotten", i)
		}
	}
}

// An iterator takes a key of any length to seek to.
func TestOneSpanMayExceedTheBound(t *testing.T) {
	var r Reads
	scan := r.NewScan(entry.Span{})
	scan.Seek(make([]byte, maxReadBytes), false)
	scan.Forward(nil, false)
	scan.Close()
	if spans := r.Spans(); len(spans) != 1 || !spans[0].Contains([]byte("a")) {
		t.Errorf("there are %d spans", len(spans))
	}
}
