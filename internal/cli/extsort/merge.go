package extsort

import (
	"bytes"
	"cmp"
	"context"

	"github.com/tamisdb/tamis/internal/store/entry"
)

// A source yields distinct keys in ascending order. A value is fetched only on
// request, so a merge holds one value at a time however many sources it has.
type source interface {
	// next moves to the next key, which is valid until the following call.
	next() (key []byte, ok bool, err error)
	// record returns the current record. It may be called once for each key.
	record() (Record, error)
}

// A cursor is the current key of one source.
type cursor struct {
	head   uint64
	key    []byte
	source int
}

// before puts the newest source first among equal keys.
func (c *cursor) before(other *cursor) bool {
	if c.head != other.head {
		return c.head < other.head
	}
	return cmp.Or(bytes.Compare(c.key, other.key), other.source-c.source) < 0
}

// merge emits each key once, from the last of the sources that have it.
func merge(ctx context.Context, sources []source, emit func(Record) error) error {
	var heap []*cursor
	for i, src := range sources {
		key, ok, err := src.next()
		if err != nil {
			return err
		}
		if ok {
			heap = append(heap, &cursor{entry.Head(key), key, i})
		}
	}
	for i := len(heap)/2 - 1; i >= 0; i-- {
		siftDown(heap, i)
	}
	var previous []byte
	for first := true; len(heap) > 0; first = false {
		if err := ctx.Err(); err != nil {
			return err
		}
		top := heap[0]
		src := sources[top.source]
		if first || !bytes.Equal(top.key, previous) {
			previous = append(previous[:0], top.key...)
			rec, err := src.record()
			if err != nil {
				return err
			}
			if err := emit(rec); err != nil {
				return err
			}
		}
		key, ok, err := src.next()
		if err != nil {
			return err
		}
		if top.head, top.key = entry.Head(key), key; !ok {
			heap[0], heap = heap[len(heap)-1], heap[:len(heap)-1]
		}
		siftDown(heap, 0)
	}
	return nil
}

// siftDown is that of container/heap without its interface calls, which would
// be most of the cost of a merge.
func siftDown(heap []*cursor, i int) {
	for child := 2*i + 1; child < len(heap); i, child = child, 2*child+1 {
		if child+1 < len(heap) && heap[child+1].before(heap[child]) {
			child++
		}
		if !heap[child].before(heap[i]) {
			return
		}
		heap[i], heap[child] = heap[child], heap[i]
	}
}
