package values

import (
	"bytes"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/tamisdb/tamis/internal/fault"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/wire"
)

func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data) // it never fails
	return data
}

func TestPackedValueComesBackAndIsCompressedOnlyIfThatPays(t *testing.T) {
	for _, size := range []int{1, 100, chunkBytes - 1, chunkBytes, chunkBytes + 1, 3 * chunkBytes} {
		for _, zeros := range []int{0, size / 16, size / 2, size} {
			for _, compress := range []bool{false, true} {
				value := append(noise(size-zeros), make([]byte, zeros)...)
				file := append(Pack([]byte("before"), value, compress), "after"...)
				packed, rest, ok := CutPacked(file[len("before"):])
				if !ok || string(rest) != "after" {
					t.Fatalf("%d bytes with %d zeros: the packed form does not end where it should", size, zeros)
				}
				ref := RefTo(packed, 7, int64(len(file)-len(rest)))
				if want := compress && size > 1 && zeros >= size/2; (ref.Stored < ref.Size) != want {
					t.Errorf("%d bytes with %d zeros are stored in %d", size, zeros, ref.Stored)
				}
				unpacked, unpackErr := Unpack([]byte("dst"), packed)
				read, readErr := Reader{File: bytes.NewReader(file)}.Append([]byte("dst"), ParseRef(ref.Append(nil)))
				if want := slices.Concat([]byte("dst"), value); !bytes.Equal(unpacked, want) || !bytes.Equal(read, want) {
					t.Errorf("%d bytes with %d zeros come back changed: %v, %v", size, zeros, unpackErr, readErr)
				}
			}
		}
	}
}

func TestEveryDamageToAValueIsErrCorrupt(t *testing.T) {
	for _, value := range [][]byte{noise(100), bytes.Repeat([]byte("text"), 100)} {
		file := Pack(nil, value, true)
		ref := RefTo(file, 1, int64(len(file)))
		for at := headerBytes; at < len(file); at++ {
			flipped := bytes.Clone(file)
			flipped[at] ^= 0x10
			for _, data := range [][]byte{flipped, file[:at]} {
				if _, err := (Reader{File: bytes.NewReader(data)}).Append(nil, ref); !errors.Is(err, fault.ErrCorrupt) {
					t.Fatalf("damage at %d: %v", at, err)
				}
			}
			if _, _, ok := CutPacked(file[:at]); ok {
				t.Fatalf("the first %d bytes pass for a packed value", at)
			}
			// With a checksum to match, the value may be wrong, but never its size.
			forged := ref
			forged.Sum = wire.Checksum(0, Stored(flipped))
			if got, err := (Reader{File: bytes.NewReader(flipped)}).Append(nil, forged); !errors.Is(err, fault.ErrCorrupt) && len(got) != len(value) {
				t.Fatalf("forged at %d: %d bytes, %v", at, len(got), err)
			}
		}
	}
}

func TestRefsRoundTripAndMalformedOnesNameNoFile(t *testing.T) {
	largest := Ref{File: 1 << 50, Offset: 1 << 50, Stored: entry.MaxValueBytes / 2, Size: entry.MaxValueBytes, Sum: math.MaxUint32}
	for _, ref := range []Ref{{File: 1, Stored: 1, Size: 1}, largest} {
		data := ref.Append(nil)
		if got := ParseRef(data); got != ref || len(data) > MaxRefBytes {
			t.Errorf("%+v takes %d bytes, and comes back as %+v", ref, len(data), got)
		}
		for _, bad := range [][]byte{nil, data[:3], data[:len(data)-1], append(data, 0)} {
			if got := ParseRef(bad); got.File != 0 {
				t.Errorf("%x is parsed as %+v", bad, got)
			}
		}
	}
	if largest.Size++; ParseRef(largest.Append(nil)).File != 0 {
		t.Error("a value beyond the limit has a valid reference")
	}
}
