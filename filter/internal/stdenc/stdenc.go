// Package stdenc derives the standard library's text and stream interfaces
// from a filter's binary encoding, so that they are the same for every kind.
package stdenc

import (
	"encoding"
	"encoding/base64"
	"io"

	"github.com/tamisdb/tamis/filter/internal/envelope"
)

// MarshalText returns the encoding of f in standard base64, which is also what
// package json makes of a []byte.
func MarshalText(f encoding.BinaryAppender) ([]byte, error) {
	data, err := f.AppendBinary(nil)
	if err != nil {
		return nil, err
	}
	return base64.StdEncoding.AppendEncode(nil, data), nil
}

// UnmarshalText undoes MarshalText. The bytes that decode gets are its to keep.
func UnmarshalText(text []byte, decode func([]byte) error) error {
	data, err := base64.StdEncoding.AppendDecode(nil, text)
	if err != nil {
		return envelope.Corrupt("%v", err)
	}
	return decode(data)
}

// WriteTo writes the encoding of f to w.
func WriteTo(w io.Writer, f encoding.BinaryAppender) (int64, error) {
	data, err := f.AppendBinary(nil)
	if err != nil {
		return 0, err
	}
	n, err := w.Write(data)
	return int64(n), err
}

// ReadFrom reads r to its end, since that is where an encoding says what it is.
// The bytes that decode gets are its to keep.
func ReadFrom(r io.Reader, decode func([]byte) error) (int64, error) {
	data, err := io.ReadAll(r)
	if err == nil {
		err = decode(data)
	}
	return int64(len(data)), err
}
