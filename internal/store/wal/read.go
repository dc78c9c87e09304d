package wal

import (
	"errors"
	"io"
	"io/fs"
	"slices"

	"github.com/tamisdb/tamis/internal/fault"
	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/vfs"
)

// Files returns the files of the logs that a manifest names, without their data.
func Files(dir string, state *manifest.State) []Log {
	var logs []Log
	for _, number := range state.Logs {
		logs = append(logs, Log{Path: manifest.Path(dir, number, manifest.LogExt), Number: number})
		if !state.Format1 {
			logs = append(logs, Log{Path: manifest.Path(dir, number, manifest.ValuesExt), Number: number, Values: true})
		}
	}
	return logs
}

// Read sets Data to the whole file.
func (l *Log) Read(fsys vfs.FS) (err error) {
	if l.Data, err = vfs.ReadFile(fsys, l.Path); errors.Is(err, fs.ErrNotExist) {
		return fault.Corrupt(l.Path, 0, "the file is missing")
	}
	return err
}

// ReadTail sets Data to what follows Base in a file that may be growing. It stops
// at the zeros that a writer keeps ahead of itself, and so reads little more than
// the new frames.
func (l *Log) ReadTail(file io.ReaderAt) error {
	l.Data = nil
	next := 0 // where the next frame starts in Data
	for size := 4096; ; size = min(4*size, 64<<20) {
		have := len(l.Data)
		l.Data = slices.Grow(l.Data, size)[:have+size]
		n, err := file.ReadAt(l.Data[have:], l.Base+int64(have))
		if l.Data = l.Data[:have+n]; errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		for next >= 0 && next <= len(l.Data)-headerBytes {
			header := l.Data[next:][:headerBytes]
			if isZero(header) {
				l.Data = l.Data[:next]
				return nil
			}
			if _, payload, ok := parseHeader(header, l.Number, l.Base+int64(next)); ok {
				next += headerBytes + int(payload)
			} else {
				next = -1 // Replay needs all the rest to tell damage from a write in progress
			}
		}
	}
}
