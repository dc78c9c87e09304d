package memtable

import (
	"encoding/binary"
	"sync/atomic"
	"unsafe"

	"github.com/tamisdb/tamis/internal/prefetch"
)

// An arena holds two kinds of record. Nodes grow up from the start and versions
// down from the end, so a search does not stride over values.
//
//	node:    head u64 | newest version u32 | key length u16 | height u16 | links u32... | stamps u32... | key
//	version: seq<<8 | flags u64 | older version u32 | value length u32 | [jump u32 | depth u32] | [expires i64] | value
//
// Only a version that has an older one has a jump and a depth. See leap.go for stamps.
//
// This file is unsafe because links are loaded and stored atomically in place.
type arena []byte

// A ref is an offset into the arena in units of 8 bytes, which reach 32 GiB.
type ref uint32

const (
	unit              = 8
	none          ref = 0
	nodeHeader        = 16
	linkBytes         = 4
	versionHeader     = 16
	jumpBytes         = 8
	expiresFlag       = 0x80
)

type nodeFields struct {
	head   uint64
	newest atomic.Uint32
	keyLen uint16
	height uint16
}

func words(b []byte) []atomic.Uint64 {
	return unsafe.Slice((*atomic.Uint64)(unsafe.Pointer(unsafe.SliceData(b))), len(b)/8)
}

// aligned returns the whole units of b.
func aligned(b []byte) []byte {
	b = b[-uintptr(unsafe.Pointer(unsafe.SliceData(b)))%unit:]
	return b[:len(b)&^(unit-1)]
}

func (a arena) node(n ref) *nodeFields {
	return (*nodeFields)(unsafe.Pointer(&a[int(n)*unit]))
}

func (a arena) link(n ref, level int) *atomic.Uint32 {
	return (*atomic.Uint32)(unsafe.Pointer(&a[int(n)*unit+nodeHeader+level*linkBytes]))
}

func (a arena) next(n ref, level int) ref { return ref(a.link(n, level).Load()) }

// setLink is a plain store, for a node that no reader can reach yet.
func (a arena) setLink(n ref, level int, to ref) {
	binary.NativeEndian.PutUint32(a[int(n)*unit+nodeHeader+level*linkBytes:], uint32(to))
}

func (a arena) key(n ref) []byte {
	fields := a.node(n)
	return a[int(n)*unit+nodeHeader+towerWords(int(fields.height))*linkBytes:][:fields.keyLen]
}

func versionBytes(e *Entry, older ref) int {
	size := versionHeader + len(e.Value)
	if older != none {
		size += jumpBytes
	}
	if e.Expires != 0 {
		size += 8
	}
	return size
}

func (a arena) writeVersion(v ref, e *Entry, older ref) {
	b, flags := a[int(v)*unit:], uint64(e.Kind)
	rest := b[versionHeader:]
	if older != none {
		jump, depth := a.jumpAbove(older)
		binary.LittleEndian.PutUint64(rest, uint64(jump)|uint64(depth)<<32)
		rest = rest[jumpBytes:]
	}
	if e.Expires != 0 {
		binary.LittleEndian.PutUint64(rest, uint64(e.Expires))
		flags, rest = flags|expiresFlag, rest[8:]
	}
	binary.LittleEndian.PutUint64(b, e.Seq<<8|flags)
	binary.LittleEndian.PutUint64(b[8:], uint64(older)|uint64(len(e.Value))<<32)
	copy(rest, e.Value)
}

func (a arena) readVersion(v ref, e *Entry) {
	b := a[int(v)*unit:]
	word, length, value := binary.LittleEndian.Uint64(b), binary.LittleEndian.Uint32(b[12:]), b[versionHeader:]
	if binary.LittleEndian.Uint32(b[8:]) != uint32(none) {
		value = value[jumpBytes:]
	}
	e.Seq, e.Kind, e.Expires = word>>8, Kind(word)&^expiresFlag, 0
	if word&expiresFlag != 0 {
		e.Expires, value = int64(binary.LittleEndian.Uint64(value)), value[8:]
	}
	e.Value = value[:length:length]
}

func (a arena) seq(v ref) uint64 { return binary.LittleEndian.Uint64(a[int(v)*unit:]) >> 8 }
func (a arena) older(v ref) ref  { return ref(binary.LittleEndian.Uint32(a[int(v)*unit+8:])) }
func (a arena) newest(n ref) ref { return ref(a.node(n).newest.Load()) }

// jump returns a much older version than v, and how many versions lie below v.
// The oldest version jumps to itself.
func (a arena) jump(v ref) (to ref, depth uint32) {
	if a.older(v) == none {
		return v, 0
	}
	word := binary.LittleEndian.Uint64(a[int(v)*unit+versionHeader:])
	return ref(word), uint32(word >> 32)
}

// jumpAbove returns the jump and depth of the version after older. Two jumps of
// one length are joined into one, so any version is a logarithmic number of
// steps away (Myers, "An applicative random-access stack", 1983).
func (a arena) jumpAbove(older ref) (to ref, depth uint32) {
	once, depth := a.jump(older)
	twice, onceDepth := a.jump(once)
	if _, twiceDepth := a.jump(twice); depth-onceDepth == onceDepth-twiceDepth {
		return twice, depth + 1
	}
	return older, depth + 1
}

// versionAt returns the node's newest version at or below seq.
func (a arena) versionAt(n ref, seq uint64) ref {
	v := a.newest(n)
	for v != none && a.seq(v) > seq {
		v = a.stepTowards(v, seq)
	}
	return v
}

// stepTowards returns an older version than v, and passes none at or below seq.
func (a arena) stepTowards(v ref, seq uint64) ref {
	if far, _ := a.jump(v); far != v && a.seq(far) > seq {
		return far
	}
	return a.older(v)
}

// prefetchAfter fetches what the next two steps of a scan need. Neighbours in
// key order lie anywhere in the arena, so each would be a wait for memory.
func (a arena) prefetchAfter(n ref) {
	if next := a.next(n, 0); next != none {
		version := a[int(a.node(next).newest.Load())*unit:]
		prefetch.Lines(version[:min(len(version), 128)])
		prefetch.Lines(a[int(a.next(next, 0))*unit:][:2*nodeHeader])
	}
}
