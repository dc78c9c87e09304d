package block

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/tamisdb/tamis/internal/store/entry"
)

// No bytes make a search panic, run on for ever, or reach outside the block.
func FuzzBlock(f *testing.F) {
	var b Builder
	var last []byte
	for i := range 40 {
		e := entry.Entry{Kind: entry.Put, Key: fmt.Appendf(nil, "key%02d", i), Value: make([]byte, i%3), Seq: uint64(i % 4), Expires: int64(i%5) << 50}
		b.Add(&e, entry.SharedPrefix(last, e.Key))
		last = e.Key
	}
	f.Add(bytes.Clone(b.Finish()), []byte("key21"))
	f.Fuzz(func(t *testing.T, data, key []byte) {
		data = data[:len(data):len(data)]
		var found entry.Entry
		if _, err := Find(data, key, 2, &found); found.Kind != entry.Absent && (err != nil || !isStored(found.Kind)) {
			t.Fatalf("found %+v with error %v", found, err)
		}
		var it Iter
		walk := func(start, step func() bool) {
			steps := 0
			for ok := it.Reset(data) && start(); ok; ok = step() {
				if steps++; steps > len(data) || !isStored(it.Entry.Kind) {
					t.Fatalf("step %d in %d bytes is at %+v", steps, len(data), it.Entry)
				}
			}
		}
		seek := func() bool { return it.SeekGE(key) }
		walk(it.Next, it.Next)
		walk(it.Next, func() bool { return it.NextPlain(entry.Head(key)) || it.Next() })
		walk(it.Last, it.Prev)
		walk(seek, it.Next)
		walk(seek, it.Prev)
	})
}
