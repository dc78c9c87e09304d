package main

import (
	"cmp"
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/tamisdb/tamis/engine"
	"github.com/tamisdb/tamis/internal/cli/term"
	"github.com/tamisdb/tamis/internal/store/manifest"
)

func backupCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "backup DIR [FILE]",
		Short: "Write a store as one checksummed stream",
		Long: `Write a store, with its expiry times and filter settings, to FILE or to standard
output. The store may be in use. FILE appears only once it is whole, and is
compressed if its name ends in .gz.

A backup is not encrypted. It holds the secret of keyed filters, and any deleted
data that compaction has not yet dropped. Files are copied as they are, damage
included; tamis verify finds that.`,
		Example: `  tamis backup db monday.backup
  tamis backup db | ssh spare tamis restore db`,
		Args: argCount(1, 2),
		RunE: func(cmd *cobra.Command, args []string) error {
			path := "-"
			if len(args) == 2 {
				path = args[1]
			}
			toStdout := a.isStdout(path)
			switch {
			case toStdout && a.terminal != nil || !toStdout && isTerminalDevice(path):
				return usageError(cmd, "a backup is binary, and is not written to a terminal; name a FILE, or use a pipe")
			case toStdout && a.json:
				return usageError(cmd, "--json and the backup both claim standard output; name a FILE")
			}
			err := readStore(args[0], func(db *engine.DB) error {
				if !toStdout {
					return a.backUpToFile(cmd.Context(), db, args[0], path)
				}
				_, err := a.backUp(cmd.Context(), db, a.out)
				return cmp.Or(err, a.flush())
			})
			// Half a listing may be all that its reader wanted. Half a backup never is.
			if isClosedPipe(err) {
				return errors.New("the pipe closed before the backup was whole")
			}
			return err
		},
	}
}

func isTerminalDevice(path string) bool {
	if info, err := os.Stat(path); err != nil || info.Mode()&os.ModeCharDevice == 0 {
		return false
	}
	f, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return false
	}
	defer f.Close()
	return term.IsTerminal(f)
}

func (a *app) backUpToFile(ctx context.Context, db *engine.DB, dir, path string) error {
	// A manifest that holds a secret is private, and the backup holds the manifest.
	info, err := os.Stat(filepath.Join(dir, manifest.Name))
	if err != nil {
		return err
	}
	var size int64
	err = writeFile(path, info.Mode()&0o066|0o600, zippedIfNamed(path, func(w io.Writer) (err error) {
		size, err = a.backUp(ctx, db, w)
		return err
	}))
	if err != nil {
		return err
	}
	return a.result(map[string]int64{"bytes": size}, "Backed up %s to %s.\n", term.Bytes(size), term.Escape([]byte(path)))
}

// backUp returns the size of the stream.
func (a *app) backUp(ctx context.Context, db *engine.DB, w io.Writer) (int64, error) {
	s := db.Stats()
	m := meter{progress: term.NewByteProgress(a.stderr, "backing up", s.TableBytes+s.ValueBytes)}
	defer m.progress.Done()
	err := db.Backup(ctx, io.MultiWriter(w, &m))
	return m.bytes, err
}

// A meter counts the bytes that are written to it, and shows them as progress.
type meter struct {
	progress *term.Progress
	bytes    int64
}

func (m *meter) Write(p []byte) (int, error) {
	m.bytes += int64(len(p))
	m.progress.Set(m.bytes)
	return len(p), nil
}
