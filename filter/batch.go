package filter

// batchSize is how many probes wait for memory at the same time.
const batchSize = 32

// AppendMayContain appends MayContain(key) for each key. For a filter larger
// than the CPU's caches it is several times faster than a loop, because the
// probes wait for memory together.
func (f *Filter) AppendMayContain(dst []bool, keys [][]byte) []bool {
	var hashes [batchSize]uint64
	for len(keys) > 0 {
		batch := keys[:min(len(keys), batchSize)]
		for i, key := range batch {
			hashes[i] = f.hasher.Sum64(key)
			f.Prefetch(hashes[i])
		}
		dst, keys = f.appendProbes(dst, hashes[:len(batch)]), keys[len(batch):]
	}
	return dst
}

// AppendMayContainHash is AppendMayContain for keys that are already hashed.
func (f *Filter) AppendMayContainHash(dst []bool, hashes []uint64) []bool {
	for len(hashes) > 0 {
		batch := hashes[:min(len(hashes), batchSize)]
		for _, h := range batch {
			f.Prefetch(h)
		}
		dst, hashes = f.appendProbes(dst, batch), hashes[len(batch):]
	}
	return dst
}

func (f *Filter) appendProbes(dst []bool, hashes []uint64) []bool {
	for _, h := range hashes {
		dst = append(dst, f.MayContainHash(h))
	}
	return dst
}
