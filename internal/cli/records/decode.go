package records

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// bufferBytes is also how far the search for a table's header looks.
const bufferBytes = 256 << 10

const (
	gzipMagic = "\x1f\x8b\x08"
	utf8BOM   = "\xef\xbb\xbf"
)

// The UTF-32 marks come first, because one of them starts with a UTF-16 mark.
var byteOrderMarks = []struct {
	mark     string
	name     string
	encoding encoding.Encoding
}{
	{"\xff\xfe\x00\x00", "UTF-32", utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)},
	{"\x00\x00\xfe\xff", "UTF-32", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)},
	{"\xff\xfe", "UTF-16", unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)},
	{"\xfe\xff", "UTF-16", unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)},
	{utf8BOM, "", unicode.UTF8},
}

var foreignFiles = []struct{ magic, advice string }{
	{"PK\x03\x04", "a zip archive or a workbook; unpack it, or save the sheet as CSV"},
	{"\xd0\xcf\x11\xe0", "an Excel workbook; save the sheet as CSV"},
	{"\x28\xb5\x2f\xfd", "compressed with zstd; pipe it through zstd -dc"},
	{"\xfd7zXZ\x00", "compressed with xz; pipe it through xz -dc"},
	{"BZh91AY&SY", "compressed with bzip2; pipe it through bzip2 -dc"},
	{"PAR1\x15", "a Parquet file; convert it to CSV or JSON Lines"},
	{"SQLite format 3\x00", "an SQLite database; export the table as CSV"},
	{"TamisBak", "a backup; tamis restore makes a store of it"},
}

// decode undoes compression and turns the text into UTF-8. It returns the name
// of the encoding that it converts from, if it converts.
func decode(src io.Reader, opts *Options) (in *bufio.Reader, convertedFrom string, err error) {
	in = bufio.NewReaderSize(src, bufferBytes)
	head, err := peekHead(in, opts.Streaming)
	if err != nil {
		return nil, "", err
	}
	if hasPrefix(head, gzipMagic) {
		unzipped, err := gzip.NewReader(in)
		if err != nil {
			return nil, "", damagedGzip(err)
		}
		in = bufio.NewReaderSize(gzipReader{unzipped}, bufferBytes)
		if head, err = peekHead(in, opts.Streaming); err != nil {
			return nil, "", err
		}
	}
	if opts.Raw {
		return in, "", nil
	}
	if advice := foreignFile(head); advice != "" {
		return nil, "", errors.New("this is " + advice)
	}
	enc, err := encodingNamed(opts.Encoding)
	if err != nil {
		return nil, "", err
	}
	convertedFrom = opts.Encoding
	marked := false
	for _, bom := range byteOrderMarks {
		if marked = hasPrefix(head, bom.mark); marked {
			enc, convertedFrom = bom.encoding, bom.name
			_, _ = in.Discard(len(bom.mark)) // already buffered
			break
		}
	}
	if enc != unicode.UTF8 {
		return bufio.NewReaderSize(enc.NewDecoder().Reader(in), bufferBytes), convertedFrom, nil
	}
	if name := unmarkedUTF16(head); name != "" && !marked {
		return nil, "", fmt.Errorf("this looks like UTF-16 without a byte-order mark; confirm with --encoding %s, or take the bytes as they are with --raw", name)
	}
	return in, "", nil
}

// peekHead returns the first bytes. If streaming, it waits for more than have
// arrived only if they may begin a mark.
func peekHead(in *bufio.Reader, streaming bool) ([]byte, error) {
	head, err := in.Peek(1)
	if err == nil && !streaming {
		_, err = in.Peek(bufferBytes)
	} else if err == nil && (head[0] < ' ' || head[0] >= 0xef) {
		_, err = in.Peek(4)
	}
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	return in.Peek(in.Buffered())
}

func hasPrefix(b []byte, prefix string) bool { return bytes.HasPrefix(b, []byte(prefix)) }

func foreignFile(head []byte) (advice string) {
	for _, f := range foreignFiles {
		if hasPrefix(head, f.magic) {
			return f.advice
		}
	}
	return ""
}

func unmarkedUTF16(head []byte) (name string) {
	switch {
	case len(head) < 4:
	case head[0] != 0 && head[1] == 0 && head[2] != 0 && head[3] == 0:
		return "utf-16le"
	case head[0] == 0 && head[1] != 0 && head[2] == 0 && head[3] != 0:
		return "utf-16be"
	}
	return ""
}

// windowsNames are code pages that neither index knows by their number.
var windowsNames = map[string]string{
	"cp874": "windows-874", "cp932": "shift_jis", "cp949": "euc-kr", "cp950": "big5", "cp65001": "utf-8",
}

func encodingNamed(name string) (encoding.Encoding, error) {
	if name == "" {
		return unicode.UTF8, nil
	}
	if known, ok := windowsNames[strings.ToLower(name)]; ok {
		name = known
	}
	if enc, err := htmlindex.Get(name); err == nil && enc != encoding.Replacement {
		return enc, nil
	}
	if enc, err := ianaindex.IANA.Encoding(name); err == nil && enc != nil {
		return enc, nil
	}
	return nil, fmt.Errorf("unknown --encoding %q; use a name such as windows-1252, cp850, shift_jis or utf-16le", name)
}

// gzipReader says what its errors mean: "unexpected EOF" alone does not.
type gzipReader struct{ r *gzip.Reader }

func (g gzipReader) Read(p []byte) (int, error) {
	n, err := g.r.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = damagedGzip(err)
	}
	return n, err
}

func damagedGzip(err error) error {
	return fmt.Errorf("the gzip data is damaged or cut short: %w", err)
}
