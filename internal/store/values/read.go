package values

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"sync"

	"github.com/tamisdb/tamis/internal/fault"
	"github.com/tamisdb/tamis/internal/store/wire"
)

// Reader reads one value file.
type Reader struct {
	File io.ReaderAt
	Path string
}

const maxKeptBuffer = 1 << 20

var buffers = sync.Pool{New: func() any { return new([]byte) }}

// Append appends the value that ref points at, with one read.
func (r Reader) Append(dst []byte, ref Ref) ([]byte, error) {
	if ref.Stored == ref.Size {
		return r.AppendStored(dst, ref)
	}
	buffer := buffers.Get().(*[]byte)
	defer buffers.Put(buffer)
	stored, err := r.AppendStored((*buffer)[:0], ref)
	if err != nil {
		return nil, err
	}
	if cap(stored) <= maxKeptBuffer {
		*buffer = stored
	}
	if dst, err = decompress(dst, stored, ref.Size); err != nil {
		return nil, fault.Corrupt(r.Path, ref.Offset, err.Error())
	}
	return dst, nil
}

// AppendPacked appends the value that ref points at, as Pack left it.
func (r Reader) AppendPacked(dst []byte, ref Ref) ([]byte, error) {
	return r.AppendStored(appendHeader(dst, ref), ref)
}

// AppendStored appends the bytes that ref points at, checked but not decompressed.
func (r Reader) AppendStored(dst []byte, ref Ref) ([]byte, error) {
	dst = slices.Grow(dst, int(ref.Stored))
	stored := dst[len(dst):][:ref.Stored]
	switch _, err := r.File.ReadAt(stored, ref.Offset); {
	case errors.Is(err, io.EOF):
		return nil, fault.Corrupt(r.Path, ref.Offset, "the file is cut short")
	case errors.Is(err, fs.ErrNotExist):
		return nil, fault.Corrupt(r.Path, 0, "the file is missing")
	case err != nil:
		return nil, fmt.Errorf("reading %s at offset %d: %w", r.Path, ref.Offset, err)
	case wire.Checksum(0, stored) != ref.Sum:
		return nil, fault.Corrupt(r.Path, ref.Offset, "a value fails its checksum")
	}
	return dst[:len(dst)+len(stored)], nil
}
