package cache

import (
	"bytes"
	"math/rand/v2"
	"sync"
	"testing"
)

func newCache(t testing.TB, capacity int) *Cache {
	c, err := New(capacity)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.Free)
	return c
}

func key(i int) Key { return Key{File: uint64(1 + i/1000), Offset: int64(i%1000) * 2345} }

func has(c *Cache, i int) bool {
	data, pin := c.Get(key(i))
	pin.Release()
	return data != nil
}

// request gets a block as a reader does, and reports whether it was a hit.
func request(c *Cache, i int, block []byte, class Class) bool {
	hit := has(c, i)
	if !hit {
		c.Offer(key(i), block, class)
	}
	return hit
}

func TestBlocksComeBackIntactWithinTheCapacity(t *testing.T) {
	const capacity = 64 << 10
	c := newCache(t, capacity)
	block := func(i int) []byte { return bytes.Repeat([]byte{byte(i), byte(i >> 8)}, 1+i*i%3000) }
	var wg sync.WaitGroup
	for seed := range uint64(3) {
		wg.Go(func() {
			r, hits := rand.New(rand.NewPCG(seed, 0)), 0
			for range 20_000 {
				i := r.IntN(1 + r.IntN(100))
				data, pin := c.Get(key(i))
				if data != nil && !bytes.Equal(data, block(i)) {
					t.Errorf("block %d came back changed", i)
				}
				if pin.Release(); data == nil {
					c.Offer(key(i), block(i), Class(i%7/6))
				} else if hits++; r.IntN(20) == 0 {
					c.Drop(key(i))
				}
			}
			if hits < 2000 || c.Size() > capacity {
				t.Errorf("%d hits, %d bytes", hits, c.Size())
			}
		})
	}
	wg.Wait()
}

func TestBlocksReadOncePushNothingOut(t *testing.T) {
	c, block := newCache(t, 1<<20), make([]byte, 4000)
	for i := range 5000 {
		request(c, i, block, Data)
	}
	for i := range 200 {
		if !has(c, i) {
			t.Fatalf("block %d was evicted", i)
		}
	}
	if request(c, 9999, block, Data); has(c, 9999) {
		t.Error("a full cache admitted a block on its first request")
	}
	for range 5 { // the blocks above have lives to use up
		request(c, 9999, block, Data)
	}
	if !has(c, 9999) {
		t.Error("a block that is asked for again and again was not admitted")
	}
}

func TestIndexBlocksOutliveData(t *testing.T) {
	c, block := newCache(t, 1<<20), make([]byte, 4000)
	r, misses := rand.New(rand.NewPCG(1, 0)), 0
	for range 50_000 {
		if !request(c, r.IntN(150), block, Index) {
			misses++
		}
		request(c, 1000+r.IntN(1000), block, Data)
	}
	if misses > 160 {
		t.Errorf("%d misses on 150 index blocks", misses)
	}
}
