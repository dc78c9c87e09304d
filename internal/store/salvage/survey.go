// Package salvage finds the damage in a store, and copies out what is left. It
// reads the files itself, and so works on a store that cannot be opened.
package salvage

import (
	"context"
	"errors"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/tamisdb/tamis/internal/fault"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/rangedel"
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

	fs           vfs.FS
	dir          string
	files        *openFiles
	live         bool                // a writer may be at work
	sound        map[uint64]int64    // the entries of each table that has passed, with its values
	guessed      bool                // State was made up from the tables
	flushInDoubt bool                // and the newest of them may be part of a flush
	logsBroken   *fault.CorruptError // why the logs cannot be replayed
	layers       rangedel.Stack      // the range tombstones that could be read
	lostLayers   []string            // the files of them that could not
	lostValues   map[uint64]bool     // the value files with damage
}

// A ManifestReader returns the manifest of dir, or says why there is none to trust.
type ManifestReader func(fsys vfs.FS, dir string) (*manifest.State, error)

// Examine reads all of the store in dir, which the caller keeps locked for as long
// as it uses the survey. Damage is a finding, and not an error.
func Examine(ctx context.Context, fsys vfs.FS, dir string, readManifest ManifestReader) (*Survey, error) {
	s := &Survey{fs: fsys, dir: dir, sound: map[uint64]int64{}}
	if err := s.run(ctx, readManifest); err != nil {
		return nil, err
	}
	return s, nil
}

func (s *Survey) run(ctx context.Context, readManifest ManifestReader) error {
	if err := s.findState(readManifest); err != nil {
		return err
	}
	s.files, s.lostValues = newOpenFiles(s.fs, s.dir), map[uint64]bool{}
	defer s.files.pool.Close()
	if s.live {
		s.files.hold(s.State)
	}
	// What a writer deletes soonest comes first.
	if !s.guessed { // otherwise nothing says which logs are live
		if err := s.checkLogs(); err != nil {
			return err
		}
	}
	if err := s.readLayers(); err != nil {
		return err
	}
	seen := map[uint64]bool{} // a cut file is two tables
	for _, t := range slices.Concat(s.State.Runs...) {
		if !seen[t.Number] {
			if err := s.checkTable(ctx, t); err != nil {
				return err
			}
		}
		seen[t.Number] = true
	}
	if err := s.countValueFiles(); err != nil {
		return err
	}
	return ctx.Err()
}

func (s *Survey) findState(readManifest ManifestReader) (err error) {
	s.State, err = readManifest(s.fs, s.dir)
	if s.live && errors.Is(err, fault.ErrCorrupt) { // a listing can miss a name that is being replaced
		s.State, err = readManifest(s.fs, s.dir)
	}
	if err == nil {
		return nil
	}
	s.guessed = true
	if err := s.note(filepath.Join(s.dir, manifest.Name), err); err != nil {
		return err
	}
	s.State, s.flushInDoubt, err = guessManifest(vfs.Forgiving{FS: s.fs}, s.dir)
	return err
}

func (s *Survey) readLayers() error {
	s.layers = s.layers.With(rangedel.NewLayer(slices.Values(s.State.Deleted)).Map())
	for _, file := range s.State.DeletedFiles {
		layer, err := manifest.ReadDeleted(s.fs, s.dir, file)
		if err == nil {
			s.layers = s.layers.With(layer.Map())
			continue
		}
		path := manifest.Path(s.dir, file.Number, manifest.DeletedExt)
		if err := s.note(path, err); err != nil {
			return err
		}
		s.lostLayers = append(s.lostLayers, path)
	}
	return nil
}

// note records err if it is damage, and returns it if it is anything else.
func (s *Survey) note(path string, err error) error {
	var damage *fault.CorruptError
	switch {
	case errors.As(err, &damage):
	case errors.Is(err, fs.ErrNotExist):
		damage = &fault.CorruptError{File: path, Reason: "the file is missing"}
	case vfs.IsUnreadable(err):
		damage = &fault.CorruptError{File: path, Reason: err.Error()}
	default:
		return err
	}
	if s.writerExplains(damage) {
		return errMoved
	}
	s.Damage = append(s.Damage, damage)
	return nil
}

func (s *Survey) checkTable(ctx context.Context, t manifest.Table) error {
	path := manifest.Path(s.dir, t.Number, manifest.TableExt)
	defer s.files.handle(path).Close() // if the writer has deleted it, its space comes back
	entries, known := s.sound[t.Number]
	if !known {
		r, err := s.readTable(ctx, path, t)
		if err != nil {
			return s.note(path, err)
		}
		if whole, err := s.checkValues(ctx, r); err != nil {
			return s.note(path, err)
		} else if entries, t.Size = r.Entries, r.Size; whole {
			s.sound[t.Number] = entries
		}
	}
	s.Tables, s.TableBytes, s.TableEntries = s.Tables+1, s.TableBytes+t.Size, s.TableEntries+entries
	return nil
}

// readTable returns a table if all of it is sound.
func (s *Survey) readTable(ctx context.Context, path string, t manifest.Table) (*table.Reader, error) {
	file := s.files.handle(path)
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
	return r, err
}

// A replay is what one reading of the logs found.
type replay struct {
	writes, bytes int64
	torn          *fault.CorruptError
	broken        error
}

func (s *Survey) checkLogs() error {
	r, err := s.replayLogs()
	if err == nil && s.live {
		r, err = s.confirm(r)
	}
	if err == nil {
		err = s.note("", r.broken)
	}
	if len(s.Damage) > 0 {
		s.logsBroken = s.Damage[0]
	} else {
		s.LogWrites, s.TornTail = r.writes, r.torn
	}
	return err
}

// replayLogs notes the files that it cannot read, and then replays nothing.
func (s *Survey) replayLogs() (r replay, err error) {
	logs := wal.Files(s.dir, s.State)
	for i := range logs {
		if err := s.note(logs[i].Path, logs[i].Read(s.fs)); err != nil {
			return r, err
		}
		r.bytes += int64(len(logs[i].Data))
	}
	if len(s.Damage) == 0 {
		r.torn, r.broken = wal.Replay(logs, s.State.FlushedSeq+1, func(*entry.Entry) { r.writes++ })
	}
	return r, nil
}
