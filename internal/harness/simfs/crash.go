package simfs

import (
	"maps"
	"math/rand/v2"
	"slices"
)

// SectorBytes is what a device writes whole or not at all.
const SectorBytes = 512

// Kill returns the file system as the next process finds it if this one dies
// now: nothing is lost, and nothing more is durable. It has no hook.
func (f *FS) Kill() *FS {
	f.mu.Lock()
	defer f.mu.Unlock()
	return mount(f.root.clone(map[*node]*node{}), f.rules)
}

func (n *node) clone(clones map[*node]*node) *node {
	if n == nil || clones[n] != nil {
		return clones[n]
	}
	c := &node{data: n.share(n.data), durable: n.share(n.durable), writes: slices.Clone(n.writes)}
	clones[n] = c
	cloneAll := func(entries map[string]*node) map[string]*node {
		entries = maps.Clone(entries)
		for name, child := range entries {
			entries[name] = child.clone(clones)
		}
		return entries
	}
	c.entries, c.durableEntries = cloneAll(n.entries), cloneAll(n.durableEntries)
	for _, change := range n.changes {
		c.changes = append(c.changes, cloneAll(change))
	}
	return c
}

// share returns bytes of n that later calls do not change.
func (n *node) share(data []byte) []byte {
	if n.writing {
		return slices.Clone(data)
	}
	return data
}

// PowerCut returns one of the file systems that a power cut now could leave.
//
// Each sector that was not synced holds any version that it has had since, and
// with garbage the write that it missed may leave noise. A file has any length
// from the synced one to the current. Any subset of a directory's unsynced
// changes survives.
func (f *FS) PowerCut(r *rand.Rand, garbage bool) *FS {
	f.mu.Lock()
	defer f.mu.Unlock()
	chances := []float64{0, 0.5, 0.8, 0.95, 1}
	c := &cut{Rand: r, sectors: chances[r.IntN(5)], names: chances[r.IntN(5)], garbage: garbage, left: map[*node]*node{}}
	return mount(c.leave(f.root), f.rules)
}

type cut struct {
	*rand.Rand
	sectors, names float64 // the chances that a change survives
	garbage        bool
	left           map[*node]*node
}

func (c *cut) leave(n *node) *node {
	if c.left[n] != nil {
		return c.left[n]
	}
	left := &node{entries: maps.Clone(n.durableEntries)}
	c.left[n] = left
	if n.entries == nil {
		left.data = n.torn(c)
		left.durable = left.data
		return left
	}
	for _, change := range n.changes {
		if c.Float64() < c.names {
			change.apply(left.entries)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(left.entries)) {
		left.entries[name] = c.leave(left.entries[name])
	}
	left.durableEntries = maps.Clone(left.entries)
	return left
}

func (n *node) torn(c *cut) []byte {
	if len(n.writes) == 0 {
		return n.share(n.durable)
	}
	data := make([]byte, len(n.data))
	copy(data, n.durable)
	behind := make([]bool, len(data)/SectorBytes+1) // the sector has missed a write
	for _, w := range n.writes {
		for at, end := w.offset, w.offset+len(w.data); at < end; at += SectorBytes - at%SectorBytes {
			sector := at / SectorBytes
			if behind[sector] {
				continue
			}
			part := data[at:min(end, (sector+1)*SectorBytes)]
			if behind[sector] = c.Float64() >= c.sectors; !behind[sector] {
				copy(part, w.data[at-w.offset:])
			} else if c.garbage && c.IntN(2) == 0 {
				for i := range part {
					part[i] = byte(c.Uint32())
				}
			}
		}
	}
	if c.IntN(3) == 0 {
		return data[:len(n.durable)+c.IntN(len(data)-len(n.durable)+1)]
	}
	return data
}
