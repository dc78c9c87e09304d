// Package cache keeps decoded blocks in a fixed amount of memory.
//
// Each shard is a ring of bytes outside the Go heap, swept by a clock hand, so
// blocks of any size fit without fragments and the collector never sees them.
// A hit takes a shared lock, and holds it while the caller reads the block.
package cache

import (
	"math/bits"
	"sync/atomic"

	"github.com/tamisdb/tamis/internal/store/offheap"
)

// Key names a block. File is never zero.
type Key struct {
	File   uint64
	Offset int64
}

func (k Key) hash() uint64 {
	hi, lo := bits.Mul64(k.File*0x9e3779b97f4a7c15+uint64(k.Offset), 0xd6e8feb86659fd93)
	return (hi ^ lo) * 0x9e3779b97f4a7c15
}

// Class is a block's claim on the cache.
type Class uint8

const (
	Data   Class = iota
	Index        // outlives data: it saves a read for each of hundreds of blocks
	Sample       // none: it was read only to see how much of a table is dead
)

const (
	minShardBytes = 1 << 20
	maxShardBytes = 1 << 30
	usualShards   = 64
	typicalBlock  = 4096
)

// Cache is safe for concurrent use. A nil Cache holds nothing.
type Cache struct {
	shards []shard
	memory []byte
	asked  []atomic.Uint32 // fingerprints of data blocks that were refused lately

	Absences Absences
}

// New returns a cache of at most capacity bytes.
func New(capacity int) (*Cache, error) {
	memory, err := offheap.Alloc(capacity)
	if err != nil {
		return nil, err
	}
	share := min(capacity/absenceShare, maxAbsenceBytes)
	capacity -= share
	count := 1
	for each := capacity; each > maxShardBytes || (count < usualShards && each >= 2*minShardBytes); each /= 2 {
		count *= 2
	}
	c := &Cache{shards: make([]shard, count), memory: memory, asked: make([]atomic.Uint32, capacity/typicalBlock+1)}
	c.Absences.init(memory[capacity:])
	for i, each := 0, capacity/count; i < count; i++ {
		c.shards[i].ring, c.shards[i].slots = memory[i*each:(i+1)*each], make([]slot, 16)
	}
	return c, nil
}

// Free releases the memory. No other call may be running, or follow.
func (c *Cache) Free() { offheap.Free(c.memory) }

func (c *Cache) shard(hash uint64) *shard { return &c.shards[int(hash>>48)&(len(c.shards)-1)] }

// Pin keeps a block in place. Release it soon, and before any other call on the cache.
type Pin struct{ shard *shard }

// Release ends the use of the block. The zero Pin needs none, and allows it.
func (p Pin) Release() {
	if p.shard != nil {
		p.shard.mu.RUnlock()
	}
}

// Get returns a block, or nil.
func (c *Cache) Get(key Key) ([]byte, Pin) {
	if c == nil {
		return nil, Pin{}
	}
	hash := key.hash()
	s := c.shard(hash)
	s.mu.RLock()
	if slot := s.find(key, hash); slot.key.File != 0 {
		slot.touch()
		return s.ring[slot.start : slot.start+slot.size], Pin{s}
	}
	s.mu.RUnlock()
	return nil, Pin{}
}

// Offer copies a block that was just read into the cache, if it earns a place.
// Once the cache is full a data block must be asked for twice, so that blocks
// which are read once neither cost a copy nor push out others.
func (c *Cache) Offer(key Key, block []byte, class Class) {
	if c == nil || class == Sample {
		return
	}
	hash := key.hash()
	s := c.shard(hash)
	if class == Data && !s.hasRoom(len(block)) {
		asked := &c.asked[uint64(uint32(hash>>16))*uint64(len(c.asked))>>32]
		if fingerprint := uint32(hash); asked.Swap(fingerprint) != fingerprint {
			return
		}
	}
	s.insert(key, hash, block, class)
}

// Drop forgets a block.
func (c *Cache) Drop(key Key) {
	if c == nil {
		return
	}
	hash := key.hash()
	s := c.shard(hash)
	s.mu.Lock()
	defer s.mu.Unlock()
	if slot := s.find(key, hash); slot.key.File != 0 {
		s.remove(slot)
	}
}

// Size returns the bytes in use.
func (c *Cache) Size() int64 {
	var size int64
	for i := range c.shards {
		size += c.shards[i].used.Load()
	}
	return size
}
