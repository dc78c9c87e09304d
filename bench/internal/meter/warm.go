package meter

import (
	"errors"
	"io"
	"os"
	"path/filepath"
)

// Warm reads the files of a closed store into the page cache. Other stores may
// have pushed them out, or a cold workload.
func Warm(dir string) error {
	return EachFile(dir, func(f *os.File) error {
		_, err := io.Copy(io.Discard, f)
		return err
	})
}

// EachFile opens the files of dir in turn.
func EachFile(dir string, use func(*os.File) error) error {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		f, err := os.Open(filepath.Join(dir, entry.Name()))
		if err != nil {
			return err
		}
		if err := errors.Join(use(f), f.Close()); err != nil {
			return err
		}
	}
	return nil
}
