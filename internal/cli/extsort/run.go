package extsort

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash"
	"hash/crc32"
	"io"
	"math"
	"os"
	"slices"
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// A run is a temporary file of sorted records.
type run struct {
	file     *os.File
	size     int64
	checksum uint32
	merges   int // how many its records have been through
}

// writeRun merges the sources into a new run.
func writeRun(ctx context.Context, dir string, sources []source) (*run, error) {
	f, err := os.CreateTemp(dir, "run-")
	if err != nil {
		return nil, err
	}
	// Where an open file can lose its name, not even a kill leaves it behind.
	_ = os.Remove(f.Name())
	r := &run{file: f}
	sum := crc32.New(castagnoli)
	w := bufio.NewWriterSize(io.MultiWriter(f, sum), 128<<10)
	var start []byte
	err = merge(ctx, sources, func(rec Record) error {
		start = append(appendHeader(start[:0], rec), rec.Key...)
		r.size += int64(len(start) + len(rec.Value))
		_, _ = w.Write(start) // the next write repeats any error
		_, err := w.Write(rec.Value)
		return err
	})
	if err = cmp.Or(err, w.Flush()); err != nil {
		closeRuns([]*run{r})
		return nil, err
	}
	r.checksum = sum.Sum32()
	return r, nil
}

func closeRuns(runs []*run) {
	for _, r := range runs {
		r.file.Close()
		os.Remove(r.file.Name())
	}
}

type runReader struct {
	run     *run
	in      *bufio.Reader
	sum     hash.Hash32
	current Record
	unread  int // bytes of the current value
}

func (r *run) reader(bufferBytes int) source {
	sum := crc32.New(castagnoli)
	in := io.TeeReader(io.NewSectionReader(r.file, 0, r.size), sum)
	return &runReader{run: r, sum: sum, in: bufio.NewReaderSize(in, max(bufferBytes, 4096))}
}

func (r *runReader) next() (key []byte, ok bool, err error) {
	if _, err := r.in.Discard(r.unread); err != nil {
		return nil, false, r.failed(err)
	}
	header, err := r.in.Peek(maxHeaderBytes)
	if err != nil && err != io.EOF {
		return nil, false, r.failed(err)
	}
	if len(header) == 0 && r.sum.Sum32() == r.run.checksum {
		return nil, false, nil
	}
	keyLen, valueLen, tag, n := parseHeader(header)
	if n == 0 || max(keyLen, valueLen) > uint64(min(r.run.size, math.MaxInt)) {
		return nil, false, r.failed(errors.New("it is not as it was written"))
	}
	_, _ = r.in.Discard(n) // already buffered
	key = slices.Grow(r.current.Key[:0], int(keyLen))[:keyLen]
	if _, err := io.ReadFull(r.in, key); err != nil {
		return nil, false, r.failed(err)
	}
	r.current, r.unread = Record{Key: key, Tag: tag}, int(valueLen)
	return key, true, nil
}

func (r *runReader) record() (rec Record, err error) {
	rec = r.current
	if r.unread <= r.in.Size() {
		rec.Value, err = r.in.Peek(r.unread)
	} else {
		rec.Value, r.unread = make([]byte, r.unread), 0
		_, err = io.ReadFull(r.in, rec.Value)
	}
	if err != nil {
		return Record{}, r.failed(err)
	}
	return rec, nil
}

func (r *runReader) failed(err error) error {
	return fmt.Errorf("reading back the temporary file %s: %w", r.run.file.Name(), err)
}
