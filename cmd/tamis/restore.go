package main

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/tamisdb/tamis/engine"
	"github.com/tamisdb/tamis/internal/cli/term"
)

func restoreCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "restore NEW-DIR [FILE]",
		Short: "Make a store from a backup",
		Long: `Make a store in a new or empty directory from what tamis backup wrote. It reads
FILE or standard input, gzipped or not. A backup that is cut short or damaged is
refused, and leaves no store.`,
		Example: `  tamis restore db monday.backup
  ssh primary tamis backup db | tamis restore db`,
		Args: argCount(1, 2),
		RunE: func(cmd *cobra.Command, args []string) error {
			if info, err := os.Stat(args[0]); err == nil && !info.IsDir() {
				return usageError(cmd, args[0]+" is a file; the new store's directory comes first")
			}
			path := "-"
			if len(args) == 2 {
				path = args[1]
			}
			if path == "-" && a.readsTerminal() || path != "-" && isTerminalDevice(path) {
				return usageError(cmd, "a backup is binary, and is not read from a terminal; name a FILE, or pipe one in")
			}
			if info, err := os.Stat(path); err == nil && info.IsDir() && path != "-" {
				return usageError(cmd, path+" is a directory, not a backup; tamis checkpoint copies a store")
			}
			if err := a.restore(cmd.Context(), args[0], path); err != nil {
				return err
			}
			return a.result(map[string]string{"store": args[0]}, "Restored the store %s.\n", term.Escape([]byte(args[0])))
		},
	}
}

func (a *app) restore(ctx context.Context, dir, path string) error {
	in, err := a.openInput(ctx, path, nil)
	if err != nil {
		return err
	}
	defer in.Close()
	m := meter{progress: term.NewByteProgress(a.stderr, "restoring", in.size)}
	defer m.progress.Done()
	stream, err := openBackup(io.TeeReader(in, &m))
	if err == nil {
		err = engine.Restore(ctx, stream, dir)
	}
	if err == nil {
		return nil
	}
	// The advice that goes with ErrCorrupt is for a store, so only the words are kept.
	if damage := (*engine.CorruptError)(nil); errors.As(err, &damage) {
		err = fmt.Errorf("at offset %d, %s", damage.Offset, damage.Reason)
	}
	return fmt.Errorf("%s: %w; nothing was restored", in.name, err)
}

// openBackup undoes gzip, and names the likely mistake if the input is text.
func openBackup(r io.Reader) (io.Reader, error) {
	in := bufio.NewReaderSize(r, 64<<10)
	head, err := in.Peek(3)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	starts := func(text string) bool { return bytes.HasPrefix(head, []byte(text)) }
	switch {
	case starts("\x1f\x8b"):
		unzipped, err := gzip.NewReader(in)
		if err != nil {
			return nil, fmt.Errorf("it starts as gzip, but is cut short or damaged: %w", err)
		}
		return unzipped, nil
	case starts("\xff\xfe") || starts("\xfe\xff") || starts("\xef\xbb\xbf"):
		return nil, errors.New("it was saved as text, which destroys a backup; PowerShell's > can do that, so give tamis backup a FILE")
	case starts(`{"`) || starts("key") || starts("0x"):
		return nil, errors.New("it looks like an export, not a backup; tamis import reads those")
	}
	return in, nil
}
