package filter

import (
	"encoding/binary"
	"math/bits"
	"slices"

	"github.com/tamisdb/tamis/filter/internal/mix"
)

// These two trade empty rows, about 0.4%, against time. More keys per bucket send
// more probes to a second layer, and the steps to place a key grow with the
// backlog: the number of rows that earlier buckets take from a later one.
const (
	keysPerBucket = 132
	maxBacklog    = 28
)

// The thresholds of bumpBelow cut a bucket into bands. Code c bumps the first c.
const bands = len(bumpBelow) - 1

var bandOf = func() (band [bucketRows]uint8) {
	for b := range bands {
		for offset := bumpBelow[b]; offset < bumpBelow[b+1]; offset++ {
			band[offset] = uint8(b)
		}
	}
	return band
}()

// ribbonBuilder is the scratch memory for building ribbon filters.
type ribbonBuilder struct {
	// The system in echelon form: row i holds the one equation that starts
	// there, or a zero subset.
	subsets      []uint64
	fingerprints []uint32

	pending []uint64 // keys for the next layer
	sorted  []uint64 // keys of this layer, by bucket and band
	bounds  []uint32 // where each band starts in sorted
	placed  []int    // rows that the current band has taken
	codes   []byte
}

// append returns dst and false if a rate is asked for, and the last layer lets
// more than that pass.
func (r *ribbonBuilder) append(dst []byte, hashes []uint64, seed uint64, room budget) ([]byte, bool) {
	r.subsets, r.fingerprints, r.codes = r.subsets[:0], r.fingerprints[:0], r.codes[:0]
	r.pending = resize(r.pending[:0], len(hashes))
	for i, h := range hashes {
		r.pending[i] = mix.Salted(h, seed)
	}

	var layers ribbonLayers
	sizes, total := make([]byte, 0, 4*maxLayers), 0
	for len(r.pending) > 0 && len(sizes) < cap(sizes) {
		buckets := max(1, (len(r.pending)+keysPerBucket-maxBacklog)/keysPerBucket)
		r.addLayer(total, buckets)
		layers.buckets[len(sizes)/4] = uint32(buckets)
		sizes, total = binary.LittleEndian.AppendUint32(sizes, uint32(buckets)), total+buckets
	}

	groups := ribbonGroups(uint64(total))
	layers.codes = r.codes
	columns := divide(room.ribbonWords(groups, len(r.codes)+len(sizes)+1, layers.rate), groups)
	if room.rate != 0 && layers.rate(columns) > room.rate {
		return dst, false
	}
	dst, solution := extend(dst, int(columns.units())*columnBytes)
	r.solve(solution, columns)
	dst = append(append(dst, r.codes...), sizes...)
	return append(dst, byte(len(sizes)/4)), true
}

// addLayer enters the pending keys into new buckets from first on, and leaves
// pending those that it bumps.
func (r *ribbonBuilder) addLayer(first, buckets int) {
	rows := int(ribbonGroups(uint64(first+buckets))) * groupRows
	r.subsets, r.fingerprints = resize(r.subsets, rows), resize(r.fingerprints, rows)
	r.codes = resize(r.codes, (first+buckets+3)/4)
	starts := uint64(buckets) * bucketRows
	r.sortPending(starts)

	r.pending = r.pending[:0]
	backlog := 0
	for bucket := range buckets {
		bounds := r.bounds[bucket*bands:]
		backlogAfter := func(code int) int { return backlog + int(bounds[bands]-bounds[code]) - bucketRows }
		// The early rows of a bucket are crowded by the bucket before, so its
		// bands go in from the last, until one does not fit. Counting foresees
		// most of those, and spares their costly elimination.
		code := bands
		for code > 0 && (code == bands || backlogAfter(code-1) <= maxBacklog) &&
			r.addBand(r.sorted[bounds[code-1]:bounds[code]], first*bucketRows, starts) {
			code--
		}
		backlog = min(max(backlogAfter(code), 0), groupRows)
		for _, x := range r.sorted[bounds[0]:bounds[code]] {
			r.pending = append(r.pending, nextLayer(x))
		}
		r.codes[(first+bucket)/4] |= byte(code) << ((first + bucket) % 4 * 2)
	}
}

