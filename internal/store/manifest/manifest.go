// Package manifest reads and writes the file that says what a store consists of.
//
// Each change replaces the file whole, by a rename. So it has no torn tail to
// tell from damage, and no history to grow.
package manifest

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"path/filepath"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/fault"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/rangedel"
	"github.com/tamisdb/tamis/internal/store/table"
	"github.com/tamisdb/tamis/internal/store/vfs"
	"github.com/tamisdb/tamis/internal/store/wire"
)

// Version is the store format that this release writes. It covers the logs too.
const Version = 2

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
	// Deleted is the latest few range tombstones. The others are in DeletedFiles.
	Deleted      []rangedel.Tombstone
	DeletedFiles []File
	ValueFiles   []File // those that tables refer to, by number

	// ID tells the store from any other, its own copies included, whose files have the
	// same names. It is 0 in a backup, and in a manifest of format 1.
	ID uint64

	// Format1 is set for a manifest that was read in that format, whose logs have
	// no value files. Write ignores it.
	Format1 bool
}

// NewID returns the ID of a new store. Its top bit is set, so all have one length.
func NewID() uint64 { return rand.Uint64() | 1<<63 }

// File is a file that is not a table or a log.
type File struct {
	Number uint64
	Size   int64
	Sum    uint32 // of a file of range tombstones; each value has its own
}

// Filter is the filter settings that the store was last opened with.
type Filter struct {
	Kind            filter.Kind
	BitsPerKey      float64
	Uniform         bool
	MemoryBytes     int64
	Keyed           bool
	Prefix          table.PrefixRule
	RangeBitsPerKey float64
}

// Table is a table file and the part of it that is live.
type Table struct {
	Number  uint64
	Size    int64
	BaseSeq uint64
	entry.Span
	Fingerprint uint32
	// Summary is table.Reader.Summary, if Span is all of the table. Without one,
	// the table must be read before the store can be used.
	Summary []byte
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
	state, _, err := ReadStamped(fsys, dir)
	return state, err
}

// A stamp tells one manifest from the next. It is the start of the file, with the next
// file number and the last write, and its checksum.
const stampBytes = 28

// ReadStamped is Read, and also returns the Stamp of what it read.
func ReadStamped(fsys vfs.FS, dir string) (*State, string, error) {
	path := filepath.Join(dir, Name)
	data, err := vfs.ReadFile(fsys, path)
	if err != nil {
		return nil, "", err
	}
	state, err := Decode(data, path)
	if err != nil {
		return nil, "", err
	}
	return state, string(data[:stampBytes]) + string(data[len(data)-4:]), nil
}

// Stamp returns a few bytes that change whenever the manifest of dir does.
func Stamp(fsys vfs.FS, dir string) (string, error) {
	path := filepath.Join(dir, Name)
	file, err := fsys.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	size, err := file.Size()
	if err == nil && size < stampBytes {
		return "", fault.Corrupt(path, 0, "not a Tamis manifest, or cut short")
	}
	stamp := make([]byte, stampBytes+4)
	if err == nil {
		_, err = file.ReadAt(stamp[:stampBytes], 0)
	}
	if err == nil {
		_, err = file.ReadAt(stamp[stampBytes:], size-4)
	}
	return string(stamp), err
}

// ReadDeleted reads a file of range tombstones.
func ReadDeleted(fsys vfs.FS, dir string, f File) (*rangedel.Layer, error) {
	path := Path(dir, f.Number, DeletedExt)
	data, err := vfs.ReadFile(fsys, path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fault.Corrupt(path, 0, "the file is missing")
	} else if err != nil {
		return nil, err
	}
	if int64(len(data)) == f.Size && wire.Checksum(0, data) == f.Sum {
		if layer := rangedel.ParseLayer(data); layer != nil {
			return layer, nil
		}
	}
	return nil, fault.Corrupt(path, 0, "the range tombstones fail their checksum")
}

// WriteDeleted writes and syncs a file of range tombstones.
func WriteDeleted(fsys vfs.FS, dir string, number uint64, layer *rangedel.Layer) (File, error) {
	data := layer.Data()
	file := File{number, int64(len(data)), wire.Checksum(0, data)}
	return file, vfs.WriteFile(fsys, Path(dir, number, DeletedExt), 0o666, bytes.NewReader(data))
}
