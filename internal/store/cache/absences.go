package cache

import (
	"bytes"
	"encoding/binary"
	"sync"
	"sync/atomic"
)

const (
	absenceShare    = 16 // they take this fraction of the cache's memory
	maxAbsenceBytes = 64 << 20

	absenceHeader = 10 // file and key length, before each key in the ring
	bucketSlots   = 8  // one cache line
	positionBits  = 48
	positionMask  = 1<<positionBits - 1
)

// Absences remembers keys that passed a table's filter and were not in the table.
// Tables never change, so what it knows stays true. It compares whole keys, and
// so cannot hide one that is there. The oldest are forgotten first.
type Absences struct {
	// A slot has 16 bits of a key's hash above its position in the ring. Lookups
	// of other keys, the hits among them, read one bucket and take no lock.
	buckets     atomic.Pointer[[]bucket] // made at the first Add
	bucketCount int

	mu   sync.RWMutex // guards the ring and head, and is held to change a slot
	ring []byte
	head uint64 // counts every byte ever added; the ring holds the last of them
}

type bucket [bucketSlots]atomic.Uint64

// init uses two thirds of memory for keys, and leaves the rest untouched in
// return for the slots.
func (a *Absences) init(memory []byte) {
	a.ring, a.bucketCount, a.head = memory[:len(memory)*2/3], len(memory)/3/(8*bucketSlots), 1
}

func locate(buckets []bucket, file, hash uint64) (b *bucket, tag uint64) {
	hash = Key{file, int64(hash)}.hash()
	return &buckets[(hash>>32)*uint64(len(buckets))>>32], hash >> 16 << positionBits
}

// Has reports whether key, which has this hash, is known not to be in the file.
func (a *Absences) Has(file uint64, key []byte, hash uint64) bool {
	buckets := a.buckets.Load()
	if buckets == nil {
		return false
	}
	b, tag := locate(*buckets, file, hash)
	for i := range b {
		if slot := b[i].Load(); slot&^positionMask == tag && a.holds(slot&positionMask, file, key) {
			return true
		}
	}
	return false
}

func (a *Absences) holds(position, file uint64, key []byte) bool {
	a.mu.RLock()
	defer a.mu.RUnlock()
	if position == 0 || a.head-position > uint64(len(a.ring)) {
		return false // an empty slot, or a key that was overwritten
	}
	record := a.ring[position%uint64(len(a.ring)):]
	return binary.LittleEndian.Uint64(record) == file && bytes.Equal(record[absenceHeader:][:binary.LittleEndian.Uint16(record[8:])], key)
}

// Add records that no version of key is in the file.
func (a *Absences) Add(file uint64, key []byte, hash uint64) {
	size, ringSize := uint64(absenceHeader+len(key)), uint64(len(a.ring))
	if a.bucketCount == 0 || size > ringSize/4 {
		return
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.head > positionMask-2*ringSize {
		return
	}
	if a.buckets.Load() == nil {
		buckets := make([]bucket, a.bucketCount)
		a.buckets.Store(&buckets)
	}
	if left := ringSize - a.head%ringSize; left < size {
		a.head += left // no record wraps around
	}
	record := a.ring[a.head%ringSize:]
	binary.LittleEndian.PutUint64(record, file)
	binary.LittleEndian.PutUint16(record[8:], uint16(len(key)))
	copy(record[absenceHeader:], key)

	b, tag := locate(*a.buckets.Load(), file, hash)
	oldest := &b[0]
	for i := range b {
		if b[i].Load()&positionMask < oldest.Load()&positionMask {
			oldest = &b[i]
		}
	}
	oldest.Store(tag | a.head)
	a.head += size
}
