package cache

import (
	"encoding/binary"
	"sync"
	"sync/atomic"
)

const (
	recordHeader = 20 // file, offset and size, before each block in the ring

	// Passes of the hand that a block survives without another hit.
	maxDataLives = 3
	indexLives   = 16

	// maxMoves bounds how long one insertion holds the lock.
	maxMoves = 64
)

// A shard's ring holds the records of this lap in [0, head) and those of the
// last lap in [hand, end). The hand widens the gap between them: it drops a
// record that has no lives left, and moves any other down to head.
type shard struct {
	mu              sync.RWMutex // guards all but used and the slots' lives
	ring            []byte
	head, hand, end int
	slots           []slot // open addressing, at most half full
	count           int
	used            atomic.Int64
	_               [64]byte // keeps neighbouring locks on different cache lines
}

type slot struct {
	key         Key
	start, size uint32
	lives       uint32 // atomic under the shared lock
	class       Class
}

func (s *slot) touch() {
	lives := atomic.LoadUint32(&s.lives)
	if s.class == Index && lives < indexLives {
		atomic.StoreUint32(&s.lives, indexLives)
	} else if lives < maxDataLives {
		atomic.StoreUint32(&s.lives, lives+1)
	}
}

func (s *shard) home(hash uint64) int { return int(hash>>16) & (len(s.slots) - 1) }

// find returns the slot of key, or the empty one where it belongs.
func (s *shard) find(key Key, hash uint64) *slot { return &s.slots[s.position(key, hash)] }

func (s *shard) position(key Key, hash uint64) int {
	i := s.home(hash)
	for s.slots[i].key != key && s.slots[i].key.File != 0 {
		i = (i + 1) & (len(s.slots) - 1)
	}
	return i
}

// hasRoom leaves a margin for the end of the ring, which no record fills exactly.
func (s *shard) hasRoom(size int) bool {
	return int(s.used.Load())+size < len(s.ring)-len(s.ring)/32
}

func (s *shard) insert(key Key, hash uint64, block []byte, class Class) {
	need := recordHeader + len(block)
	if need > len(s.ring)/4 {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.find(key, hash).key.File != 0 || !s.makeRoom(need, class) {
		return
	}
	record := s.ring[s.head : s.head+need]
	binary.LittleEndian.PutUint64(record, key.File)
	binary.LittleEndian.PutUint64(record[8:], uint64(key.Offset))
	binary.LittleEndian.PutUint32(record[16:], uint32(len(block)))
	copy(record[recordHeader:], block)

	if s.count++; 2*s.count > len(s.slots) {
		s.grow()
	}
	added := slot{key: key, start: uint32(s.head + recordHeader), size: uint32(len(block)), class: class}
	if class == Index {
		added.lives = indexLives
	}
	*s.find(key, hash) = added
	s.head += need
	s.used.Add(int64(need))
}

// makeRoom advances the hand until need bytes are free at head. When it meets
// nothing but blocks in use, data gives way and an index does not.
func (s *shard) makeRoom(need int, class Class) bool {
	for moves := 0; ; {
		if s.hand == s.end {
			if s.head+need <= len(s.ring) {
				return true
			}
			s.head, s.hand, s.end = 0, 0, s.head
		}
		if s.head+need <= s.hand {
			return true
		}
		if moves == maxMoves && class == Data {
			return false
		}
		record := s.ring[s.hand:]
		key := Key{binary.LittleEndian.Uint64(record), int64(binary.LittleEndian.Uint64(record[8:]))}
		record = record[:recordHeader+binary.LittleEndian.Uint32(record[16:])]
		switch slot := s.find(key, key.hash()); {
		case int(slot.start) != s.hand+recordHeader: // dropped earlier
		case slot.lives == 0 || moves == maxMoves:
			s.remove(slot)
		default:
			slot.lives--
			slot.start = uint32(s.head + recordHeader)
			s.head += copy(s.ring[s.head:], record)
			moves++
		}
		s.hand += len(record)
	}
}

// remove empties a slot, and shifts back those that probed past it.
func (s *shard) remove(gone *slot) {
	s.count--
	s.used.Add(-int64(recordHeader + gone.size))
	mask := len(s.slots) - 1
	hole := s.position(gone.key, gone.key.hash())
	for i := (hole + 1) & mask; s.slots[i].key.File != 0; i = (i + 1) & mask {
		if (i-s.home(s.slots[i].key.hash()))&mask >= (i-hole)&mask {
			s.slots[hole], hole = s.slots[i], i
		}
	}
	s.slots[hole] = slot{}
}

func (s *shard) grow() {
	old := s.slots
	s.slots = make([]slot, 2*len(old))
	for _, slot := range old {
		if slot.key.File != 0 {
			*s.find(slot.key, slot.key.hash()) = slot
		}
	}
}
