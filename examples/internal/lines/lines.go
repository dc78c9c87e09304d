// Package lines reads and writes the examples' streams of lines.
package lines

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"

	"golang.org/x/text/encoding/unicode"

	"github.com/tamisdb/tamis/internal/cli/term"
)

// MaxBytes limits a line, so that input without line ends cannot exhaust memory.
const MaxBytes = 64 << 20

const bufferBytes = 256 << 10

// Read passes the lines of r to use, in batches of as many as have arrived: a
// file gives large batches, and a slow stream is not held up. Lines lose their
// LF or CRLF, and are the caller's to keep. A byte-order mark is dropped, and
// after one UTF-16 becomes UTF-8. Other bytes pass unchanged.
func Read(r io.Reader, use func(batch [][]byte) error) error {
	in, err := decode(bufio.NewReaderSize(r, bufferBytes))
	for number := 1; err == nil; {
		var batch [][]byte
		for more := true; more && err == nil; more = hasLine(in) {
			var line []byte
			if line, err = readLine(in, number); err == nil {
				batch = append(batch, line)
				number++
			}
		}
		if len(batch) > 0 {
			if err := use(batch); err != nil {
				return err
			}
		}
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

func decode(in *bufio.Reader) (*bufio.Reader, error) {
	// Waiting for three bytes at once would hold up a short first line.
	if first, err := in.Peek(1); err != nil || first[0] < 0xEF {
		return in, err
	}
	switch mark, err := in.Peek(3); {
	case err != nil && !errors.Is(err, io.EOF):
		return nil, err
	case string(mark) == "\xEF\xBB\xBF":
		_, err = in.Discard(len(mark))
		return in, err
	case bytes.HasPrefix(mark, []byte("\xFF\xFE")), bytes.HasPrefix(mark, []byte("\xFE\xFF")):
		return bufio.NewReader(unicode.UTF16(unicode.LittleEndian, unicode.ExpectBOM).NewDecoder().Reader(in)), nil
	}
	return in, nil
}

// hasLine reports whether a whole line can be read without waiting.
func hasLine(in *bufio.Reader) bool {
	buffered, _ := in.Peek(in.Buffered()) // cannot fail
	return bytes.IndexByte(buffered, '\n') >= 0
}

func readLine(in *bufio.Reader, number int) ([]byte, error) {
	var line []byte
	for {
		part, err := in.ReadSlice('\n')
		line = append(line, part...)
		text := bytes.TrimSuffix(bytes.TrimSuffix(line, []byte("\n")), []byte("\r"))
		switch {
		case len(text) > MaxBytes:
			return nil, fmt.Errorf("line %d is longer than %d MiB; lines must end in LF or CRLF", number, MaxBytes>>20)
		case err == nil, errors.Is(err, io.EOF) && len(line) > 0:
			return text, nil
		case !errors.Is(err, bufio.ErrBufferFull):
			return nil, err
		}
	}
}

// Write writes lines to w, each with an LF. On a terminal it escapes control characters.
func Write(w io.Writer, lines [][]byte) error {
	if len(lines) == 0 {
		return nil
	}
	if term.IsTerminal(w) {
		w = term.NewSafeWriter(w) // after a final LF it holds nothing back
	}
	_, err := w.Write(append(bytes.Join(lines, []byte("\n")), '\n'))
	return err
}
