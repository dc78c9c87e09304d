package entry

import (
	"bytes"
	"slices"
)

// Join sorts spans, and merges those that overlap. With pairs it also merges every
// two neighbours and the keys between them, so that at most half as many are left.
// It works in place.
func Join(spans []Span, pairs bool) []Span {
	slices.SortFunc(spans, func(a, b Span) int { return bytes.Compare(a.Lower, b.Lower) })
	joined := spans[:0]
	for i := 0; i < len(spans); {
		span, first := spans[i], i
		for i++; i < len(spans) && (Below(spans[i].Lower, span.Upper) || (pairs && i == first+1)); i++ {
			span = span.Union(spans[i])
		}
		joined = append(joined, span)
	}
	clear(spans[len(joined):])
	return joined
}
