package records

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime/debug"
)

// A watcher follows a row as it streams past, so that the row can be refused
// before it is whole.
type watcher interface {
	// begin starts a row.
	begin()
	// feed takes the next piece, which starts at the given offset in the row.
	// After an error it is still fed the rest of the row.
	feed(piece []byte, offset int) error
	// open reports whether a line end at this point is part of the row.
	open() bool
}

// A scanner cuts text into rows at LF, CRLF or CR.
type scanner struct {
	in      *bufio.Reader
	lfOnly  bool   // CR is an ordinary byte
	comment string // starts the lines to pass over; empty if there are none
	limit   limit

	first int64 // the line on which the current row starts
	ended int64 // line ends passed
	row   rowBuffer

	// afterCR spares a look ahead for the LF of a CRLF, which would block on a pipe.
	afterCR bool
	// refused is set while the rest of a refused row is still unread.
	refused bool
	// unended is set once a row has ended with the file, and not with a line end.
	unended bool
}

// next returns the next row without its line end, valid until the next call.
func (s *scanner) next(w watcher) ([]byte, error) {
	if s.refused {
		if err := s.scan(w); err != nil && !errors.Is(err, io.EOF) {
			return nil, err
		}
		s.refused = false
	}
	if err := s.skipComments(); err != nil {
		return nil, err
	}
	s.beginRow(w)
	if err := s.scan(w); err != nil {
		return nil, err
	}
	return s.row.bytes()
}

func (s *scanner) beginRow(w watcher) {
	s.first = s.ended + 1
	s.row.reset()
	w.begin()
}

// skipComments drops comment lines as it does the rest of a refused row, so
// that neither their length nor a quote in them matters.
func (s *scanner) skipComments() (err error) {
	for err == nil && s.startsWith(s.comment) {
		s.row.reset()
		s.refused = true
		err = s.scan(singleLine{})
		s.refused = false
	}
	return err
}

// startsWith reports whether the next line starts with the marker, after any
// spaces. It never waits for input beyond that line.
func (s *scanner) startsWith(marker string) bool {
	for i, matched := 0, 0; marker != ""; i++ {
		buf, err := s.in.Peek(i + 1)
		switch {
		case err != nil: // the scan that follows meets it again
			return false
		case buf[i] == marker[matched]:
			if matched++; matched == len(marker) {
				return true
			}
		case matched == 0 && (buf[i] == ' ' || i == 0 && s.afterCR && buf[i] == '\n'):
		default:
			return false
		}
	}
	return false
}

// scan reads to the end of the row.
func (s *scanner) scan(w watcher) error {
	for {
		// A short window keeps the search for LF short in a file that has none.
		const window = 2048
		buf, err := s.in.Peek(max(1, min(window, s.in.Buffered())))
		switch {
		case errors.Is(err, io.EOF) && w.open():
			return fmt.Errorf("line %d opens a quote that is never closed; if quotes are ordinary characters, use --no-quotes", s.first)
		case errors.Is(err, io.EOF) && s.row.size > 0:
			s.unended = true
			return nil
		case err != nil:
			return err
		}
		n := s.lineEnd(buf)
		if n > 0 {
			s.afterCR = false
			if err := s.take(w, buf[:n]); err != nil {
				return err
			}
		}
		if n == len(buf) {
			continue
		}
		secondHalf := s.afterCR && buf[n] == '\n'
		s.afterCR = buf[n] == '\r'
		if !secondHalf {
			s.ended++
		}
		if w.open() {
			if err := s.take(w, buf[n:n+1]); err != nil {
				return err
			}
			continue
		}
		_, _ = s.in.Discard(1) // already buffered
		if !secondHalf {
			return nil
		}
	}
}

func (s *scanner) lineEnd(buf []byte) int {
	if i := bytes.IndexByte(buf, '\n'); i >= 0 {
		buf = buf[:i]
	}
	if !s.lfOnly {
		if i := bytes.IndexByte(buf, '\r'); i >= 0 {
			return i
		}
	}
	return len(buf)
}

// take moves buffered bytes into the row.
func (s *scanner) take(w watcher, piece []byte) error {
	_, _ = s.in.Discard(len(piece)) // already buffered, and valid until the next Peek
	err := w.feed(piece, s.row.size)
	if s.refused {
		return nil
	}
	if err == nil && s.row.size+len(piece) > s.limit.bytes {
		err = s.limit.exceeded()
	}
	if err != nil {
		s.refused = true
		return err
	}
	return s.row.append(piece)
}

// A rowBuffer collects one row. A long row waits in a temporary file until its
// end shows that it is within the limits, and is then read into memory of the
// exact size.
type rowBuffer struct {
	size    int
	tail    []byte // the part that is not in the file
	file    *os.File
	spilled int
}

const (
	spillBytes   = 4 << 20
	hugeRowBytes = 32 << 20
)

func (b *rowBuffer) reset() { b.size, b.spilled, b.tail = 0, 0, b.tail[:0] }

func (b *rowBuffer) append(piece []byte) (err error) {
	b.tail = append(b.tail, piece...)
	b.size += len(piece)
	if len(b.tail) < spillBytes {
		return nil
	}
	if b.file == nil {
		if b.file, err = os.CreateTemp("", "tamis-row-"); err != nil {
			return fmt.Errorf("a long row needs a temporary file: %w", err)
		}
		// Where an open file can lose its name, not even a kill leaves it behind.
		_ = os.Remove(b.file.Name())
	}
	if _, err := b.file.WriteAt(b.tail, int64(b.spilled)); err != nil {
		return fmt.Errorf("a long row needs a temporary file: %w", err)
	}
	b.spilled, b.tail = b.size, b.tail[:0]
	return nil
}

func (b *rowBuffer) bytes() ([]byte, error) {
	if b.spilled == 0 {
		return b.tail, nil
	}
	if b.size >= hugeRowBytes {
		debug.FreeOSMemory() // the collector would get to the last such row only after this one is in
	}
	row := make([]byte, b.size)
	copy(row[b.spilled:], b.tail)
	_, err := b.file.ReadAt(row[:b.spilled], 0)
	return row, err
}

func (b *rowBuffer) close() {
	if b.file != nil {
		b.file.Close()
		os.Remove(b.file.Name())
		b.file = nil
	}
}
