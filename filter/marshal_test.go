package filter_test

import (
	"bytes"
	"encoding"
	"encoding/gob"
	"encoding/json"
	"errors"
	"io"
	"testing"
	"testing/iotest"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/filter/classic"
	"github.com/tamisdb/tamis/filter/counting"
	"github.com/tamisdb/tamis/filter/countmin"
	"github.com/tamisdb/tamis/filter/cuckoo"
	"github.com/tamisdb/tamis/filter/hll"
	"github.com/tamisdb/tamis/filter/quotient"
	"github.com/tamisdb/tamis/filter/scalable"
)

type standard[T any] interface {
	*T
	encoding.BinaryAppender
	encoding.BinaryMarshaler
	encoding.BinaryUnmarshaler
	encoding.TextMarshaler
	encoding.TextUnmarshaler
	io.WriterTo
	io.ReaderFrom
}

func TestEveryKindSurvivesTheStandardEncodings(t *testing.T) {
	checkEncodings(t, "bloom", filter.Load)
	checkEncodings(t, "bloom-keyed", filter.Load)
	checkEncodings(t, "ribbon", filter.Load)
	checkEncodings(t, "fuse", filter.Load)
	checkEncodings(t, "classic", classic.Load)
	checkEncodings(t, "counting", counting.Load)
	checkEncodings(t, "scalable-keyed", scalable.Load)
	checkEncodings(t, "cuckoo", cuckoo.Load)
	checkEncodings(t, "quotient", quotient.Load)
	checkEncodings(t, "hll", hll.Load)
	checkEncodings(t, "countmin", countmin.Load)
}

func checkEncodings[T any, P standard[T]](t *testing.T, name string, load func([]byte, filter.Hasher) (P, error)) {
	t.Run(name, func(t *testing.T) {
		x := fixture{name: name}
		original := must(load(x.read(), x.hasher()))
		want := must(original.AppendBinary(nil))
		// The field is no pointer, which is the harder case.
		type holder struct{ F T }
		for way, copyInto := range map[string]func(*holder) error{
			"json": func(h *holder) error { return json.Unmarshal(must(json.Marshal(holder{*original})), h) },
			"gob": func(h *holder) error {
				var b bytes.Buffer
				return errors.Join(gob.NewEncoder(&b).Encode(holder{*original}), gob.NewDecoder(&b).Decode(h))
			},
			"binary": func(h *holder) error {
				data := must(original.MarshalBinary())
				defer clear(data)
				return P(&h.F).UnmarshalBinary(data)
			},
			"stream": func(h *holder) error {
				var b bytes.Buffer
				written := must(original.WriteTo(&b))
				read, err := P(&h.F).ReadFrom(iotest.HalfReader(&b))
				if written != int64(len(want)) || read != written {
					t.Errorf("wrote %d bytes and read %d, of %d", written, read, len(want))
				}
				return err
			},
		} {
			var h holder
			if x.hasher().Keyed() {
				if err := copyInto(&h); !errors.Is(err, filter.ErrWrongHasher) {
					t.Errorf("%s without the secret: %v", way, err)
				}
				h.F = *must(load(x.read(), x.hasher()))
			}
			if err := copyInto(&h); err != nil || !bytes.Equal(must(P(&h.F).AppendBinary(nil)), want) {
				t.Errorf("%s: another filter came out, %v", way, err)
			}
		}

		_, cutShort := original.ReadFrom(bytes.NewReader(want[:len(want)-1]))
		for _, err := range []error{cutShort, original.UnmarshalBinary(nil), original.UnmarshalText([]byte("{}"))} {
			if !errors.Is(err, filter.ErrCorrupt) {
				t.Errorf("bad input: %v", err)
			}
		}
		if _, err := original.ReadFrom(iotest.ErrReader(io.ErrClosedPipe)); !errors.Is(err, io.ErrClosedPipe) {
			t.Errorf("a failing reader: %v", err)
		}
		if !bytes.Equal(must(original.AppendBinary(nil)), want) {
			t.Error("decoding failed, and changed the filter")
		}
	})
}

func TestOnlyAFixedFilterEncodesItsZeroValue(t *testing.T) {
	if f := must(filter.Load(must(filter.Filter{}.MarshalBinary()), filter.Hasher{})); f.MayContain(nil) {
		t.Error("a filter of no keys passes one")
	}
	for _, zero := range []encoding.TextMarshaler{
		classic.Filter{}, counting.Filter{}, scalable.Filter{}, cuckoo.Filter{}, quotient.Filter{}, hll.Sketch{}, countmin.Sketch{},
	} {
		if _, err := json.Marshal(zero); !errors.Is(err, filter.ErrInvalid) {
			t.Errorf("%T: %v", zero, err)
		}
	}
}
