package ranges

import "math/bits"

const (
	// maxDepth is the most alphabets in a model.
	maxDepth = 64
	// maxNumbers is the most numbers that a model tells apart.
	maxNumbers = 1 << 54
)

// A fitter makes the model of a stretch. It holds only scratch space.
type fitter struct {
	// ranks first marks the values that each byte takes, and then has their ranks.
	ranks [maxDepth][256]uint8
	sizes [maxDepth]uint64
	model model
}

// fit sets f.model for the keys of w from lo to hi, after their prefix, and
// writes their positions to out. It looks at no more than depth bytes of each,
// and at fewer if those already spread the keys over span numbers.
//
// Most keys repeat the first head bytes of the one before, and both passes then
// skip those. To skip all that a key repeats would be slower: the loops would
// have lengths that the CPU cannot predict.
func (f *fitter) fit(w *window, lo, hi, prefix, head, depth int, span uint64, out []uint64) {
	clear(f.ranks[:depth])
	head = min(head, depth)
	for i := lo; i < hi; i++ {
		key := w.key(i)[prefix:]
		if i == lo || int(w.shared[i]) < prefix+head {
			mark(f.ranks[:head], key)
		}
		mark(f.ranks[head:depth], key[min(head, len(key)):])
	}

	depth = f.chooseAlphabets(w.key(lo)[prefix:], w.key(hi - 1)[prefix:], hi-lo, depth, span)
	head = min(head, depth)
	var start uint64 // the number that the head spells
	for i := lo; i < hi; i++ {
		key := w.key(i)[prefix:]
		if i == lo || int(w.shared[i]) < prefix+head {
			start = f.spell(0, key, 0, head)
		}
		pos := 2 * f.spell(start, key, head, depth)
		if len(key) >= depth {
			pos++
		}
		out[i-lo] = pos
	}
}

func mark(marks [][256]uint8, key []byte) {
	for d := range min(len(marks), len(key)) {
		marks[d][key[d]] = 1
	}
}

// spell adds the bytes of key from d to end as digits to v. A missing byte is 0.
func (f *fitter) spell(v uint64, key []byte, d, end int) uint64 {
	for ; d < end; d++ {
		if v *= f.sizes[d%maxDepth]; d < len(key) {
			v += uint64(f.ranks[d%maxDepth][key[d]])
		}
	}
	return v
}

// chooseAlphabets makes the model from the marks in f.ranks, and returns its depth.
func (f *fitter) chooseAlphabets(first, last []byte, keys, depth int, span uint64) int {
	f.model = f.model[:0]
	var runs [2 * maxRuns]byte
	var least, most uint64 // the numbers that first and last spell so far
	numbers := uint64(1)
	for d := range depth {
		seen := setOf(&f.ranks[d])
		if seen == (byteSet{}) || most-least >= span || numbers > maxNumbers/256 {
			return d
		}
		var a alphabet
		f.model, a = appendAlphabet(f.model, &seen, keys, runs[:0])
		var size uint64
		for ; len(a) > 0; a = a[2:] {
			for b := int(a[0]); b <= int(a[1]); b++ {
				f.ranks[d][b] = uint8(size)
				size++
			}
		}
		f.sizes[d], numbers, least, most = size, numbers*size, least*size, most*size
		if d < len(first) {
			least += uint64(f.ranks[d][first[d]])
		}
		if d < len(last) {
			most += uint64(f.ranks[d][last[d]])
		}
	}
	return depth
}

// appendAlphabet adds to m the cheapest alphabet that includes seen, and returns
// that too. An alphabet costs its own bytes, and log2 of its size for each key.
func appendAlphabet(m model, seen *byteSet, keys int, scratch alphabet) (model, alphabet) {
	first, last, holes, n := seen.outline()
	if first == last && first < tagASCII {
		return append(m, tagASCII+first), append(scratch, first, first)
	}
	cost := func(size uint64, bytes int) int { return keys*log2(size) + 8*bytes*logUnit }

	size := uint64(last-first) + 1
	best, used := cost(size, 3), 0
	for i, h := range holes[:n] {
		size -= uint64(h.size)
		if c := cost(size, 5+2*i); c < best {
			best, used = c, i+1
		}
	}
	common := -1
	for i := range commonSets {
		if c := cost(commonSets[i].size, 1); c <= best && seen.within(&commonSets[i].set) {
			best, common = c, i
		}
	}
	if common >= 0 {
		return append(m, byte(tagCommon+common)), commonAlphabets[common]
	}

	for i := 1; i < used; i++ {
		for j := i; j > 0 && holes[j].first < holes[j-1].first; j-- {
			holes[j], holes[j-1] = holes[j-1], holes[j]
		}
	}
	a := append(scratch, first)
	for _, h := range holes[:used] {
		a = append(a, h.first-1, h.first+h.size)
	}
	a = append(a, last)
	return append(append(m, byte(used+1)), a...), a
}

// logUnit is what log2 returns for 2.
const logUnit = 256

// log2 returns the logarithm of x, which is at least 1, to within 0.09.
func log2(x uint64) int {
	whole := bits.Len64(x) - 1
	return whole*logUnit + int(x<<(64-whole)>>56)
}
