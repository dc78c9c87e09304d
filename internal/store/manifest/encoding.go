package manifest

import (
	"bytes"
	"encoding/binary"
	"math"
	"slices"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/fault"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/rangedel"
	"github.com/tamisdb/tamis/internal/store/table"
	"github.com/tamisdb/tamis/internal/store/wire"
)

// Encode returns the contents of the file.
func (s *State) Encode() []byte {
	e := wire.Encoder(binary.LittleEndian.AppendUint32(append(make([]byte, 0, s.roughSize()), magic...), Version))
	e.Uint(s.NextFile)
	e.Uint(s.FlushedSeq)
	e.Uint(uint64(len(s.Logs)))
	for _, log := range s.Logs {
		e.Uint(log)
	}
	e.Uint(uint64(s.Filter.Kind))
	e.Float(s.Filter.BitsPerKey)
	e.Bool(s.Filter.Uniform)
	e.Uint(uint64(s.Filter.MemoryBytes))
	e.Bool(s.Filter.Keyed)
	s.Filter.Prefix.Encode(&e)
	e.Bytes(s.Secret)
	e.Uint(uint64(len(s.Runs)))
	for _, run := range s.Runs {
		e.Uint(uint64(len(run)))
		for _, t := range run {
			e.Uint(t.Number)
			e.Uint(uint64(t.Size))
			e.Uint(t.BaseSeq)
			e.Bytes(t.Lower)
			e.Bytes(t.Upper)
			e.Uint(uint64(t.Fingerprint))
			e.Bytes(t.Summary)
		}
	}
	e.Uint(uint64(len(s.Deleted)))
	for _, t := range s.Deleted {
		t.Encode(&e)
	}
	for _, files := range [][]File{s.DeletedFiles, s.ValueFiles} {
		e.Uint(uint64(len(files)))
		for _, f := range files {
			e.Uint(f.Number)
			e.Uint(uint64(f.Size))
			e.Uint(uint64(f.Sum))
		}
	}
	e.Float(s.Filter.RangeBitsPerKey)
	if s.ID != 0 {
		e.Uint(s.ID)
	}
	return binary.LittleEndian.AppendUint32(e, wire.Checksum(0, e))
}

// roughSize spares Encode the growing of its buffer.
func (s *State) roughSize() int {
	size := 256
	for _, run := range s.Runs {
		for _, t := range run {
			size += len(t.Lower) + len(t.Upper) + len(t.Summary) + 24
		}
	}
	return size
}

// Decode parses the contents of the file at path. The result aliases data.
func Decode(data []byte, path string) (*State, error) {
	end := len(data) - 4
	if end < headerBytes || string(data[:len(magic)]) != magic {
		return nil, fault.Corrupt(path, 0, "not a Tamis manifest, or cut short")
	}
	if wire.Checksum(0, data[:end]) != binary.LittleEndian.Uint32(data[end:]) {
		return nil, fault.Corrupt(path, 0, "manifest fails its checksum")
	}
	version := binary.LittleEndian.Uint32(data[len(magic):])
	if version > Version {
		return nil, fault.NewerFormat(path, "store format", version, Version)
	}
	d := wire.Decoder{Rest: data[headerBytes:end]}
	s := &State{NextFile: uint64(d.Size()), FlushedSeq: uint64(d.Max(maxSeq)), Format1: version <= 1}
	for range d.Count() {
		s.Logs = append(s.Logs, d.Uint())
	}
	s.Filter = Filter{filter.Kind(d.Max(int64(filter.KindNone))), d.Float(), d.Bool(), d.Max(1<<63 - 1), d.Bool(), table.DecodePrefixRule(&d), 0}
	s.Secret = d.Bytes()
	for range d.Count() {
		count := d.Count()
		run := slices.Grow([]Table(nil), min(count, len(d.Rest)/16))
		for range count {
			t := Table{d.Uint(), d.Size(), d.Uint(), entry.Span{Lower: d.Bytes(), Upper: d.Bytes()}, uint32(d.Max(math.MaxUint32)), nil}
			if !s.Format1 {
				t.Summary = d.Bytes()
			}
			run = append(run, t)
		}
		s.Runs = append(s.Runs, run)
	}
	for range d.Count() {
		s.Deleted = append(s.Deleted, rangedel.Decode(&d))
	}
	if !s.Format1 {
		s.DeletedFiles, s.ValueFiles, s.Filter.RangeBitsPerKey = decodeFiles(&d), decodeFiles(&d), d.Float()
		if len(d.Rest) > 0 {
			s.ID = d.Uint()
		}
		d.Rest = nil // fields that a later release has added
	}
	if d.Failed || len(d.Rest) > 0 || !s.consistent() {
		return nil, fault.Corrupt(path, int64(headerBytes), "malformed manifest")
	}
	return s, nil
}

// A memtable keeps 56 bits of a sequence number.
const maxSeq = 1 << 55

func decodeFiles(d *wire.Decoder) (files []File) {
	for range d.Count() {
		files = append(files, File{d.Uint(), d.Size(), uint32(d.Max(math.MaxUint32))})
	}
	return files
}

func (s *State) consistent() bool {
	for i, log := range s.Logs {
		if log == 0 || log >= s.NextFile || (i > 0 && log <= s.Logs[i-1]) {
			return false
		}
	}
	for _, run := range s.Runs {
		for i, t := range run {
			if t.Number == 0 || t.Number >= s.NextFile || t.BaseSeq > s.FlushedSeq || len(t.Upper) == 0 || t.Empty() ||
				(i > 0 && bytes.Compare(run[i-1].Upper, t.Lower) > 0) {
				return false
			}
		}
	}
	for i, t := range s.Deleted {
		if t.Empty() || t.Seq == 0 || t.Seq > s.FlushedSeq || (i > 0 && entry.Below(t.Lower, s.Deleted[i-1].Upper)) {
			return false
		}
	}
	for _, f := range slices.Concat(s.DeletedFiles, s.ValueFiles) {
		if f.Number == 0 || f.Number >= s.NextFile {
			return false
		}
	}
	return s.NextFile > 0 && (len(s.Secret) == 0 || len(s.Secret) == SecretBytes)
}
