package table

import (
	"bytes"
	"slices"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/wire"
)

// Properties describe a table. A later release may append fields.
type Properties struct {
	Smallest, Largest []byte

	Entries    int64 // every version of every key
	Keys       int64
	Tombstones int64
	RawBytes   int64 // of keys and values
	DataBlocks int64
	DataBytes  int64 // the data blocks fill the file up to here

	ShadowedBytes int64  // raw bytes of versions that only a snapshot can see
	MaxSeq        uint64 // the highest stored sequence number; 0 if none is stored
	Stamp         uint64 // no write in the table is later; orders tables if the manifest is lost
	StaleAt       int64  // when enough has expired to be worth a rewrite; 0 is never

	FilterKind filter.Kind
	FilterBits float64 // per key, as asked for
	FilterRate float64
	Keyed      bool
	Prefix     PrefixRule
	Prefixes   int64

	// A table of format 1 has none of the rest.
	LargestValue int64      // of those in the table itself
	MinSeq       uint64     // the lowest stored sequence number; 0 if any entry stores none
	FirstExpiry  int64      // 0 if nothing expires
	BlockBytes   int64      // as asked for
	Codec        Codec      // as asked for
	RangeBits    float64    // per key, as asked for; 0 if there is no range filter
	Values       []ValueUse // by file number
}

// ValueUse is how many bytes of a value file a table refers to.
type ValueUse struct {
	File  uint64
	Bytes int64
}

// ValueBytes returns how many bytes the table refers to in value files.
func (p *Properties) ValueBytes() (size int64) {
	for _, use := range p.Values {
		size += use.Bytes
	}
	return size
}

// Extent returns the keys from the smallest to the largest.
func (p *Properties) Extent() entry.Span {
	return entry.Span{Lower: p.Smallest, Upper: entry.After(p.Largest)}
}

func (p *Properties) encode() []byte {
	var e wire.Encoder
	e.Bytes(p.Smallest)
	e.Bytes(p.Largest)
	for _, n := range p.counts() {
		e.Uint(uint64(*n))
	}
	e.Uint(p.MaxSeq)
	e.Uint(p.Stamp)
	e.Int(p.StaleAt)
	e.Uint(uint64(p.FilterKind))
	e.Float(p.FilterBits)
	e.Float(p.FilterRate)
	e.Bool(p.Keyed)
	p.Prefix.Encode(&e)
	e.Uint(uint64(p.LargestValue))
	e.Uint(p.MinSeq)
	e.Int(p.FirstExpiry)
	e.Uint(uint64(p.BlockBytes))
	e.Uint(uint64(p.Codec))
	e.Float(p.RangeBits)
	e.Uint(uint64(len(p.Values)))
	for _, use := range p.Values {
		e.Uint(use.File)
		e.Uint(uint64(use.Bytes))
	}
	return e
}

func (p *Properties) counts() []*int64 {
	return []*int64{&p.Entries, &p.Keys, &p.Tombstones, &p.RawBytes, &p.DataBlocks, &p.DataBytes, &p.ShadowedBytes, &p.Prefixes}
}

func (p *Properties) decode(data []byte, version uint32) bool {
	d := wire.Decoder{Rest: data}
	p.Smallest, p.Largest = d.Bytes(), d.Bytes()
	for _, n := range p.counts() {
		*n = d.Size()
	}
	p.MaxSeq, p.Stamp, p.StaleAt = d.Uint(), d.Uint(), d.Int()
	p.FilterKind, p.FilterBits, p.FilterRate = filter.Kind(d.Max(int64(filter.KindNone))), d.Float(), d.Float()
	p.Keyed, p.Prefix = d.Bool(), DecodePrefixRule(&d)
	if version >= 2 {
		p.LargestValue, p.MinSeq, p.FirstExpiry = d.Size(), d.Uint(), d.Int()
		p.BlockBytes, p.Codec, p.RangeBits = d.Size(), Codec(d.Max(int64(Snappy))), d.Float()
		for range d.Count() {
			p.Values = append(p.Values, ValueUse{d.Uint(), d.Size()})
		}
	}
	return !d.Failed && bytes.Compare(p.Smallest, p.Largest) <= 0 && p.Keys <= p.Entries && (p.Keys == 0) == (p.DataBlocks == 0)
}

// expiries samples the expiry time of every so many bytes, in bounded memory.
type expiries struct {
	samples       []int64
	stride, bytes int64
}

const maxExpirySamples = 512

func (x *expiries) add(expires, size int64) {
	x.stride = max(x.stride, 1)
	for x.bytes += size; x.bytes >= x.stride; {
		x.samples, x.bytes = append(x.samples, expires), x.bytes-x.stride
		if len(x.samples) == maxExpirySamples {
			for i := range maxExpirySamples / 2 {
				x.samples[i] = x.samples[2*i+1]
			}
			x.samples, x.stride = x.samples[:maxExpirySamples/2], 2*x.stride
		}
	}
}

// when returns the time by which size bytes have expired, or 0 if they never do.
func (x *expiries) when(size int64) int64 {
	if len(x.samples) == 0 || size/x.stride >= int64(len(x.samples)) {
		return 0
	}
	slices.Sort(x.samples)
	return x.samples[size/x.stride]
}
