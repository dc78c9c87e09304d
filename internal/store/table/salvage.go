package table

import (
	"bytes"
	"context"
	"encoding/binary"
	"slices"

	"github.com/tamisdb/tamis/internal/store/block"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/wire"
)

// A Gap is a stretch of data blocks that cannot be read, and the keys whose
// newest versions may have been there.
type Gap struct {
	Offset int64
	entry.Span
}

const (
	// After damage that no index leads past, blocks up to this size are found.
	searchBytes = 64 << 10
	// largestBlock has room for a full block and the largest entry after it.
	largestBlock = maxBlockBytes + entry.MaxValueBytes + 1<<20
)

// Salvage yields the newest version of each key in the intact data blocks of a
// file, in order. It needs no other part of the table: where the index is gone,
// a block ends at the place where its checksum matches.
func Salvage(ctx context.Context, file File, yield func(*entry.Entry) error) ([]Gap, error) {
	s := &salvager{file: file}
	if s.end, s.err = file.Size(); s.err != nil {
		return nil, s.err
	}
	s.readIndex()
	var gaps []Gap
	lost := false // the last gap has no end yet
	for offset := int64(0); offset < s.end && s.err == nil; {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		data, size := s.blockAt(offset, lost)
		first, ok := s.check(data)
		if !ok && new(index).parse(data) {
			return gaps, nil // the index follows the last data block
		}
		if !ok {
			if !lost {
				gaps, lost = append(gaps, s.gapAt(offset)), true
			}
			offset = s.nextStart(offset, size)
			continue
		}
		if lost { // the first key may have had a newer version in the gap
			gaps[len(gaps)-1].Upper, lost = entry.After(first), false
		}
		s.emit(data, yield)
		offset += size
	}
	if !lost && !s.indexed { // the file may be cut short
		gaps = append(gaps, s.gapAt(s.end))
	}
	return gaps, s.err
}

type salvager struct {
	file    File
	end     int64    // of the data blocks if indexed, or else of the file
	indexed bool     // the footer, properties and top of the index are intact
	known   []Handle // the data blocks in the intact partitions of the index
	last    []byte   // the last key yielded; nil before the first
	err     error

	window  []byte
	offset  int64 // of the window
	decoded []byte
}

func (s *salvager) readIndex() {
	r, err := Open(s.file, "")
	if err != nil {
		return
	}
	s.end, s.indexed = r.DataBytes, true
	for i := range r.top.len() {
		var x index
		if r.parseBlock(r.top.handle(i), "", x.parse) != nil {
			continue
		}
		for j := range x.len() {
			if h := x.handle(j); r.holds(h) {
				s.known = append(s.known, h)
			}
		}
	}
}

// knownFrom returns the first known block at or after offset, or an empty one at the end.
func (s *salvager) knownFrom(offset int64) Handle {
	i, _ := slices.BinarySearchFunc(s.known, offset, func(h Handle, offset int64) int { return int(min(max(h.Offset-offset, -1), 1)) })
	if i == len(s.known) || s.known[i].Offset < offset {
		return Handle{Offset: s.end}
	}
	return s.known[i]
}

// read returns size bytes at offset, or as many as there are.
func (s *salvager) read(offset, size int64) []byte {
	size = max(0, min(size, s.end-offset))
	if s.err == nil && (offset < s.offset || offset+size > s.offset+int64(len(s.window))) {
		s.offset = offset
		_, s.err = s.file.ReadAt(resize(&s.window, int(max(size, min(4*searchBytes, s.end-offset)))), offset)
	}
	if s.err != nil {
		return nil
	}
	return s.window[offset-s.offset:][:size]
}

// blockAt returns the contents of the block at offset, or nil, and its size if
// that is known. A guess is a place that may not start a block at all.
func (s *salvager) blockAt(offset int64, guess bool) ([]byte, int64) {
	var size int64
	if h := s.knownFrom(offset); h.Offset == offset {
		size = h.Size
	} else if size = blockSize(s.read(offset, searchBytes), offset); size == 0 && !guess {
		size = blockSize(s.read(offset, min(largestBlock, h.Offset-offset)), offset)
	}
	data, _ := openBlock(s.read(offset, size), offset, &s.decoded) // nil says enough
	return data, size
}

// mayBeTrailer is false for most places, and for all of a zeroed stretch.
func mayBeTrailer(b []byte) bool {
	return Codec(b[0]) <= Snappy && binary.LittleEndian.Uint32(b[1:]) != 0
}

// blockSize returns the size of the stored block that starts data, or 0.
func blockSize(data []byte, offset int64) int64 {
	sum, summed := uint32(offset), 0
	for i := 0; i+trailerBytes <= len(data); i++ {
		if mayBeTrailer(data[i:]) {
			sum, summed = wire.Checksum(sum, data[summed:i+1]), i+1
			if sum == binary.LittleEndian.Uint32(data[i+1:]) {
				return int64(i + trailerBytes)
			}
		}
	}
	return 0
}

// nextStart returns where to look after a bad block, whose size may be unknown.
func (s *salvager) nextStart(offset, size int64) int64 {
	if size > 0 {
		return offset + size
	}
	known := s.knownFrom(offset + 1).Offset
	for offset = max(offset+1, trailerBytes); offset < known; offset++ {
		if trailer := s.read(offset-trailerBytes, trailerBytes); s.err != nil || mayBeTrailer(trailer) {
			return offset
		}
	}
	return known
}

func (s *salvager) gapAt(offset int64) Gap {
	if s.last == nil {
		return Gap{Offset: offset}
	}
	return Gap{offset, entry.Span{Lower: entry.After(s.last)}}
}

// check reports whether data is a data block that can follow those before it.
func (s *salvager) check(data []byte) (first []byte, ok bool) {
	var it block.Iter
	previous := slices.Clone(s.last)
	for ok = it.Reset(data); ok && it.Next(); previous = append(previous[:0], it.Entry.Key...) {
		if ok = bytes.Compare(previous, it.Entry.Key) <= 0; first == nil {
			first = append([]byte{}, it.Entry.Key...)
		}
	}
	return first, ok && !it.Malformed
}

func (s *salvager) emit(data []byte, yield func(*entry.Entry) error) {
	var it block.Iter
	for it.Reset(data); s.err == nil && it.Next(); {
		if s.last == nil {
			s.last = []byte{}
		} else if bytes.Equal(s.last, it.Entry.Key) {
			continue
		}
		s.last = append(s.last[:0], it.Entry.Key...)
		s.err = yield(&it.Entry)
	}
}
