// Package salvage finds the damage in a closed store, and copies out what is
// left. It reads the files itself, and so works on a store that cannot be opened.
package salvage

import (
	"context"
	"errors"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/tamisdb/tamis/internal/store/rangedel"

	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/fault"
	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/table"
	"github.com/tamisdb/tamis/internal/store/vfs"
	"github.com/tamisdb/tamis/internal/store/wal"
)

// Findings has the fields of engine.VerifyReport, which describes them.
type Findings struct {
	Tables, TableBytes, TableEntries int64
	ValueFiles, ValueBytes           int64
	LogWrites                        int64
	TornTail                         *fault.CorruptError
	Damage                           []*fault.CorruptError
}

// A Survey is what is known of a store once all of it has been read.
type Survey struct {
	Findings
	State *manifest.State

	fs         vfs.FS
	dir        string
	guessed    bool                // State was made up from the tables
	logsBroken *fault.CorruptError // why the logs cannot be replayed
	layers     rangedel.Stack      // the range tombstones that could be read
	lostLayer  string              // a file of them that could not
	values     *valueFiles
}

// A ManifestReader returns the manifest of dir, or says why there is none to trust.
type ManifestReader func(fsys vfs.FS, dir string) (*manifest.State, error)

// Examine reads all of the store in dir, which the caller keeps locked for as long
// as it uses the survey. Damage is a finding, and not an error.
func Examine(ctx context.Context, fsys vfs.FS, dir string, readManifest ManifestReader) (*Survey, error) {
	s := &Survey{fs: fsys, dir: dir}
	if err := s.run(ctx, readManifest); err != nil {
		return nil, err
	}
	return s, nil
}

func (s *Survey) run(ctx context.Context, readManifest ManifestReader) (err error) {
	if s.State, err = readManifest(s.fs, s.dir); err != nil {
		if err := s.note(filepath.Join(s.dir, manifest.Name), err); err != nil {
			return err
		}
		s.guessed = true
		if s.State, err = guessManifest(vfs.Forgiving{FS: s.fs}, s.dir); err != nil {
			return err
		}
	}
	if err := s.readLayers(); err != nil {
		return err
	}
	s.values = newValueFiles(s.fs, s.dir)
	defer s.values.pool.Close()
	seen := map[uint64]bool{} // a cut file is two tables
	for _, t := range slices.Concat(s.State.Runs...) {
		if path := manifest.Path(s.dir, t.Number, manifest.TableExt); !seen[t.Number] {
			if err := s.note(path, s.checkTable(ctx, path, t)); err != nil {
				return err
			}
		}
		seen[t.Number] = true
	}
	s.countValueFiles()
	if !s.guessed { // otherwise nothing says which logs are live
		err = s.checkLogs()
	}
	return errors.Join(err, ctx.Err())
}

func (s *Survey) readLayers() error {
	s.layers = s.layers.With(rangedel.NewLayer(slices.Values(s.State.Deleted)).Map())
	for _, file := range s.State.DeletedFiles {
		layer, err := manifest.ReadDeleted(s.fs, s.dir, file)
		if err == nil {
			s.layers = s.layers.With(layer.Map())
			continue
		}
		s.lostLayer = manifest.Path(s.dir, file.Number, manifest.DeletedExt)
		if err := s.note(s.lostLayer, err); err != nil {
			return err
		}
	}
	return nil
}

// note records err if it is damage, and returns it if it is anything else.
func (s *Survey) note(path string, err error) error {
	if damage := (*fault.CorruptError)(nil); errors.As(err, &damage) {
		s.Damage = append(s.Damage, damage)
	} else if vfs.IsUnreadable(err) {
		s.Damage = append(s.Damage, &fault.CorruptError{File: path, Reason: err.Error()})
	} else {
		return err
	}
	return nil
}

func (s *Survey) checkTable(ctx context.Context, path string, t manifest.Table) error {
	file, err := s.fs.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return fault.Corrupt(path, 0, "the file is missing")
	} else if err != nil {
		return err
	}
	defer file.Close()
	r, err := table.Open(file, path)
	if err == nil && !s.guessed {
		err = t.Check(r)
	}
	switch {
	case err != nil:
	case s.guessed && r.Keyed:
		// Its filters cannot be checked: their secret was in the manifest.
		var gaps []table.Gap
		if gaps, err = table.Salvage(ctx, file, func(*entry.Entry) error { return nil }); len(gaps) > 0 {
			err = fault.Corrupt(path, gaps[0].Offset, "block fails its checksum")
		}
	default:
		err = r.Verify(ctx, s.State.Hasher())
	}
	if err == nil && len(r.Values) > 0 {
		err = s.checkValues(ctx, r)
	}
	if err == nil {
		s.Tables, s.TableBytes, s.TableEntries = s.Tables+1, s.TableBytes+r.Size, s.TableEntries+r.Entries
	}
	return err
}

func (s *Survey) checkLogs() error {
	logs, before := wal.Files(s.dir, s.State), len(s.Damage)
	for i := range logs {
		if err := s.note(logs[i].Path, logs[i].Read(s.fs)); err != nil {
			return err
		}
	}
	var err error
	if len(s.Damage) == before {
		s.TornTail, err = wal.Replay(logs, s.State.FlushedSeq+1, func(*entry.Entry) { s.LogWrites++ })
		err = s.note("", err)
	}
	if len(s.Damage) > before {
		s.logsBroken, s.LogWrites = s.Damage[before], 0
	}
	return err
}
