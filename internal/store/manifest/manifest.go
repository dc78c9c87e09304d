// Package manifest reads and writes the file that says what a store consists of.
//
// Each change replaces the file whole, by a rename. So it has no torn tail to
// tell from damage, and no history to grow.
package manifest

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"path/filepath"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/fault"
	"github.com/tamisdb/tamis/internal/store/rangedel"
	"github.com/tamisdb/tamis/internal/store/table"
	"github.com/tamisdb/tamis/internal/store/vfs"
	"github.com/tamisdb/tamis/internal/store/wire"
)

// Version is the store format that this release writes. It covers the logs too.
const Version = 1

const (
	magic       = "TamisMan"
	headerBytes = len(magic) + 4
	SecretBytes = 16
)

// State is the contents of a manifest.
type State struct {
	NextFile   uint64   // no file with this number or a higher one is in use
	FlushedSeq uint64   // the tables hold the writes up to here, the logs the rest
	Logs       []uint64 // oldest first
	Filter     Filter
	Secret     []byte    // for keyed filters; empty until they are first used
	Runs       [][]Table // newest first, each in key order
	Deleted    []rangedel.Tombstone
}

// Filter is the filter settings that the store was last opened with.
type Filter struct {
	Kind        filter.Kind
	BitsPerKey  float64
	Uniform     bool
	MemoryBytes int64
	Keyed       bool
	Prefix      table.PrefixRule
}

// Table is a table file and the part of it that is live.
type Table struct {
	Number  uint64
	Size    int64
	BaseSeq uint64
	entry.Span
	Fingerprint uint32
}

// Fingerprint tells a table from another of the same size that has taken its
// name, say from a checkpoint that went its own way.
func Fingerprint(p *table.Properties) uint32 {
	var e wire.Encoder
	e.Bytes(p.Smallest)
	e.Bytes(p.Largest)
	e.Uint(p.Stamp)
	e.Uint(uint64(p.Entries))
	e.Uint(uint64(p.RawBytes))
	return wire.Checksum(0, e)
}

// Check returns an error unless r is the table that t names.
func (t Table) Check(r *table.Reader) error {
	if r.Size != t.Size || Fingerprint(&r.Properties) != t.Fingerprint {
		return fault.Corrupt(r.Path, 0, "a table, but not the one that the manifest names")
	}
	return nil
}

// Hasher returns the keyed hasher of the store, if it has a secret.
func (s *State) Hasher() filter.Hasher {
	if len(s.Secret) == 0 {
		return filter.Hasher{}
	}
	return filter.KeyedHasher([SecretBytes]byte(s.Secret))
}

// ErrUncertain marks a failed Write after which either manifest may be the one
// that survives a crash. The files of both must be kept.
var ErrUncertain = errors.New("the change may or may not be durable")

// Write replaces the manifest of dir. The files that it names must be synced.
func Write(fsys vfs.FS, dir string, s *State) error {
	temp := filepath.Join(dir, TempName)
	perm := fs.FileMode(0o666)
	if len(s.Secret) > 0 {
		perm = 0o600
	}
	if err := fsys.Remove(temp); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := vfs.WriteFile(fsys, temp, perm, bytes.NewReader(s.Encode())); err != nil {
		return err
	}
	// The directory is synced before the manifest names new files: otherwise a
	// power cut could leave a manifest that points at no file.
	if err := fsys.SyncDir(dir); err != nil {
		return err
	}
	err := fsys.Rename(temp, filepath.Join(dir, Name))
	if err == nil {
		err = fsys.SyncDir(dir)
	}
	if err != nil {
		return fmt.Errorf("%w (%w)", err, ErrUncertain)
	}
	return nil
}

// Read reads the manifest of dir. If there is none, the error is fs.ErrNotExist.
func Read(fsys vfs.FS, dir string) (*State, error) {
	path := filepath.Join(dir, Name)
	data, err := vfs.ReadFile(fsys, path)
	if err != nil {
		return nil, err
	}
	return Decode(data, path)
}

// Encode returns the contents of the file.
func (s *State) Encode() []byte {
	e := wire.Encoder(binary.LittleEndian.AppendUint32([]byte(magic), Version))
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
		}
	}
	e.Uint(uint64(len(s.Deleted)))
	for _, t := range s.Deleted {
		e.Uint(t.Seq)
		e.Bytes(t.Lower)
		e.Bytes(t.Upper)
	}
	return binary.LittleEndian.AppendUint32(e, wire.Checksum(0, e))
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
	if version := binary.LittleEndian.Uint32(data[len(magic):]); version > Version {
		return nil, fault.NewerFormat(path, "store format", version, Version)
	}
	d := wire.Decoder{Rest: data[headerBytes:end]}
	s := &State{NextFile: uint64(d.Size()), FlushedSeq: uint64(d.Max(maxSeq))}
	for range d.Count() {
		s.Logs = append(s.Logs, d.Uint())
	}
	s.Filter = Filter{filter.Kind(d.Max(int64(filter.KindNone))), d.Float(), d.Bool(), d.Max(1<<63 - 1), d.Bool(), table.DecodePrefixRule(&d)}
	s.Secret = d.Bytes()
	for range d.Count() {
		var run []Table
		for range d.Count() {
			run = append(run, Table{d.Uint(), d.Size(), d.Uint(), decodeSpan(&d), uint32(d.Max(math.MaxUint32))})
		}
		s.Runs = append(s.Runs, run)
	}
	for range d.Count() {
		s.Deleted = append(s.Deleted, rangedel.Tombstone{Seq: d.Uint(), Span: decodeSpan(&d)})
	}
	if d.Failed || len(d.Rest) > 0 || !s.consistent() {
		return nil, fault.Corrupt(path, int64(headerBytes), "malformed manifest")
	}
	return s, nil
}

// A memtable keeps 56 bits of a sequence number.
const maxSeq = 1 << 55

func decodeSpan(d *wire.Decoder) entry.Span {
	span := entry.Span{Lower: d.Bytes(), Upper: d.Bytes()}
	if len(span.Upper) == 0 {
		span.Upper = nil
	}
	return span
}

func (s *State) consistent() bool {
	for i, log := range s.Logs {
		if log == 0 || log >= s.NextFile || (i > 0 && log <= s.Logs[i-1]) {
			return false
		}
	}
	for _, run := range s.Runs {
		for i, t := range run {
			if t.Number == 0 || t.Number >= s.NextFile || t.BaseSeq > s.FlushedSeq || t.Upper == nil || t.Empty() ||
				(i > 0 && bytes.Compare(run[i-1].Upper, t.Lower) > 0) {
				return false
			}
		}
	}
	for _, t := range s.Deleted {
		if t.Empty() || t.Seq > s.FlushedSeq {
			return false
		}
	}
	return s.NextFile > 0 && (len(s.Secret) == 0 || len(s.Secret) == SecretBytes)
}
