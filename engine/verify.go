package engine

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/fault"
	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/table"
	"github.com/tamisdb/tamis/internal/store/vfs"
	"github.com/tamisdb/tamis/internal/store/wal"
)

// VerifyReport is what Verify found.
type VerifyReport struct {
	// Tables, TableBytes and TableEntries count the sound tables.
	Tables, TableBytes, TableEntries int64
	// LogWrites is how many writes the next Open recovers from the logs.
	LogWrites int64
	// TornTail, if set, is where the logs end in incomplete writes, which Open
	// drops. That is normal after a crash, but damage there looks the same.
	TornTail *CorruptError
	// Damage has the first fault of each file that is damaged, missing, or
	// unreadable for an I/O error.
	Damage []*CorruptError
}

// Verify reads all of the store in dir, and changes nothing. It checks every
// checksum, the order of keys, and that each table's index leads to its keys and
// its filters pass them. Like a read-only Open, it cannot run beside a writer.
//
// If it finds damage, the error matches ErrCorrupt and the report is complete.
func Verify(ctx context.Context, dir string) (VerifyReport, error) {
	report, err := verifyDir(ctx, vfs.OS{}, dir)
	if err != nil {
		err = fmt.Errorf("verify %s: %w", dir, err)
	}
	return report, err
}

func verifyDir(ctx context.Context, fsys vfs.FS, dir string) (VerifyReport, error) {
	s, err := surveyDir(ctx, fsys, dir)
	if err != nil {
		return VerifyReport{}, err
	}
	if err := s.lock.Close(); err != nil || len(s.Damage) == 0 {
		return s.VerifyReport, err
	}
	return s.VerifyReport, s.Damage[0]
}

// A survey is the findings on a store that it holds locked.
type survey struct {
	VerifyReport
	fs   vfs.FS
	dir  string
	lock io.Closer

	state      *manifest.State
	guessed    bool          // state was made up from the tables
	logsBroken *CorruptError // why the logs cannot be replayed
}

func surveyDir(ctx context.Context, fsys vfs.FS, dir string) (*survey, error) {
	if dir == "" {
		return nil, errNoDirName
	}
	// The device's errors are for the report, and must not keep us out.
	lock, err := lockDir(vfs.Forgiving{FS: fsys}, dir, true, false)
	if err != nil {
		return nil, err
	}
	s := &survey{fs: fsys, dir: dir, lock: lock}
	if err := s.run(ctx); err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	return s, nil
}

func (s *survey) run(ctx context.Context) (err error) {
	if s.state, err = readManifest(s.fs, s.dir); err != nil {
		if err := s.note(filepath.Join(s.dir, manifest.Name), err); err != nil {
			return err
		}
		s.guessed = true
		if s.state, err = guessManifest(vfs.Forgiving{FS: s.fs}, s.dir); err != nil {
			return err
		}
	}
	seen := map[uint64]bool{} // a cut file is two tables
	for _, t := range slices.Concat(s.state.Runs...) {
		if path := manifest.Path(s.dir, t.Number, manifest.TableExt); !seen[t.Number] {
			if err := s.note(path, s.checkTable(ctx, path, t)); err != nil {
				return err
			}
		}
		seen[t.Number] = true
	}
	if !s.guessed { // otherwise nothing says which logs are live
		err = s.checkLogs()
	}
	return errors.Join(err, ctx.Err())
}

// note records err if it is damage, and returns it if it is anything else.
func (s *survey) note(path string, err error) error {
	if damage := (*CorruptError)(nil); errors.As(err, &damage) {
		s.Damage = append(s.Damage, damage)
	} else if vfs.IsUnreadable(err) {
		s.Damage = append(s.Damage, &CorruptError{File: path, Reason: err.Error()})
	} else {
		return err
	}
	return nil
}

func (s *survey) checkTable(ctx context.Context, path string, t manifest.Table) error {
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
		err = r.Verify(ctx, s.state.Hasher())
	}
	if err == nil {
		s.Tables, s.TableBytes, s.TableEntries = s.Tables+1, s.TableBytes+r.Size, s.TableEntries+r.Entries
	}
	return err
}

func (s *survey) checkLogs() error {
	var logs []wal.Log
	before := len(s.Damage)
	for _, number := range s.state.Logs {
		log, err := readLog(s.fs, s.dir, number)
		if err := s.note(log.Path, err); err != nil {
			return err
		}
		logs = append(logs, log)
	}
	var err error
	if len(s.Damage) == before {
		s.TornTail, err = wal.Replay(logs, s.state.FlushedSeq+1, func(*entry.Entry) { s.LogWrites++ })
		err = s.note("", err)
	}
	if len(s.Damage) > before {
		s.logsBroken, s.LogWrites = s.Damage[before], 0
	}
	return err
}
