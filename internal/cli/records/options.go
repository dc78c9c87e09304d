// Package records reads and writes keys and values in the files that people
// have: lists of keys, tables, JSON Lines and arrays, and RocksDB's ldb dumps.
//
// The reader accepts what a file marks about itself, such as compression or a
// byte-order mark. Where a file is ambiguous it stops with an error that names
// the flag that settles it; Options.AddFlags defines those flags. The writer
// refuses a record that the reader would not give back unchanged.
package records

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/tamisdb/tamis/internal/store/entry"
)

// A Format is a layout of records in a file. It is a pflag.Value.
type Format string

// The formats. Auto chooses by the file's name, then by its first lines.
const (
	Auto  Format = ""
	Lines Format = "lines"
	CSV   Format = "csv"
	TSV   Format = "tsv"
	JSONL Format = "jsonl"
	LDB   Format = "ldb"
)

// FormatNames lists the names that Format.Set accepts.
func FormatNames() []string { return []string{"lines", "csv", "tsv", "jsonl", "ldb"} }

// Set parses a format's name.
func (f *Format) Set(name string) error {
	name = strings.ToLower(name)
	if !slices.Contains(FormatNames(), name) {
		return fmt.Errorf("want one of %s", strings.Join(FormatNames(), ", "))
	}
	*f = Format(name)
	return nil
}

func (f Format) String() string { return string(f) }

// Type names the value in a command's help.
func (Format) Type() string { return "format" }

func (f Format) delimiter() byte {
	if f == TSV {
		return '\t'
	}
	return ','
}

// FormatOf returns the format that a file's extension stands for, or Auto.
func FormatOf(path string) Format {
	switch filepath.Ext(strings.TrimSuffix(strings.ToLower(path), ".gz")) {
	case ".csv":
		return CSV
	case ".tsv", ".tab":
		return TSV
	case ".jsonl", ".ndjson", ".json":
		return JSONL
	case ".ldb":
		return LDB
	}
	return Auto
}

// Options say how to read a file. The zero value reads keys alone and works
// the rest out from the file.
type Options struct {
	Format    Format
	Key       string // a column's name or number from 1, or a JSON member; default "key"
	Encoding  string // of a file without a byte-order mark; default UTF-8
	Delimiter string // between columns, or "blanks"; default whichever of , ; | and tab fits
	Comment   string // starts a line that is passed over
	Header    bool   // the table starts with column names
	NoHeader  bool   // the table starts with data
	NoQuotes  bool   // quotes in a table are ordinary characters
	SkipLines int    // lines to ignore at the top
	Raw       bool   // no decoding, no trimming; an empty line is the empty key
	Hex       bool   // keys and values are written in hexadecimal

	// AcceptLastLine reads the last line of a dump even if it has no line end.
	AcceptLastLine bool

	// Streaming guesses the format from what has arrived, not from a full buffer,
	// so that each line of a pipe can be answered as it comes.
	Streaming bool

	Values   bool   // read values and expiry times too
	Value    string // like Key; default "value", or none if there is no such column
	WholeRow bool   // the value is the text of the row

	maxValueBytes int // replaces the store's limit in tests
}

