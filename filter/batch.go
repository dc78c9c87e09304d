package filter

import "github.com/cespare/xxhash/v2"

// batchSize is how many keys pass through each stage together: hashing,
// prefetching, probing. The tighter the loop that prefetches, the more of its
// cache and TLB misses overlap, so the stages are not interleaved.
const batchSize = 64

// AppendMayContain appends MayContain(key) for each key. For a filter larger
// than the CPU's caches it is several times faster than a loop, because the
// probes wait for memory together.
func (f *Filter) AppendMayContain(dst []bool, keys [][]byte) []bool {
	var hashes [batchSize]uint64
	for len(keys) > 0 {
		batch := keys[:min(len(keys), batchSize)]
		for i, key := range batch {
			if f.hasher.keyed {
				hashes[i] = f.hasher.Sum64(key)
			} else {
				hashes[i] = xxhash.Sum64(key) // Sum64 is too large to inline
			}
		}
		dst, keys = f.AppendMayContainHash(dst, hashes[:len(batch)]), keys[len(batch):]
	}
	return dst
}

// AppendMayContainHash is AppendMayContain for keys that are already hashed.
func (f *Filter) AppendMayContainHash(dst []bool, hashes []uint64) []bool {
	dst = resize(dst, len(dst)+len(hashes))
	for len(hashes) > 0 {
		batch, answers := hashes[:min(len(hashes), batchSize)], dst[len(dst)-len(hashes):]
		hashes = hashes[len(batch):]
		if f.vector && f.cells.width == blockBytes {
			probeBatchAVX2(f, batch, &answers[0])
			continue
		}
		for _, h := range batch {
			f.Prefetch(h)
		}
		for i, h := range batch {
			answers[i] = f.MayContainHash(h)
		}
	}
	return dst
}
