package values

import (
	"bufio"
	"errors"
	"io"
	"slices"

	"github.com/golang/snappy"

	"github.com/tamisdb/tamis/internal/store/vfs"
	"github.com/tamisdb/tamis/internal/store/wire"
)

// Writer writes a value file that is not also a log: nothing but stored values.
type Writer struct {
	Number uint64
	Size   int64

	file   vfs.File
	out    *bufio.Writer
	packed []byte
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

// A value of this size is not packed in memory.
const hugeBytes = 4 << 20

// AddValue appends the stored form of value, as Pack makes it, and returns its place.
func (w *Writer) AddValue(value []byte, compress bool) (Ref, error) {
	if len(value) < hugeBytes {
		w.packed = Pack(w.packed[:0], value, compress)
		return w.Add(Stored(w.packed), describe(w.packed))
	}
	// It is compressed twice: first to learn whether that pays.
	w.packed = slices.Grow(w.packed[:0], 4+snappy.MaxEncodedLen(chunkBytes))
	if compress {
		var size int
		for chunk := range slices.Chunk(value, chunkBytes) {
			size += len(appendChunk(w.packed, chunk))
		}
		compress = size < worthKeeping(len(value))
	}
	ref := Ref{File: w.Number, Offset: w.Size, Size: int64(len(value))}
	for chunk := range slices.Chunk(value, chunkBytes) {
		if compress {
			chunk = appendChunk(w.packed, chunk)
		}
		ref.Stored, ref.Sum = ref.Stored+int64(len(chunk)), wire.Checksum(ref.Sum, chunk)
		if _, err := w.out.Write(chunk); err != nil {
			return Ref{}, err
		}
	}
	w.Size += ref.Stored
	return ref, nil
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
