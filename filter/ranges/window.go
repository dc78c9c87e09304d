package ranges

const (
	// maxStretchKeys is the most keys in a stretch. A query counts its way
	// through two bits for each, and the record costs some 30 bytes.
	maxStretchKeys = 1024
	// maxKeyBytes is how much of a key the filter looks at.
	maxKeyBytes = 1024
)

// A window holds the latest keys, which are in no stretch yet. They are
// distinct, and cut to maxKeyBytes.
type window struct {
	bytes  []byte
	starts [maxStretchKeys + 1]int32
	shared [maxStretchKeys]int32 // the commonPrefix of each key and the one before
	n      int
}

func (w *window) key(i int) []byte { return w.bytes[w.starts[i]:w.starts[i+1]] }

func (w *window) add(key []byte, shared int) {
	w.bytes = append(w.bytes, key...)
	w.shared[w.n] = int32(shared)
	w.n++
	w.starts[w.n] = int32(len(w.bytes))
}

// drop removes the first n keys.
func (w *window) drop(n int) {
	gone := w.starts[n]
	w.bytes = w.bytes[:copy(w.bytes, w.bytes[gone:])]
	copy(w.shared[:], w.shared[n:w.n])
	w.n -= n
	for i := range w.n + 1 {
		w.starts[i] = w.starts[i+n] - gone
	}
}

// boundary returns the last place in the second half of the window where
// neighbours share the least. Keys that belong together, such as the readings of
// one sensor, then tend to stay in one stretch.
func (w *window) boundary() int {
	best := w.n - 1
	for i := best; i >= w.n/2; i-- {
		if w.shared[i] < w.shared[best] {
			best = i
		}
	}
	return best
}

// sharing returns the length of the prefix of the keys from lo to hi, and the
// mean length that neighbours among them share.
func (w *window) sharing(lo, hi int) (prefix, mean int) {
	if hi-lo == 1 {
		// A few bytes more than set a lone key apart keep most ranges away from it.
		prefix = min(len(w.key(lo)), int(w.shared[lo])+4)
		return prefix, prefix
	}
	least, sum := int32(maxKeyBytes), int32(0)
	for _, n := range w.shared[lo+1 : hi] {
		least, sum = min(least, n), sum+n
	}
	return int(least), int(sum) / (hi - lo - 1)
}
