package hll

import (
	"io"

	"github.com/tamisdb/tamis/filter/internal/stdenc"
)

// The Marshal methods take values, or package json would write {} for a field
// that is not a pointer.

// MarshalBinary returns the encoding that Load reads.
func (s Sketch) MarshalBinary() ([]byte, error) { return s.AppendBinary(nil) }

// MarshalText returns the encoding in base64, which is also its form in JSON.
func (s Sketch) MarshalText() ([]byte, error) { return stdenc.MarshalText(&s) }

// WriteTo writes the encoding to w. It makes the whole of it in memory first.
func (s *Sketch) WriteTo(w io.Writer) (int64, error) { return stdenc.WriteTo(w, s) }

// UnmarshalBinary replaces s by what Load returns for data and the Hasher of s.
// It works on the zero value too, and changes nothing if it fails.
func (s *Sketch) UnmarshalBinary(data []byte) error {
	loaded, err := Load(data, s.hasher)
	if err == nil {
		*s = *loaded
	}
	return err
}

// UnmarshalText is UnmarshalBinary for the result of MarshalText.
func (s *Sketch) UnmarshalText(text []byte) error {
	return stdenc.UnmarshalText(text, s.UnmarshalBinary)
}

// ReadFrom is UnmarshalBinary for all that r holds, up to its end.
func (s *Sketch) ReadFrom(r io.Reader) (int64, error) { return stdenc.ReadFrom(r, s.UnmarshalBinary) }
