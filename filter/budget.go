package filter

import (
	"cmp"
	"fmt"
	"math"

	"github.com/tamisdb/tamis/filter/internal/mix"
)

// budget decides the size of the part of an encoding that depends on its shape:
// from the bytes on offer, or from the rate to meet if that is not zero.
//
// A rate is met by the prediction that Filter.Rate reports, for the very number
// of keys and cells. The curve of a large filter would flatter a small one.
type budget struct {
	keys  uint64
	rate  float64
	bytes float64
	// dither, in [0, 1), varies with the salt, so that many filters of the
	// same size do not all round the same way.
	dither float64
}

func (o Options) budget(keys uint64) budget {
	bits := cmp.Or(o.BitsPerKey, defaultBitsPerKey)
	return budget{
		keys:   keys,
		rate:   o.Rate,
		bytes:  float64(bits*float64(keys))/8 - commonTail,
		dither: float64((mix.Next(o.Salt)^1<<63)>>11) / (1 << 53),
	}
}

// units returns how many units of unitBytes fit after fixedBytes are spent.
func (b budget) units(fixedBytes, unitBytes int) uint64 {
	return uint64(max(0, float64((b.bytes-float64(fixedBytes))/float64(unitBytes))+b.dither))
}

func (o Options) checkRate() error {
	switch {
	case o.Rate == 0:
		return nil
	case o.BitsPerKey != 0:
		return fmt.Errorf("%w: both Rate and BitsPerKey are set; choose one", ErrInvalid)
	case !(o.Rate > 0 && o.Rate < 1):
		return fmt.Errorf("%w: false-positive rate %v; choose between 0 and 1, such as 0.01", ErrInvalid, o.Rate)
	}
	if least := Rate(o.Kind, MaxBitsPerKey); o.Rate < least {
		// Rounded up, so that the limit in the message is itself accepted.
		step := math.Pow(10, math.Floor(math.Log10(least))-1)
		return fmt.Errorf("%w: a %v filter goes no lower than a rate of %.2g; choose a higher rate or another kind",
			ErrInvalid, o.Kind, math.Ceil(least/step)*step)
	}
	return nil
}

// fewest returns the least number from low to high that is enough, or high.
func fewest(low, high uint64, enough func(uint64) bool) uint64 {
	for low < high {
		if middle := low + (high-low)/2; enough(middle) {
			high = middle
		} else {
			low = middle + 1
		}
	}
	return high
}

// bloomBlocks returns the number of blocks for a Bloom filter.
func (b budget) bloomBlocks() uint64 {
	if b.rate == 0 {
		return max(1, b.units(bloomParams, blockBytes))
	}
	// Two blocks for each key meet the lowest rate of any kind.
	return fewest(1, 2*b.keys, func(blocks uint64) bool {
		_, rate := bestLanes(float64(b.keys), float64(blocks))
		return rate <= b.rate
	})
}

// fuseBytes returns the size of the slots of a fuse filter.
func (b budget) fuseBytes(slots, segmentLength uint64) uint64 {
	most := slots * maxSlotBits / 8
	if b.rate == 0 {
		return min(b.units(fuseParams, 1), most)
	}
	return fewest(1, most, func(bytes uint64) bool { return fuseRate(divide(8*bytes, slots), segmentLength) <= b.rate })
}

// ribbonWords returns the size of the solution of a ribbon filter that has
// paramBytes of other data. rate predicts the rate of a given size.
func (b budget) ribbonWords(groups uint64, paramBytes int, rate func(cells) float64) uint64 {
	most := groups * maxColumns
	if b.rate == 0 {
		return min(max(b.units(paramBytes, columnBytes), 2), most)
	}
	return fewest(2, most, func(words uint64) bool { return rate(divide(words, groups)) <= b.rate })
}
