package salvage

import (
	"context"
	"errors"
	"path/filepath"
	"slices"

	"github.com/tamisdb/tamis/internal/fault"
	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/vfs"
)

// errMoved ends a survey whose manifest the writer has left too far behind.
var errMoved = errors.New("the writer has replaced a file")

// ExamineLive is Examine without a lock, beside a writer or with none. The findings
// are those of one manifest.
//
// It opens that manifest's files at once, so that it can read them after the writer
// has deleted them. If one is gone all the same, it starts again from the current
// manifest, and passes over the tables that it has already found sound.
func ExamineLive(ctx context.Context, fsys vfs.FS, dir string, readManifest ManifestReader) (Findings, error) {
	sound := map[uint64]int64{}
	for ctx.Err() == nil {
		s := &Survey{fs: fsys, dir: dir, live: true, sound: sound}
		if err := s.run(ctx, readManifest); err == nil {
			return s.Findings, nil
		} else if !errors.Is(err, errMoved) {
			return Findings{}, err
		}
	}
	return Findings{}, ctx.Err()
}

// writerExplains reports whether damage may be the writer's work. A writer deletes a
// file only after a manifest without it. And the logs of an old manifest can have a
// break where later writes went straight into a table, or where a commit failed.
func (s *Survey) writerExplains(damage *fault.CorruptError) bool {
	if !s.live || s.guessed {
		return false
	}
	now, err := manifest.Read(s.fs, s.dir)
	if err != nil {
		return false
	}
	number, _ := manifest.ParseName(filepath.Base(damage.File))
	if slices.Contains(s.State.Logs, number) {
		return now.FlushedSeq != s.State.FlushedSeq || !slices.Equal(now.Logs, s.State.Logs)
	}
	return names(s.State, number) && !names(now, number)
}

// names reports whether a manifest has a file of this number, other than a log.
func names(state *manifest.State, number uint64) bool {
	return slices.ContainsFunc(slices.Concat(state.Runs...), func(t manifest.Table) bool { return t.Number == number }) ||
		slices.ContainsFunc(slices.Concat(state.ValueFiles, state.DeletedFiles), func(f manifest.File) bool { return f.Number == number })
}

// confirm reads logs that ended badly again. They are not read at one moment, so a frame
// can be missing from the first file while its successor is in the second. But then that
// frame was complete by the end of the reading, and the next one gets past it.
func (s *Survey) confirm(first replay) (replay, error) {
	if first.torn == nil && first.broken == nil {
		return first, nil
	}
	second, err := s.replayLogs()
	switch {
	case err != nil:
		return second, err
	case second.writes > first.writes, second.broken == nil && second.bytes > first.bytes:
		return replay{writes: second.writes}, nil
	case first.broken == nil && second.broken != nil: // this is the first sight of a break
		return s.confirm(second)
	}
	return second, nil
}
