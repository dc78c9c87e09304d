package table

import (
	"bytes"
	"context"
	"math"
	"slices"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/values"
)

// Verify reads the whole table. It checks every checksum, the order of the
// entries, that the index leads to each key and the filters pass it, and that
// the properties tell the truth.
func (r *Reader) Verify(ctx context.Context, secret filter.Hasher) error {
	for _, b := range r.Blocks {
		if _, err := r.readBlock(b.Handle, new([]byte), new([]byte)); err != nil {
			return err
		}
	}
	if r.Keys == 0 {
		return nil
	}
	if _, err := r.Sketch(secret); err != nil {
		return err
	}
	if _, err := r.Sample(); err != nil {
		return err
	}
	keys, err := r.LoadFilter(secret, math.MaxInt64)
	if err != nil {
		return err
	}
	defer keys.Free()
	prefixes, err := r.LoadPrefixFilter(secret, math.MaxInt64)
	if err != nil {
		return err
	}
	defer prefixes.Free()
	ranges, err := r.LoadRangeFilter(math.MaxInt64)
	if err != nil {
		return err
	}
	defer ranges.Free()

	v := verifier{reader: r, hasher: r.Hasher(secret), keys: &keys, prefixes: &prefixes, ranges: &ranges, values: map[uint64]int64{}}
	it := Iter{Bulk: true}
	it.Open(r)
	for e := it.SeekGE(nil); e != nil; e = it.Next() {
		if v.at != it.at && ctx.Err() != nil {
			return ctx.Err()
		}
		if err := v.check(e, it.at); err != nil {
			return err
		}
	}
	if err := it.Err(); err != nil {
		return err
	}
	valuesMatch := len(v.values) == len(r.Values) && !slices.ContainsFunc(r.Values, func(use ValueUse) bool { return v.values[use.File] != use.Bytes })
	if !valuesMatch || v.entries != r.Entries || v.maxSeq > max(r.MaxSeq, r.BaseSeq) || !bytes.Equal(v.last, r.Largest) || v.at.end() != r.DataBytes {
		return r.corrupt(r.named(propertiesBlock).Offset, "the properties do not match the entries")
	}
	return v.checkIndex(v.last, v.lastAt)
}

type verifier struct {
	reader         *Reader
	hasher         filter.Hasher
	keys, prefixes *Filter
	ranges         *RangeFilter
	cursor         Cursor

	entries         int64
	values          map[uint64]int64 // bytes in each value file
	last            []byte
	lastSeq, maxSeq uint64
	at, lastAt      place // of the last entry, and of the first version of its key
}

func (v *verifier) check(e *entry.Entry, at place) error {
	r := v.reader
	order := bytes.Compare(v.last, e.Key)
	prefix := r.Prefix.Cut(e.Key)
	switch {
	case v.entries == 0 && (at.Offset != 0 || !bytes.Equal(e.Key, r.Smallest)):
		return r.corrupt(at.Offset, "the first key is not the one in the properties")
	case v.entries > 0 && (order > 0 || (order == 0 && e.Seq >= v.lastSeq)):
		return r.corrupt(at.Offset, "entries are out of order")
	case at != v.at && at.Offset != v.at.end():
		return r.corrupt(at.Offset, "the index skips part of the data")
	case !v.keys.MayContain(v.hasher.Sum64(e.Key)):
		return r.corrupt(r.named(filterBlock).Offset, "the filter rejects a key of the table")
	case prefix != nil && !v.prefixes.MayContain(v.hasher.Sum64(prefix)):
		return r.corrupt(r.named(prefixFilterBlock).Offset, "the prefix filter rejects a key of the table")
	case r.RangeBits != 0 && !v.ranges.MayContain(entry.Span{Lower: e.Key, Upper: entry.After(e.Key)}):
		return r.corrupt(r.named(rangeFilterBlock).Offset, "the range filter rejects a key of the table")
	case e.Seq < r.MinSeq:
		return r.corrupt(r.named(propertiesBlock).Offset, "the properties do not match the entries")
	}
	if order < 0 || v.entries == 0 {
		// If the index is right for the keys at each block's ends, it is right for all.
		if at != v.lastAt {
			if err := v.checkIndex(v.last, v.lastAt); err != nil {
				return err
			}
			if err := v.checkIndex(e.Key, at); err != nil {
				return err
			}
		}
		v.last, v.lastAt = append(v.last[:0], e.Key...), at
	}
	if e.Kind == entry.Ref {
		ref := values.ParseRef(e.Value)
		v.values[ref.File] += ref.Stored
	}
	v.entries++
	v.at, v.lastSeq, v.maxSeq = at, e.Seq, max(v.maxSeq, e.Seq)
	return nil
}

func (v *verifier) checkIndex(key []byte, want place) error {
	if want.blocks == 0 {
		return nil
	}
	got, err := v.cursor.find(v.reader, key)
	if err == nil && got != want {
		return v.reader.corrupt(want.Offset, "the index does not lead to a key of this block")
	}
	return err
}
