package ranges

import "bytes"

// AppendShrunk appends the encoding of a weaker filter of the same keys that
// takes at most maxBytes, or of f itself if that fits. Each bit per key that is
// taken away doubles the share of empty ranges that pass. The result can be
// shrunk again. If no useful filter fits, it returns dst and false.
func (f *Filter) AppendShrunk(dst []byte, maxBytes int) ([]byte, bool) {
	if maxBytes >= f.Size() {
		return append(dst, f.encoding()...), true
	}
	// A new cell is a whole number of old ones, so no key changes sides.
	var p plan
	var s stretch
	lead := bytes.Clone(f.prefix)
	for i := range f.stretches() {
		s.read(f.record(i))
		lead = append(lead[:s.skip], s.tail...)
		p.add(lead, s.model, draft{
			prefix: s.prefix, base: s.base, unit: s.width, span: s.cells.last, count: int(s.cells.count), source: i,
		})
	}
	var offsets []uint64
	return p.appendFilter(dst, f.prefix, f.keys, max(maxBytes, 0), func(d *draft) []uint64 {
		s.read(f.record(d.source))
		offsets = s.cells.appendAll(offsets[:0])
		return offsets
	})
}
