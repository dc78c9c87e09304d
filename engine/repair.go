package engine

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"time"

	"github.com/tamisdb/tamis/internal/store/cache"
	"github.com/tamisdb/tamis/internal/store/salvage"
	"github.com/tamisdb/tamis/internal/store/vfs"
)

// RepairReport is what Repair did.
type RepairReport struct {
	// Keys is how many keys the new store has.
	Keys int64
	// Damage is what Verify finds in the original.
	Damage []*CorruptError
	// Suspect has the ranges in which the new store may differ from the
	// original before the damage. It is exact for every other key.
	Suspect []SuspectRange
}

// SuspectRange is a range of keys, [Start, End), each of which may be missing,
// have an older value, or be back after its deletion. A nil End is unbounded.
type SuspectRange struct {
	Start, End []byte
	File       string // whose damage is the cause
	Reason     string
}

// Repair salvages the store in dir into a new one in out, which must be missing
// or empty, and leaves dir as it is. It keeps every block and log frame that can
// be read, with expiry times and filter settings. If it fails, it removes what
// it made. No writer may have dir open.
func Repair(ctx context.Context, dir, out string) (RepairReport, error) {
	return RepairWith(ctx, dir, out, nil)
}

// RepairOptions configure RepairWith. Zero values mean the defaults.
type RepairOptions struct {
	// Clock is the store's Options.Clock. Keys that have expired by it are left
	// out of the new store. The default is time.Now.
	Clock func() time.Time
}

// RepairWith is Repair with options. Nil options mean the defaults.
func RepairWith(ctx context.Context, dir, out string, opts *RepairOptions) (RepairReport, error) {
	o := Options{fs: vfs.OS{}}
	if opts != nil {
		o.Clock = opts.Clock
	}
	report, err := repairDir(ctx, dir, out, o)
	if err != nil {
		return RepairReport{}, fmt.Errorf("repair %s into %s: %w", dir, out, err)
	}
	return report, nil
}

// repairDir copies what is left of a store, and then compacts the copy under opts.
func repairDir(ctx context.Context, dir, out string, opts Options) (report RepairReport, err error) {
	if isWithin(dir, out) {
		return report, fmt.Errorf("%w: the new directory must lie outside the damaged one", ErrInvalid)
	}
	target, err := claimDir(opts.fs, out)
	if err != nil {
		return report, err
	}
	err = withSurvey(ctx, opts.fs, dir, func(s *salvage.Survey) error {
		suspects, err := s.CopyTo(ctx, target.Dir, target.Path)
		for _, suspect := range suspects {
			report.Suspect = append(report.Suspect, SuspectRange(suspect))
		}
		report.Damage, opts.Filter = s.Damage, filterOptionsOf(s.State.Filter)
		return err
	})
	if err == nil {
		report.Keys, err = compactCopy(ctx, target.Dir, &opts)
	}
	return report, target.finish(err)
}

// withSurvey examines the store in dir, and keeps writers out until use returns.
func withSurvey(ctx context.Context, fsys vfs.FS, dir string, use func(*salvage.Survey) error) error {
	if dir == "" {
		return errNoDirName
	}
	root, err := lockDir(fsys, dir, true, false)
	if err != nil {
		return err
	}
	defer root.Close()
	s, err := salvage.Examine(ctx, root, root.Path, readManifest)
	if err != nil {
		return err
	}
	return use(s)
}

// compactCopy gives the copy its filters, and counts its keys. The directory stays
// locked, so that nobody opens a store that a failure would then remove.
func compactCopy(ctx context.Context, root *vfs.Dir, opts *Options) (keys int64, err error) {
	o, tables, err := resolve(opts)
	if err != nil {
		return 0, err
	}
	blocks, err := cache.New(int(o.CacheBytes))
	if err != nil {
		return 0, err
	}
	db, err := openLocked(root, io.NopCloser(nil), o, tables, blocks)
	if err != nil {
		return 0, err
	}
	err = db.Compact(ctx, nil, nil)
	keys = db.Stats().TableEntries
	return keys, errors.Join(err, db.Close())
}

func isWithin(dir, path string) bool {
	dir, dirErr := filepath.Abs(dir)
	path, pathErr := filepath.Abs(path)
	_, within := vfs.Within(dir, path)
	return within && dirErr == nil && pathErr == nil
}