// sortPending is a counting sort.
func (r *ribbonBuilder) sortPending(starts uint64) {
	band := func(x uint64) uint64 {
		row := mix.Reduce(x, starts)
		return row/bucketRows*uint64(bands) + uint64(bandOf[row%bucketRows])
	}
	bounds := resize(r.bounds[:0], int(starts/bucketRows)*bands+1)
	for _, x := range r.pending {
		bounds[band(x)]++
	}
	for i := 1; i < len(bounds); i++ {
		bounds[i] += bounds[i-1]
	}
	sorted := slices.Grow(r.sorted[:0], len(r.pending))[:len(r.pending)]
	for _, x := range r.pending {
		next := &bounds[band(x)]
		*next--
		sorted[*next] = x
	}
	r.sorted, r.bounds = sorted, bounds
}

// addBand enters the equations of all the keys, or of none.
func (r *ribbonBuilder) addBand(keys []uint64, base int, starts uint64) bool {
	r.placed = r.placed[:0]
	for _, x := range keys {
		row, subset, fingerprint := eliminate(r.subsets, r.fingerprints, base+int(mix.Reduce(x, starts)), ribbonSubset(x), uint32(x))
		switch {
		case subset != 0:
			r.subsets[row], r.fingerprints[row] = subset, fingerprint
			r.placed = append(r.placed, row)
		case fingerprint != 0:
			// No older equation was derived from these, so they can simply go.
			for _, row := range r.placed {
				r.subsets[row], r.fingerprints[row] = 0, 0
			}
			return false
		}
	}
	return true
}

// eliminate reduces an equation until it starts at a free row, or its subset
// is zero. Then it repeats earlier equations if its fingerprint is zero too,
// and otherwise contradicts them.
func eliminate(subsets []uint64, fingerprints []uint32, row int, subset uint64, fingerprint uint32) (int, uint64, uint32) {
	for subsets[row] != 0 {
		subset ^= subsets[row]
		fingerprint ^= fingerprints[row]
		if subset == 0 {
			break
		}
		// This counts trailing zeros. TrailingZeros64 compiles to an instruction
		// that is slow on AMD processors, and this loop is most of a build.
		skip := bits.OnesCount64(subset^(subset-1)) - 1
		row, subset = row+skip, subset>>(uint(skip)%64)
	}
	return row, subset, fingerprint
}

// solve writes the solution, by back substitution from the last row.
func (r *ribbonBuilder) solve(out []byte, columns cells) {
	var state [maxColumns]uint64 // the latest 64 rows of each column
	window := state[:columns.size(0)]
	for group := int(columns.count) - 1; group >= 0; group-- {
		subsets, fingerprints := (*[groupRows]uint64)(r.subsets[group*groupRows:]), (*[groupRows]uint32)(r.fingerprints[group*groupRows:])
		for c := 0; c < len(window); c += 4 {
			substitute((*[4]uint64)(state[c:]), uint(c), subsets, fingerprints)
		}
		words := out[columns.start(uint64(group))*columnBytes:]
		for c, w := range window[:columns.size(uint64(group))] {
			binary.LittleEndian.PutUint64(words[c*columnBytes:], w)
		}
	}
}

// substitute moves four columns, from first on, up by one group. Four
// independent chains keep the processor busy, and still fit its registers.
func substitute(columns *[4]uint64, first uint, subsets *[groupRows]uint64, fingerprints *[groupRows]uint32) {
	a, b, c, d := columns[0], columns[1], columns[2], columns[3]
	for row := groupRows - 1; row >= 0; row-- {
		rest, fingerprint := subsets[row]>>1, uint64(fingerprints[row]>>(first%maxColumns))
		a = 2*a + (uint64(bits.OnesCount64(a&rest))^fingerprint)&1
		b = 2*b + (uint64(bits.OnesCount64(b&rest))^fingerprint>>1)&1
		c = 2*c + (uint64(bits.OnesCount64(c&rest))^fingerprint>>2)&1
		d = 2*d + (uint64(bits.OnesCount64(d&rest))^fingerprint>>3)&1
	}
	*columns = [4]uint64{a, b, c, d}
}
