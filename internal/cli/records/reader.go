package records

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"time"

	"github.com/tamisdb/tamis/internal/cli/term"
)

// A Record is one row. Its slices are valid until the next call of Next.
type Record struct {
	Key, Value []byte
	Expires    time.Time // zero is never
	Line       int64     // where the row starts, from 1
	Text       []byte    // the whole row, without its line end
}

// A parser knows one format.
type parser interface {
	watcher
	// parse fills in rec from rec.Text, or reports that the row is blank.
	parse(rec *Record) (blank bool, err error)
}

// A Reader reads the records of one file.
type Reader struct {
	name   string
	opts   Options
	source countingReader
	file   *os.File // nil unless Open opened it
	size   int64

	scanner scanner
	parser  parser
	record  Record
	header  []byte

	convertedFrom string // the file's encoding, if not UTF-8
	trimmed       int64  // fields that had spaces around them
	notes         []string
}

// Open reads the file at path, or stdin if path is "-".
func Open(path string, stdin io.Reader, opts Options) (*Reader, error) {
	if path == "-" {
		return NewReader(stdin, "standard input", opts)
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	r, err := NewReader(f, path, opts)
	if err != nil {
		f.Close()
		return nil, err
	}
	r.file = f
	return r, nil
}

// NewReader reads src. The name appears in errors, and its extension may
// choose the format.
func NewReader(src io.Reader, name string, opts Options) (*Reader, error) {
	if err := opts.validate(); err != nil {
		return nil, err
	}
	r := &Reader{name: name, opts: opts, source: countingReader{r: src}}
	if f, ok := src.(*os.File); ok {
		if info, err := f.Stat(); err == nil && info.IsDir() {
			return nil, fmt.Errorf("%s is a directory, not a file of keys", name)
		} else if err == nil && info.Mode().IsRegular() {
			r.size = info.Size()
		}
	}
	if err := r.start(); err != nil {
		r.scanner.row.close()
		return nil, r.locate(err)
	}
	return r, nil
}

func (r *Reader) start() error {
	opts := &r.opts
	in, convertedFrom, err := decode(&r.source, opts)
	if err != nil {
		return err
	}
	r.convertedFrom = convertedFrom
	r.scanner = scanner{in: in, limit: opts.rowLimit()}
	for range opts.SkipLines {
		if _, err := r.scanner.next(singleLine{}); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err
		}
	}
	head, err := peekHead(in, opts.Streaming)
	if err != nil {
		return err
	}
	if opts.Format = cmp.Or(opts.Format, FormatOf(r.name)); opts.Format == Auto {
		opts.Format = r.guessFormat(head)
	}
	switch {
	case opts.Format == CSV || opts.Format == TSV:
		r.parser, err = newTableParser(r)
	case opts.describesTable():
		err = fmt.Errorf("--delimiter, --header, --no-header and --no-quotes are for csv and tsv, not %s; --skip-lines drops a heading", opts.Format)
	case opts.Format == JSONL:
		r.parser = newJSONParser(r)
	case opts.choosesColumns():
		err = fmt.Errorf("the format %s has no columns to choose; for a table, use --format csv", opts.Format)
	case opts.Format == LDB:
		r.parser = &ldbParser{r: r}
	default:
		r.parser = &lineParser{r: r}
		r.scanner.lfOnly = opts.Raw
	}
	return err
}

// The first few lines are examined, so that a dump under a comment is refused
// for the comment, and not quietly taken for a list of keys.
const firstLines = `^(?:[^\r\n]*[\r\n]+){0,4}?`

var (
	ldbStart   = regexp.MustCompile(firstLines + `(0x[[:xdigit:]]* (==>|:) 0x|Keys in range: 0\s*$)`)
	jsonStart  = regexp.MustCompile(firstLines + `[\s\[]*\{\s*"`)
	tableStart = regexp.MustCompile(firstLines + `(?i)"?key"? *[,;\t] *"?value\b`)
	separated  = regexp.MustCompile(`[^\r\n]*(?:[,;\t]|==>)[^\r\n]*`)
)

func (r *Reader) guessFormat(head []byte) Format {
	head = bytes.TrimSpace(head)
	switch {
	case r.opts.describesTable():
		return CSV
	case r.opts.Raw && !r.opts.choosesColumns():
		return Lines
	case jsonStart.Match(head) && !tableStart.Match(head):
		return JSONL
	case r.opts.choosesColumns() || tableStart.Match(head):
		return CSV
	case ldbStart.Match(head):
		return LDB
	}
	if line := separated.Find(head[:min(len(head), 4096)]); line != nil {
		r.note("each whole line is taken as a key, such as %s; for a table, choose a column with --key, or confirm with --format lines", term.Quote(line))
	}
	return Lines
}

// Next returns the next record, or io.EOF after the last.
func (r *Reader) Next() (Record, error) {
	for {
		text, err := r.scanner.next(r.parser)
		if err != nil {
			return Record{}, r.locate(err)
		}
		rec := &r.record
		*rec = Record{Line: r.scanner.first, Text: text}
		blank, err := r.parser.parse(rec)
		if err == nil && blank {
			continue
		}
		if err == nil && r.opts.WholeRow {
			rec.Value, err = text, r.checkText(text)
		}
		if err == nil {
			err = r.checkSizes(rec)
		}
		if err != nil {
			return Record{}, r.locate(err)
		}
		return *rec, nil
	}
}

func (r *Reader) checkSizes(rec *Record) error {
	if l := r.opts.keyLimit(); len(rec.Key) > l.bytes {
		return l.exceeded()
	}
	if l := r.opts.valueLimit(); len(rec.Value) > l.bytes {
		return l.exceeded()
	}
	return nil
}

// locate adds the file to an error, and the line to that of a row.
func (r *Reader) locate(err error) error {
	if errors.Is(err, io.EOF) {
		return err
	}
	if row := (*RowError)(nil); errors.As(err, &row) {
		row.File, row.Line = r.name, cmp.Or(row.Line, r.scanner.first)
		return row
	}
	return fmt.Errorf("%s: %w", r.name, err)
}

func (r *Reader) note(format string, args ...any) {
	r.notes = append(r.notes, r.name+": "+fmt.Sprintf(format, args...))
}

// Notes returns what the reader has so far assumed or left out, for the user
// to see.
func (r *Reader) Notes() []string {
	notes := slices.Clone(r.notes)
	if r.trimmed > 0 {
		notes = append(notes, fmt.Sprintf("%s: removed the spaces around %s; --raw keeps them", r.name, term.Plural(r.trimmed, "field")))
	}
	return notes
}

// Header returns the text of a table's header row, or nil.
func (r *Reader) Header() []byte { return r.header }

// Size returns the size of the file, or 0 if it is not known.
func (r *Reader) Size() int64 { return r.size }

// Offset returns how much of Size has been read.
func (r *Reader) Offset() int64 { return r.source.n }

// Close releases the reader, and closes the file if Open opened it.
func (r *Reader) Close() error {
	r.scanner.row.close()
	if r.file == nil {
		return nil
	}
	return r.file.Close()
}

// A countingReader also repeats its first error, which a bufio.Reader reports
// only once: a terminal would otherwise be read again after its end of input.
type countingReader struct {
	r   io.Reader
	n   int64
	err error
}

func (c *countingReader) Read(p []byte) (n int, err error) {
	if c.err == nil {
		n, c.err = c.r.Read(p)
		c.n += int64(n)
	}
	return n, c.err
}
