// Package backup writes and reads the files of a store as one stream.
//
// After a header come records. Each has a checksum that starts from the one before,
// so none can be changed, dropped or moved. A file is known by its kind and number,
// never by a name, so no stream can lead outside the directory that it is read into.
// docs/format.md has the layout.
package backup

import (
	"bufio"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/tamisdb/tamis/internal/fault"
	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/wire"
)

// Version is the format that this release writes.
const Version = 1

const (
	magic          = "TamisBak"
	recordHeader   = 5 // type and length
	maxRecordBytes = 1 << 20

	// Name stands for the stream in errors.
	Name = "backup stream"
)

// The types of record.
const (
	fileRecord     = 1 // starts a numbered file
	manifestRecord = 2 // starts the manifest, which comes last
	dataRecord     = 3 // the next bytes of either
	endRecord      = 4
)

// kinds gives the extension for the kind of file in a fileRecord.
var kinds = []string{manifest.TableExt, manifest.ValuesExt, manifest.DeletedExt, manifest.LogExt}

// Writer writes a stream: Start and Write for each file, and then Finish.
type Writer struct {
	w   *bufio.Writer
	sum uint32

	files, fileBytes int64
}

// NewWriter writes the header of a stream to w, at once.
func NewWriter(w io.Writer) (*Writer, error) {
	header := binary.LittleEndian.AppendUint32([]byte(magic), Version)
	sum := wire.Checksum(0, header)
	_, err := w.Write(binary.LittleEndian.AppendUint32(header, sum))
	return &Writer{w: bufio.NewWriter(w), sum: sum}, err
}

func (w *Writer) record(kind byte, payload []byte) error {
	header := binary.LittleEndian.AppendUint32([]byte{kind}, uint32(len(payload)))
	w.sum = wire.Checksum(wire.Checksum(w.sum, header), payload)
	_, _ = w.w.Write(header) // the buffer keeps an error for the last write to return
	_, _ = w.w.Write(payload)
	_, err := w.w.Write(binary.LittleEndian.AppendUint32(header[:0], w.sum))
	return err
}

// Start begins a numbered file.
func (w *Writer) Start(number uint64, ext string) error {
	w.files++
	return w.record(fileRecord, binary.LittleEndian.AppendUint64([]byte{byte(slices.Index(kinds, ext))}, number))
}

// Write appends to the file that was started last.
func (w *Writer) Write(data []byte) (int, error) {
	for part := range slices.Chunk(data, maxRecordBytes) {
		if err := w.record(dataRecord, part); err != nil {
			return 0, err
		}
	}
	w.fileBytes += int64(len(data))
	return len(data), nil
}

// Finish writes the manifest and ends the stream.
func (w *Writer) Finish(state *manifest.State) error {
	data := state.Encode()
	if w.files > maxFiles || int64(len(data)) > manifestLimit(w.fileBytes) {
		return fmt.Errorf("a store of %d files and a manifest of %d bytes is %w for a stream; compact it first", w.files, len(data), fault.ErrTooLarge)
	}
	err := w.record(manifestRecord, nil)
	if err == nil {
		_, err = w.Write(data)
	}
	return cmp.Or(err, w.record(endRecord, nil), w.w.Flush())
}

// A reader has the last record that it read and checked.
type reader struct {
	ctx     context.Context
	r       *bufio.Reader
	sum     uint32
	offset  int64 // of the next record
	kind    byte
	payload []byte

	fileBytes int64 // of the files so far
}

func (r *reader) corrupt(reason string) error { return fault.Corrupt(Name, r.offset, reason) }

func (r *reader) fill(b []byte) error {
	if r.ctx.Err() != nil {
		return context.Cause(r.ctx)
	}
	_, err := io.ReadFull(r.r, b)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return r.corrupt("the stream is cut short")
	}
	return err
}

func (r *reader) readHeader() error {
	header := make([]byte, len(magic)+8)
	err := r.fill(header)
	if err != nil && !errors.Is(err, fault.ErrCorrupt) {
		return err
	}
	if string(header[:len(magic)]) != magic {
		return r.corrupt("this is not a Tamis backup, or it is empty, or still compressed")
	}
	if r.sum = wire.Checksum(0, header[:len(magic)+4]); err != nil || r.sum != binary.LittleEndian.Uint32(header[len(magic)+4:]) {
		return r.corrupt("the header is cut short or fails its checksum")
	}
	if version := binary.LittleEndian.Uint32(header[len(magic):]); version > Version {
		return fault.NewerFormat(Name, "backup format", version, Version)
	}
	r.offset = int64(len(header))
	return nil
}

func (r *reader) next() error {
	var header [recordHeader]byte
	if err := r.fill(header[:]); err != nil {
		return err
	}
	size := binary.LittleEndian.Uint32(header[1:])
	if size > maxRecordBytes {
		return r.corrupt("a record has an impossible length")
	}
	data := slices.Grow(r.payload[:0], int(size)+4)[:size+4]
	if err := r.fill(data); err != nil {
		return err
	}
	r.kind, r.payload = header[0], data[:size]
	if r.sum = wire.Checksum(wire.Checksum(r.sum, header[:]), r.payload); r.sum != binary.LittleEndian.Uint32(data[size:]) {
		return r.corrupt("a record fails its checksum")
	}
	r.offset += recordHeader + int64(len(data))
	return nil
}

// copyData writes out the data records that follow, and stops at another record.
func (r *reader) copyData(w io.Writer, limit int64) (size int64, err error) {
	for err = r.next(); err == nil && r.kind == dataRecord; err = r.next() {
		if size += int64(len(r.payload)); size > limit {
			return 0, r.corrupt("a file is impossibly large")
		}
		if _, err := w.Write(r.payload); err != nil {
			return 0, err
		}
	}
	return size, err
}
