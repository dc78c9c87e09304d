package values

import (
	"bufio"
	"errors"
	"io"

	"github.com/tamisdb/tamis/internal/store/vfs"
)

// Writer writes a value file that is not also a log: nothing but stored values.
type Writer struct {
	Number uint64
	Size   int64

	file vfs.File
	out  *bufio.Writer
}

// NewWriter takes over an empty file.
func NewWriter(file vfs.File, number uint64) *Writer {
	return &Writer{Number: number, file: file, out: bufio.NewWriterSize(io.NewOffsetWriter(file, 0), 256<<10)}
}

// Add appends the stored bytes that from describes, and returns their new place.
func (w *Writer) Add(stored []byte, from Ref) (Ref, error) {
	from.File, from.Offset = w.Number, w.Size
	w.Size += from.Stored
	_, err := w.out.Write(stored)
	return from, err
}

// Finish syncs and closes the file.
func (w *Writer) Finish() error {
	err := w.out.Flush()
	if err == nil {
		err = w.file.Sync()
	}
	return errors.Join(err, w.file.Close())
}

// Abort closes the file, which the caller removes.
func (w *Writer) Abort() { _ = w.file.Close() }
