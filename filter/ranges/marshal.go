package ranges

import (
	"bytes"
	"io"

	"github.com/tamisdb/tamis/filter/internal/stdenc"
)

// encoding returns the bytes of f, which the zero value has yet to be given.
func (f *Filter) encoding() []byte {
	if f.data == nil {
		return appendTail(nil, 0, nil, 0, 0)
	}
	return f.data
}

// AppendBinary appends the encoding that Load reads. The error is nil.
func (f *Filter) AppendBinary(dst []byte) ([]byte, error) { return append(dst, f.encoding()...), nil }

// The Marshal methods take values, or package json would write {} for a field
// that is not a pointer.

// MarshalBinary returns the encoding that Load reads.
func (f Filter) MarshalBinary() ([]byte, error) { return f.AppendBinary(nil) }

// MarshalText returns the encoding in base64, which is also its form in JSON.
func (f Filter) MarshalText() ([]byte, error) { return stdenc.MarshalText(&f) }

// WriteTo writes the encoding to w. It makes a copy of it in memory first.
func (f *Filter) WriteTo(w io.Writer) (int64, error) { return stdenc.WriteTo(w, f) }

// UnmarshalBinary replaces f by what Load returns for a copy of data. It works
// on the zero value too, and changes nothing if it fails. Nothing else may use f
// meanwhile.
func (f *Filter) UnmarshalBinary(data []byte) error {
	loaded, err := Load(bytes.Clone(data))
	if err == nil {
		*f = *loaded
	}
	return err
}

// UnmarshalText is UnmarshalBinary for the result of MarshalText.
func (f *Filter) UnmarshalText(text []byte) error {
	return stdenc.UnmarshalText(text, f.UnmarshalBinary)
}

// ReadFrom is UnmarshalBinary for all that r holds, up to its end.
func (f *Filter) ReadFrom(r io.Reader) (int64, error) { return stdenc.ReadFrom(r, f.UnmarshalBinary) }
