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
	// drops. That is normal after a crash or during a write, but damage there
	// looks the same.
	TornTail *CorruptError
	// Damage has the first fault of each file that is damaged, missing, or
	// unreadable for an I/O error.
	Damage []*CorruptError
}

// Verify reads all of the store in dir, and changes nothing. It checks every
// checksum, the order of keys, and that each table's index leads to its keys and
// its filters pass them.
//
// It takes no lock, so a writer in any process can go on meanwhile. The report is
// then of the files that the store had at one moment during the call.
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
	if dir == "" {
		return VerifyReport{}, errNoDirName
	}
	root, err := openUnlocked(fsys, dir)
	if err != nil {
		return VerifyReport{}, err
	}
	defer root.Close()
	found, err := salvage.ExamineLive(ctx, root, root.Path, readManifest)
	if err == nil && len(found.Damage) > 0 {
		err = found.Damage[0]
	}
	return VerifyReport(found), err
}

// openUnlocked opens a directory that holds a store, sound or not.
func openUnlocked(fsys vfs.FS, dir string) (*vfs.Dir, error) {
	if err := checkHoldsStore(fsys, dir); err != nil {
		return nil, err
	}
	return vfs.OpenDir(fsys, dir)
}