// AddFlags defines the flags for reading keys.
func (o *Options) AddFlags(flags *pflag.FlagSet) {
	flags.Var(&o.Format, "format", "lines, csv, tsv, jsonl or ldb (default: by the file's name and first lines)")
	flags.StringVar(&o.Key, "key", "", "the `column` of the keys: a name, or a number from 1 (default \"key\")")
	flags.StringVar(&o.Encoding, "encoding", "", "the `name` of the file's encoding, such as windows-1252 or shift_jis (default UTF-8)")
	flags.StringVar(&o.Delimiter, "delimiter", "", "the `character` between columns, \"tab\", or \"blanks\" for runs of spaces and tabs (default: detected)")
	flags.StringVar(&o.Comment, "comment", "", "pass over comments that start with `text`, such as '#'")
	flags.BoolVar(&o.Header, "header", false, "the first row holds column names")
	flags.BoolVar(&o.NoHeader, "no-header", false, "the first row holds data")
	flags.BoolVar(&o.NoQuotes, "no-quotes", false, "take quotes in a table as ordinary characters")
	flags.IntVar(&o.SkipLines, "skip-lines", 0, "ignore the first `n` lines")
	flags.BoolVar(&o.Raw, "raw", false, "take bytes as they are: no decoding, no trimming")
	flags.BoolVar(&o.Hex, "hex", false, "the file's keys and values are in hexadecimal")
	flags.BoolVar(&o.AcceptLastLine, "accept-last-line", false, "read the last line of an ldb dump even if it has no line end")
}

// AddValueFlags defines the flags that choose the values.
func (o *Options) AddValueFlags(flags *pflag.FlagSet) {
	flags.StringVar(&o.Value, "value", "", "the `column` of the values: a name, or a number from 1 (default \"value\")")
	flags.BoolVar(&o.WholeRow, "whole-row", false, "store the text of each row as its value")
}

func (o *Options) validate() error {
	switch {
	case o.Header && o.NoHeader:
		return errors.New("--header and --no-header contradict each other")
	case o.Raw && o.Encoding != "":
		return errors.New("--raw decodes nothing; leave out --raw or --encoding")
	case o.WholeRow && o.Value != "":
		return errors.New("--whole-row and --value both choose the value; leave out one")
	case o.SkipLines < 0:
		return errors.New("--skip-lines must not be negative")
	case strings.ContainsAny(o.Comment, " \t\r\n"):
		return fmt.Errorf("--comment %q: want the characters that start a comment, without spaces, such as '#'", o.Comment)
	}
	_, err := o.delimiter()
	return err
}

// describesTable reports whether an option is set that only tables have.
func (o *Options) describesTable() bool {
	return o.Delimiter != "" || o.Header || o.NoHeader || o.NoQuotes
}

func (o *Options) choosesColumns() bool { return o.Key != "" || o.Value != "" }

// readsValueField reports whether values come from a field of their own.
func (o *Options) readsValueField() bool { return o.Values && !o.WholeRow }

// blanks stands for the delimiter that is any run of spaces and tabs.
const blanks = 0xff

// delimiter returns 0 if none was given.
func (o *Options) delimiter() (byte, error) {
	switch d := o.Delimiter; {
	case d == "":
		return 0, nil
	case strings.EqualFold(d, "tab") || d == `\t`:
		return '\t', nil
	case slices.Contains([]string{"blanks", "blank", "spaces", "space", "whitespace"}, strings.ToLower(d)):
		return blanks, nil
	case len(d) == 1 && d[0] < 0x80 && !strings.Contains("\"\r\n\x00", d):
		return d[0], nil
	}
	return 0, fmt.Errorf("--delimiter %q: want \"tab\", \"blanks\" or one ASCII character other than a quote or a line end", o.Delimiter)
}

// A limit bounds the decoded size of one part of a row.
type limit struct {
	part  string
	bytes int
}

func (o *Options) keyLimit() limit { return limit{"key", entry.MaxKeyBytes} }

func (o *Options) valueLimit() limit {
	return limit{"value", cmp.Or(o.maxValueBytes, entry.MaxValueBytes)}
}

// rowLimit leaves room for the largest key and value at two characters a byte.
func (o *Options) rowLimit() limit { return limit{"row", 2*o.valueLimit().bytes + 1<<20} }

// padding is what may surround a field within its limit: quotes, spaces, "0x".
const padding = 256

// passedBy reports whether a field of which n characters have been seen is
// sure to be too large. The exact check comes once the field is decoded.
func (l limit) passedBy(n int, hex bool) bool {
	if hex {
		n /= 2
	}
	return n > l.bytes+padding
}
