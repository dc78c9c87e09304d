package table

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"testing"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/fault"
	"github.com/tamisdb/tamis/internal/harness/simfs"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/wire"
)

type bytesFile struct{ *bytes.Reader }

func (f bytesFile) Size() (int64, error) { return f.Reader.Size(), nil }
func (bytesFile) Prefetch(_, _ int64)    {}

func fuzzSeedTable(f *testing.F, kind filter.Kind) []byte {
	fsys := simfs.New()
	file, createErr := fsys.Create("table", 0)
	opts, err := Settings{BlockBytes: 100, Compression: uint8(kind % 2), FilterKind: kind, Prefix: PrefixRule{Length: 4}}.Options()
	var w Writer
	w.Start(file, opts)
	for i := range 24 {
		e := entry.Entry{Kind: entry.Put, Key: fmt.Appendf(nil, "key%02d", i/2), Value: make([]byte, i), Seq: uint64(30 - i), Expires: int64(i % 3)}
		err = errors.Join(err, w.Add(&e))
	}
	if _, finishErr := w.Finish(); errors.Join(createErr, err, finishErr) != nil {
		f.Fatal(createErr, err, finishErr)
	}
	return fsys.Files("/")["table"]
}

// The input is written over a table, whose checksums are then made to match, so
// that it reaches the parsers. A table that passes Verify must read without error.
func FuzzTable(f *testing.F) {
	var tables [][]byte
	for kind := range filter.KindNone + 1 {
		tables = append(tables, fuzzSeedTable(f, kind))
		for at := 0; at < len(tables[kind]); at += 29 {
			f.Add(uint8(kind), uint16(at), []byte{byte(at)}, []byte("key05"))
		}
	}
	f.Fuzz(func(t *testing.T, which uint8, at uint16, patch, key []byte) {
		intact := tables[int(which)%len(tables)]
		data := bytes.Clone(intact)
		copy(data[int(at)%len(data):], patch)
		for offset := int64(0); offset < int64(len(data)-footerBytes); {
			end := offset + blockSize(intact[offset:], offset)
			binary.LittleEndian.PutUint32(data[end-4:], wire.Checksum(uint32(offset), data[offset:end-4]))
			offset = end
		}
		footer := data[len(data)-footerBytes:]
		binary.LittleEndian.PutUint32(footer[16:], wire.Checksum(0, footer[:16]))
		readAnyTable(t, data, key)
		readAnyTable(t, patch, key)
	})
}

func readAnyTable(t *testing.T, data, key []byte) {
	file := bytesFile{bytes.NewReader(data)}
	var last []byte
	if _, err := Salvage(t.Context(), file, func(e *entry.Entry) error {
		if last != nil && bytes.Compare(last, e.Key) >= 0 {
			return fmt.Errorf("salvaged %q after %q", e.Key, last)
		}
		last = append([]byte{}, e.Key...)
		return nil
	}); err != nil {
		t.Fatal(err)
	}
	verified := false
	ok := func(err error) bool {
		t.Helper()
		if err != nil && (verified || !errors.Is(err, fault.ErrCorrupt)) && !errors.Is(err, fault.ErrNewerFormat) {
			t.Fatalf("verified: %v; error: %v", verified, err)
		}
		return err == nil
	}
	r, err := Open(file, "table")
	if !ok(err) || r.Keys == 0 {
		return
	}
	verified = ok(r.Verify(t.Context(), filter.Hasher{}))
	ok(r.CacheIndex())
	_, err = r.Sample()
	ok(err)
	for _, limit := range []int64{math.MaxInt64, 60} {
		if keys, err := r.LoadFilter(filter.Hasher{}, limit); ok(err) {
			keys.MayContain(1)
			keys.Free()
		}
		if ranges, err := r.LoadRangeFilter(limit); ok(err) {
			ranges.MayContain(entry.Span{Upper: key})
			ranges.Free()
		}
	}
	var it Iter
	_, err = it.Get(r, key, 20, new(entry.Entry))
	ok(err)
	_, err = it.Bytes(r, entry.Span{Lower: key})
	ok(err)
	for _, walk := range []struct {
		seek func([]byte) *entry.Entry
		step func() *entry.Entry
	}{{it.SeekGE, it.Next}, {it.SeekLT, it.Prev}} {
		it.Reset()
		it.Open(r)
		for e, steps := walk.seek(key), 0; e != nil; e = walk.step() {
			if steps++; steps > len(data)*len(data) {
				t.Fatal("a scan does not end")
			}
		}
		ok(it.Err())
	}
}
