package engine

import (
	"bytes"
	"errors"
	"fmt"
	"testing"
	"time"
)

func TestBatchGivesBackItsWritesForAnotherToRepeat(t *testing.T) {
	var clock testClock
	db := openAt(t, "", Options{InMemory: true, MemtableBytes: 64 << 10, Clock: clock.now})
	compressed, raw := bytes.Repeat([]byte("large"), 1000), valueOf(0, 5000)
	b := db.NewBatch()
	must(t, errors.Join(
		b.Put(nil, nil), b.Put([]byte("a"), compressed), b.PutWithTTL([]byte("b"), raw, time.Hour), b.Delete([]byte("c")),
		b.DeleteRange([]byte("d"), []byte("e")), b.DeletePrefix([]byte("f")), b.DeleteRange([]byte("x"), nil),
	))
	want := []Write{
		{Kind: WritePut},
		{Kind: WritePut, Key: []byte("a"), Value: compressed},
		{Kind: WritePut, Key: []byte("b"), Value: raw, Expires: clock.now().Add(time.Hour)},
		{Kind: WriteDelete, Key: []byte("c")},
		{Kind: WriteDeleteRange, Key: []byte("d"), End: []byte("e")},
		{Kind: WriteDeleteRange, Key: []byte("f"), End: []byte("g")},
		{Kind: WriteDeleteRange, Key: []byte("x")},
	}
	clock.advance(time.Minute)
	repeated, n := db.NewBatch(), 0
	for w := range b.All() {
		if fmt.Sprint(w) != fmt.Sprint(want[n]) || (w.End == nil) != (want[n].End == nil) {
			t.Errorf("write %d is %.20v; want %.20v", n, w, want[n])
		}
		_, _ = append(w.Key, '!'), append(w.Value, '!') // neither may reach the batch
		must(t, repeated.Add(w))
		n++
	}
	if n != len(want) || !bytes.Equal(repeated.ops.data, b.ops.data) {
		t.Errorf("%d writes came back, and made a batch of %d bytes from one of %d", n, repeated.Size(), b.Size())
	}
	for range b.All() {
		break // the loop may end early
	}
	wantError(t, repeated.Add(Write{}), ErrInvalid)
	must(t, repeated.Commit())
	wantValue(t, db, []byte("a"), compressed)
}
