package memtable

import (
	"encoding/binary"
	"sync/atomic"
	"unsafe"

	"github.com/tamisdb/tamis/internal/prefetch"
	"github.com/tamisdb/tamis/internal/store/entry"
)

// An arena holds two kinds of record. Nodes grow up from the start and versions
// down from the end, so a search does not stride over values.
//
//	node:    head u64 | newest version u32 | key length u16 | height u16 | links u32... | key
//	version: seq<<8 | flags u64 | older version u32 | value length u32 | [expires i64] | value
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
	return a[int(n)*unit+nodeHeader+int(fields.height)*linkBytes:][:fields.keyLen]
}

func versionBytes(e *entry.Entry) int {
	if e.Expires != 0 {
		return versionHeader + 8 + len(e.Value)
	}
	return versionHeader + len(e.Value)
}

func (a arena) writeVersion(v ref, e *entry.Entry, older ref) {
	b, flags, value := a[int(v)*unit:], uint64(e.Kind), versionHeader
	if e.Expires != 0 {
		binary.LittleEndian.PutUint64(b[versionHeader:], uint64(e.Expires))
		flags, value = flags|expiresFlag, value+8
	}
	binary.LittleEndian.PutUint64(b, e.Seq<<8|flags)
	binary.LittleEndian.PutUint64(b[8:], uint64(older)|uint64(len(e.Value))<<32)
	copy(b[value:], e.Value)
}

func (a arena) readVersion(v ref, e *entry.Entry) {
	b := a[int(v)*unit:]
	word, length, value := binary.LittleEndian.Uint64(b), binary.LittleEndian.Uint32(b[12:]), b[versionHeader:]
	e.Seq, e.Kind, e.Expires = word>>8, entry.Kind(word)&^expiresFlag, 0
	if word&expiresFlag != 0 {
		e.Expires, value = int64(binary.LittleEndian.Uint64(value)), value[8:]
	}
	e.Value = value[:length]
}

func (a arena) older(v ref) ref { return ref(binary.LittleEndian.Uint32(a[int(v)*unit+8:])) }

// versionAt returns the node's newest version at or below seq.
func (a arena) versionAt(n ref, seq uint64) ref {
	v := ref(a.node(n).newest.Load())
	for v != none && binary.LittleEndian.Uint64(a[int(v)*unit:])>>8 > seq {
		v = a.older(v)
	}
	return v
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
