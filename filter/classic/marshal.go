package classic

import (
	"io"

	"github.com/tamisdb/tamis/filter/internal/stdenc"
)

// The Marshal methods take values, or package json would write {} for a field
// that is not a pointer.

// MarshalBinary returns the encoding that Load reads.
func (f Filter) MarshalBinary() ([]byte, error) { return f.AppendBinary(nil) }

// MarshalText returns the encoding in base64, which is also its form in JSON.
func (f Filter) MarshalText() ([]byte, error) { return stdenc.MarshalText(&f) }

// WriteTo writes the encoding to w. It makes the whole of it in memory first.
func (f *Filter) WriteTo(w io.Writer) (int64, error) { return stdenc.WriteTo(w, f) }

// UnmarshalBinary replaces f by what Load returns for data and the Hasher of f.
// It works on the zero value too, and changes nothing if it fails.
// Nothing else may use f meanwhile.
func (f *Filter) UnmarshalBinary(data []byte) error {
	loaded, err := Load(data, f.id.Hasher)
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
