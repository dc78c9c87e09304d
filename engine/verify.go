package engine

import (
	"context"
	"fmt"

	"github.com/tamisdb/tamis/internal/store/salvage"
	"github.com/tamisdb/tamis/internal/store/vfs"
)

// VerifyReport is what Verify found.
type VerifyReport struct {
	// Tables, TableBytes and TableEntries count the sound tables.
	Tables, TableBytes, TableEntries int64
	// ValueFiles and ValueBytes count the sound files of large values.
	ValueFiles, ValueBytes int64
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
	var report VerifyReport
	err := withSurvey(ctx, fsys, dir, func(s *salvage.Survey) error {
		if report = VerifyReport(s.Findings); len(s.Damage) > 0 {
			return s.Damage[0]
		}
		return nil
	})
	return report, err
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
