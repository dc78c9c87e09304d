// Package budget spreads filter memory over tables so that a lookup for an
// absent key wastes the fewest reads.
//
// The waste is the sum, over the tables, of the share of lookups that reach the
// table times its false-positive rate. It is least when one more bit saves the
// same amount wherever it goes (Dayan, Athanassoulis and Idreos, "Monkey",
// SIGMOD 2017).
package budget

import (
	"math"
	"sort"

	"github.com/tamisdb/tamis/internal/store/entry"
)

// Item is a table, or one that is about to be written.
type Item struct {
	Span  entry.Span
	Keys  float64 // at least 1
	Bits  float64 // per key, in its filter now
	Share float64 // of all lookups, that fall in Span; set by Flatten
}

// Runs is a tree: runs of items in key order, newest first.
type Runs [][]Item

// Flatten returns the items run by run, with their shares. Absent keys are
// taken to lie where the present ones do, so an item's share is the fraction of
// all keys, of any run, that fall in its span.
func (runs Runs) Flatten() []Item {
	var items []Item
	for _, run := range runs {
		items = append(items, run...)
	}
	keys := Keys(items)
	for i := range items {
		item := &items[i]
		for _, run := range runs {
			first := sort.Search(len(run), func(j int) bool { return entry.Below(item.Span.Lower, run[j].Span.Upper) })
			for j := first; j < len(run) && entry.Below(run[j].Span.Lower, item.Span.Upper); j++ {
				item.Share += run[j].Keys * run[j].Span.Share(item.Span) / keys
			}
		}
		item.Share = min(1, max(item.Share, item.Keys/keys))
	}
	return items
}

// Keys returns the number of keys in items.
func Keys(items []Item) (keys float64) {
	for _, item := range items {
		keys += item.Keys
	}
	return keys
}

// Floor returns the wasted reads per miss of perfect filters, perfectly spread,
// with the given bits in all. For runs that each span every key it is 2^(H-b),
// where H is the entropy of their sizes and b the bits per key.
func Floor(items []Item, bits float64) float64 {
	keys := Keys(items)
	if keys == 0 {
		return 0
	}
	exponent, unfiltered := -bits/keys, 0.0
	for _, item := range items {
		part := item.Keys / keys
		exponent += part * math.Log2(item.Share/part)
		unfiltered += item.Share
	}
	return min(math.Exp2(exponent), unfiltered)
}
