package filter

import "math"

// bloomCurve is the rate of a large Bloom filter.
func bloomCurve(bitsPerKey float64) float64 {
	const blocks = 1 << 20
	_, rate := bestLanes(blocks*blockBits/bitsPerKey, blocks)
	return rate
}

// bestLanes returns the number of lanes that gives whole blocks their lowest
// rate, and that rate.
func bestLanes(keys, blocks float64) (lanes int, rate float64) {
	// The optimum is never above the one for an unblocked filter.
	lanes = int(min(math.Ln2*blocks*blockBits/keys+1, maxLanes))
	rate = blockRate(keys, blocks, lanes, blockBits)
	for lanes > 1 {
		fewer := blockRate(keys, blocks, lanes-1, blockBits)
		if fewer > rate {
			break
		}
		lanes, rate = lanes-1, fewer
	}
	return lanes, rate
}

func bloomRate(keys int, c cells, lanes int) float64 {
	n, blocks, bits := float64(keys), float64(c.count), uint32(8*c.width)
	rate := blockRate(n, blocks, lanes, bits)
	if c.wide > 0 {
		rate += float64(c.wide) / blocks * (blockRate(n, blocks, lanes, bits+8) - rate)
	}
	return rate
}

// blockRate is the chance that an absent key passes a block of which the first
// bits remain. It averages over the binomial number of keys in the block:
// crowded blocks let most false positives through, which the textbook formula
// leaves out.
func blockRate(keys, blocks float64, lanes int, bits uint32) float64 {
	mean := keys / blocks
	if mean > 20*blockBits {
		return 1
	}
	first, last := keys, keys
	if blocks > 1 {
		spread := 7*math.Sqrt(mean) + 10
		first, last = max(0, math.Floor(mean-spread)), min(keys, mean+spread)
	}

	// For each lane: the chance that one key leaves a given bit unset, and
	// the chance that a probe meets an unset bit after load keys.
	var spared, rejects [maxLanes]float64
	t := &laneTables[lanes]
	for i := range lanes {
		width := float64(t.width[i])
		kept := min(max(float64(bits)-float64(t.first[i]), 0), width)
		spared[i] = 1 - 1/width
		rejects[i] = kept / width * math.Pow(spared[i], first)
	}

	var sum, total float64
	for load, weight := first, 1.0; load <= last; load++ {
		pass := weight
		for i := range lanes {
			pass *= 1 - rejects[i]
			rejects[i] *= spared[i]
		}
		sum, total = sum+pass, total+weight
		weight *= (keys - load) / (load + 1) / (blocks - 1)
	}
	// A key also passes if it shares all 32 bits that choose its bits with a
	// key of its block. That shows only in a nearly empty filter.
	return max(sum/total, mean/(1<<32))
}
