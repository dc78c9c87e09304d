package filter

import (
	"fmt"
	"math"
)

// Size returns the bytes that a filter of that many keys will take, without
// building it, or ErrInvalid. It is exact for Bloom. For ribbon and fuse the
// size depends a little on the keys, and Size errs on the high side.
func (o Options) Size(keys int64) (int64, error) {
	if err := o.check(); err != nil {
		return 0, err
	}
	if keys < 0 || keys > maxKeys {
		return 0, errKeyCount(keys)
	}
	room := o.budget(uint64(keys))
	return int64(room.size(room.shape(o.Kind))) + commonTail, nil
}

func errKeyCount(keys int64) error {
	if keys < 0 {
		return fmt.Errorf("%w: %d keys; the number cannot be negative", ErrInvalid, keys)
	}
	return fmt.Errorf("%w: %d keys, and a filter holds at most %d; split them", ErrInvalid, keys, maxKeys)
}

// shape returns the structure to build for a kind.
func (b budget) shape(kind Kind) shape {
	switch {
	case kind == KindNone:
		return shapeNone
	case b.keys == 0:
		return shapeEmpty
	case kind == KindBloom:
		return shapeBloom
	}
	solved := shapeRibbon
	if kind == KindFuse {
		solved = shapeFuse
	}
	// Even for few keys, a low rate costs Bloom more than the others' fixed costs.
	if b.keys >= minSolvedKeys || b.rate != 0 && b.size(solved) < b.size(shapeBloom) {
		return solved
	}
	return shapeBloom
}

// size foretells the length of the part of an encoding that depends on its shape.
func (b budget) size(s shape) uint64 {
	switch s {
	case shapeBloom:
		return b.bloomBlocks()*blockBytes + bloomParams
	case shapeRibbon:
		return b.ribbonSize()
	case shapeFuse:
		return b.fuseBytes(fuseLayout(b.keys)) + fuseParams
	}
	return 0
}

// ribbonSize allows for keys that bump more than most do.
// TestSizeForetellsTheBuild holds it to that.
func (b budget) ribbonSize() uint64 {
	if b.rate == 0 {
		return uint64(max(b.bytes, 0)) + columnBytes
	}
	const rowsPerKey = 1.008
	buckets := uint64(math.Ceil(float64(b.keys)*rowsPerKey/bucketRows)) + 2
	groups, params := ribbonGroups(buckets), (buckets+3)/4+4*maxLayers+1
	words := b.ribbonWords(groups, int(params), func(c cells) float64 {
		return fingerprintRate(float64(c.units()-1) / float64(c.count))
	})
	return words*columnBytes + params
}

// fuseLayout returns the number of slots and the segment length that xorfilter
// starts with, by the formulas of Graf and Lemire, arXiv:2201.01174. If it goes
// on to shorter segments, a rate takes fewer bytes.
func fuseLayout(keys uint64) (slots, segmentLength uint64) {
	logKeys := math.Log(float64(keys))
	segmentLength = 1 << min(int(logKeys/math.Log(3.33)+2.25), maxSegmentShift)
	if keys > 1 {
		slots = uint64(math.Round(float64(keys) * max(1.125, 0.875+0.25*math.Log(1e6)/logKeys)))
	}
	return max((slots+segmentLength-1)/segmentLength, 3) * segmentLength, segmentLength
}
