package main

import (
	"bufio"
	"cmp"
	"compress/gzip"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/tamisdb/tamis/engine"
	"github.com/tamisdb/tamis/internal/store/vfs"
)

// writeFile calls write with a file that takes path's place only once it is
// whole, so a failure leaves an older file as it was. A new file gets mode, and
// one that replaces another gets no more than both allow.
func writeFile(path string, mode fs.FileMode, write func(io.Writer) error) error {
	if path == "" {
		return errors.New("the name of the file to write is empty")
	}
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	old, err := os.Stat(path)
	if err == nil && !old.Mode().IsRegular() {
		// A device or a pipe is written to, never replaced.
		f, err := os.OpenFile(path, os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		return cmp.Or(writeBuffered(f, write), f.Close())
	}
	if _, err := engine.StoredFilterOptions(filepath.Dir(path)); err == nil {
		return fmt.Errorf("%s is among the files of a store; write somewhere else", path)
	}
	if old != nil {
		mode = old.Mode().Perm() & (mode | 0o111)
	}
	temp := filepath.Join(filepath.Dir(path), ".tamis-"+rand.Text())
	f, err := os.OpenFile(temp, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", path, withoutPath(err))
	}
	defer os.Remove(temp)
	if err = writeBuffered(f, write); err == nil {
		err = f.Sync()
	}
	if err := cmp.Or(err, f.Close()); err != nil {
		return err
	}
	if err := os.Rename(temp, path); err != nil {
		return err
	}
	// A directory can be writable and yet not open. The file is whole either way.
	_ = vfs.OS{}.SyncDir(filepath.Dir(path))
	return nil
}

// zippedIfNamed compresses what write writes, if path ends in .gz.
func zippedIfNamed(path string, write func(io.Writer) error) func(io.Writer) error {
	if !strings.HasSuffix(strings.ToLower(path), ".gz") {
		return write
	}
	return func(w io.Writer) error {
		zipped := gzip.NewWriter(w)
		if err := write(zipped); err != nil {
			return err
		}
		return zipped.Close()
	}
}

func writeBuffered(f *os.File, write func(io.Writer) error) error {
	w := bufio.NewWriterSize(f, 256<<10)
	if err := write(w); err != nil {
		return err
	}
	return w.Flush()
}

// withoutPath drops the name of a temporary file, which the user never gave.
func withoutPath(err error) error {
	if pathErr := (*fs.PathError)(nil); errors.As(err, &pathErr) {
		return pathErr.Err
	}
	return err
}
