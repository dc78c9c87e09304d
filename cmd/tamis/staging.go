package main

import (
	"fmt"
	"path/filepath"
	"time"

	"github.com/tamisdb/tamis/engine"
	"github.com/tamisdb/tamis/internal/cli/extsort"
	"github.com/tamisdb/tamis/sstable"
)

// A table ends at whichever comes first. The number of keys bounds the memory
// that building its filter takes.
const (
	stagedTableBytes = 32 << 20
	stagedTableKeys  = 500_000
)

// A staging writes sorted rows into tables for Ingest. A row's tag is its
// expiry time in Unix nanoseconds, or 0.
type staging struct {
	dir   string
	opts  sstable.WriterOptions
	large int // the store's LargeValueBytes
	paths []string
	keys  int64

	table *sstable.Writer
	// closed delivers the result of the previous table, which builds its filter
	// and waits for the disk while the next one fills.
	closed chan error
}

// newStaging builds filters to the store's settings, which spares a rewrite.
func newStaging(dir string, store *engine.Options) *staging {
	f := store.Filter
	return &staging{dir: dir, large: store.LargeValueBytes, opts: sstable.WriterOptions{
		FilterKind: f.Kind, BitsPerKey: f.BitsPerKey, Prefix: f.Prefix, RangeBitsPerKey: f.RangeBitsPerKey,
	}}
}

func (s *staging) add(row extsort.Record) (err error) {
	opts := &s.opts
	// A value that fills a table gets its own, uncompressed. The store compresses it
	// on its way to a value file, and until then need not hold it in both forms.
	if s.large >= 0 && len(row.Value) >= max(s.large, stagedTableBytes) {
		if err := s.endTable(); err != nil {
			return err
		}
		plain := s.opts
		plain.Compression, opts = sstable.NoCompression, &plain
	}
	if s.table == nil {
		path := filepath.Join(s.dir, fmt.Sprintf("%06d.table", len(s.paths)))
		if s.table, err = sstable.Create(path, opts); err != nil {
			return err
		}
		s.paths = append(s.paths, path)
	}
	var expires time.Time
	if row.Tag != 0 {
		expires = time.Unix(0, row.Tag)
	}
	if err := s.table.PutExpiring(row.Key, row.Value, expires); err != nil {
		return err
	}
	s.keys++
	if s.table.Size() < stagedTableBytes && s.table.Len() < stagedTableKeys {
		return nil
	}
	return s.endTable()
}

func (s *staging) endTable() error {
	if err := s.wait(); err != nil || s.table == nil {
		return err
	}
	table, closed := s.table, make(chan error, 1)
	s.table, s.closed = nil, closed
	go func() { closed <- table.Close() }()
	return nil
}

func (s *staging) wait() error {
	closed := s.closed
	if s.closed = nil; closed == nil {
		return nil
	}
	return <-closed
}

// finish completes the last table.
func (s *staging) finish() error {
	if err := s.endTable(); err != nil {
		return err
	}
	return s.wait()
}

// abort closes any file that is still open. After finish it does nothing.
func (s *staging) abort() {
	_ = s.wait() // the tables are being thrown away
	if s.table != nil {
		s.table.Abort()
	}
}
