package records

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/tamisdb/tamis/internal/cli/term"
)

// A Record is one row. Its slices are valid until the next call of Next.
type Record struct {
	Key, Value []byte
	Expires    time.Time // zero is never
	Line       int64     // where the row starts, from 1
	Text       []byte    // the whole row, without its line end; spoilt if Value was decoded from 1 MiB or more
	SameRow    bool      // the row has several keys, and this is not its first
}

// A parser knows one format.
type parser interface {
	watcher
	// parse fills in rec from rec.Text, or reports that the row is blank.
	parse(rec *Record) (blank bool, err error)
	// keySource says where in its line the key just parsed was, as in "column 2".
	keySource() string
	// finish adds the notes that only the end of the file can give.
	finish()
}

// A rowSource cuts a file into rows.
type rowSource interface {
	next(w watcher) ([]byte, error)
}

// A Reader reads the records of one file.
type Reader struct {
	name   string // escaped, for messages
	opts   Options
	source countingReader
	file   *os.File // nil unless Open opened it
	size   int64

	scanner scanner
	rows    rowSource // the scanner, or a JSON document on top of it
	parser  parser
	table   *tableParser // the parser, if it is one
	record  Record
	header  []byte

	convertedFrom string // the file's encoding, if not UTF-8
	trimmed       int64  // fields that had spaces around them
	notes         []string
	firstKey      string
	totals        totalsRow
	finished      bool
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
	opts.Format = cmp.Or(opts.Format, FormatOf(name))
	r := &Reader{name: term.Name(name), opts: opts, source: countingReader{r: src}}
	if f, ok := src.(*os.File); ok {
		if info, err := f.Stat(); err == nil && info.IsDir() {
			return nil, fmt.Errorf("%s is a directory, not a file of keys", r.name)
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
	head, err := r.peekStart()
	if err != nil {
		return err
	}
	if opts.Format == Auto {
		opts.Format = r.guessFormat(head)
	}
	r.rows = &r.scanner
	switch {
	case opts.Format == CSV || opts.Format == TSV:
		r.table, err = newTableParser(r)
		r.parser = r.table
	case opts.describesTable():
		err = fmt.Errorf("--delimiter, --header, --no-header and --no-quotes are for csv and tsv, not %s; --skip-lines drops a heading", opts.Format)
	case opts.Format == JSONL:
		p := newJSONParser(r)
		if p.inDocument = documentStart.Match(skipLeadingComments(head, opts.Comment)); p.inDocument {
			r.rows = &document{scanner: &r.scanner}
		}
		r.parser = p
	case opts.choosesColumns():
		err = fmt.Errorf("the format %s has no columns to choose; for a table, use --format csv", opts.Format)
	case opts.Format == LDB:
		r.parser = &ldbParser{r: r}
	default:
		r.parser = &lineParser{r: r}
		r.scanner.lfOnly = opts.Raw
	}
	// Set last, because a table's header may be in a comment.
	r.scanner.comment = opts.Comment
	return err
}

// Next returns the next record, or io.EOF after the last.
func (r *Reader) Next() (Record, error) {
	rec := &r.record
	var err error
	if r.table != nil && r.table.nextKey > 0 {
		err = r.table.anotherKey(rec)
	} else {
		err = r.nextRow(rec)
	}
	if err == nil {
		err = r.checkSizes(rec)
	}
	if errors.Is(err, io.EOF) {
		r.finish()
	}
	if err != nil {
		return Record{}, r.locate(err)
	}
	r.watch(rec)
	return *rec, nil
}

// nextRow reads the next row that is not blank.
func (r *Reader) nextRow(rec *Record) error {
	for {
		*rec = Record{} // it may be all that keeps a long row in memory
		text, err := r.rows.next(r.parser)
		if err != nil {
			return err
		}
		*rec = Record{Line: r.scanner.first, Text: text}
		switch blank, err := r.parser.parse(rec); {
		case err != nil:
			return r.suggestComment(err, text)
		case blank:
			continue
		case r.opts.WholeRow:
			rec.Value = rec.Text
			return r.checkText(rec.Text)
		}
		return nil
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
