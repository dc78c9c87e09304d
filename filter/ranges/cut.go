package ranges

const (
	// recordBytes is the usual size of a record and its offset, without its lead
	// and its cells.
	recordBytes = 24
	// maxRecordShare is the most of the budget, in hundredths, that cuts may
	// spend on records.
	maxRecordShare = 60
	// maxRefits is how often a key may be fitted again after a cut.
	maxRefits = 4
)

// A cutter turns the keys of a window into stretches.
//
// All cells of a stretch are equally wide, so keys that lie much closer than
// the others crowd into a few cells, and every range among them passes. Such a
// cluster gets a stretch of its own if that gains more than the record costs.
type cutter struct {
	window
	fitter    fitter
	positions [maxStretchKeys]uint64
	cuts      []int // a stack, with the cuts of each level of cutter.cut
	bits      int   // per key, in units of 1/logUnit
	allowance int   // what cuts may still spend in this window, in the same units
}

// flush adds stretches of the window's first n keys to p.
func (c *cutter) flush(p *plan, n int) {
	c.allowance = n * c.bits / 100 * maxRecordShare
	c.cut(p, 0, n, maxRefits)
}

// cut adds stretches of the keys from lo to hi.
func (c *cutter) cut(p *plan, lo, hi, refits int) {
	// The bytes that tell neighbours apart are followed by enough to place a key
	// between them, even if those are decimal digits with some punctuation.
	prefix, mean := c.sharing(lo, hi)
	depth := min(mean-prefix+5+c.bits/(3*logUnit), maxDepth)
	if hi-lo == 1 {
		depth = 0
	}
	positions := c.positions[lo:hi]
	c.fitter.fit(&c.window, lo, hi, prefix, mean-prefix, depth, uint64(hi-lo)<<(c.bits/logUnit), positions)

	mark := len(c.cuts)
	if refits > 0 {
		price := 8 * logUnit * (recordBytes + mean - prefix)
		// Tight clusters come first, since a looser one may be several of them.
		if c.findClusters(positions, 32, price); len(c.cuts) == mark {
			c.findClusters(positions, 3, price)
		}
	}
	if len(c.cuts) == mark {
		first := c.key(lo)
		lead := first[:min(len(first), max(prefix, int(c.shared[lo])+1))]
		p.addKeys(lead, prefix, c.fitter.model, positions)
		return
	}
	at := lo
	for i, end := mark, len(c.cuts); i < end; i++ {
		c.cut(p, at, lo+c.cuts[i], refits-1)
		at = lo + c.cuts[i]
	}
	c.cuts = c.cuts[:mark]
	c.cut(p, at, hi, refits-1)
}

// findClusters pushes a cut at both ends of each run of positions that is worth
// the price of a record. It looks for runs that are at least halves/2 times as
// dense as the whole.
func (c *cutter) findClusters(positions []uint64, halves int64, price int) {
	n := len(positions)
	mostGain := c.bits * maxRecordShare / 100 // for each key
	fewest := price / mostGain
	if n <= fewest {
		return
	}
	span := positions[n-1] - positions[0]
	rise := 2 * int64(span) / int64(n-1)
	floor := rise * int64(fewest) / 2 // no run with a lower peak pays

	for next, done := 0, 0; next < n-1; {
		var from, to int
		if from, to, next = denseRun(positions, next, rise, halves, floor); from == to {
			return
		}
		keys := to - from
		denser := log2(span) - log2(uint64(n)) - log2(positions[to-1]-positions[from]+1) + log2(uint64(keys))
		if keys*min(denser, mostGain) <= price || c.allowance < price {
			continue
		}
		for _, at := range [...]int{from, to} {
			if at > done && at < n {
				c.cuts, done = append(c.cuts, at), at
				c.allowance -= price
			}
		}
	}
}

// denseRun returns the first dense run of positions from start on, which is
// empty if there is none, and where to look for the next. Each gap adds rise to a
// score and takes weight times its width from it. A run leads from a zero of the
// score to its next peak above floor.
func denseRun(positions []uint64, start int, rise, weight, floor int64) (from, to, next int) {
	step := func(i int) int64 { return rise - weight*int64(positions[i]-positions[i-1]) }
	var score int64
	i := start + 1
	for ; i < len(positions) && score <= floor; i++ {
		score = max(0, score+step(i))
	}
	if score <= floor {
		return 0, 0, i
	}
	peak := score
	for to = i; i < len(positions) && score > 0; i++ {
		if score += step(i); score > peak {
			peak, to = score, i+1
		}
	}
	for from = to - 1; peak > 0; from-- {
		peak -= step(from)
	}
	return from, to, i - 1
}
