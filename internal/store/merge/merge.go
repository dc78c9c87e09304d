// Package merge reads several sorted sources as one.
package merge

import (
	"bytes"
	"math"
	"math/bits"
	"slices"

	"github.com/tamisdb/tamis/internal/store/entry"
)

// Iter is an entry.Source over sources given newest first. Going forward, the
// versions of a key come in that order; going backward, in the opposite one.
//
// It is a loser tree: each inner node keeps the source that lost there, so a
// step replays one path, with one comparison of key heads per level.
type Iter struct {
	inputs  []input
	losers  []player // losers[0] is the winner
	reverse bool
	err     error
}

type input struct {
	source  entry.Source
	current *entry.Entry
}

type player struct {
	head  uint64 // of the current key, inverted going backward; the largest at the end
	input int
}

// Reset starts over with no sources, keeping the memory.
func (m *Iter) Reset() {
	clear(m.inputs)
	m.inputs, m.err = m.inputs[:0], nil
}

// Add adds a source that is older than those added so far.
func (m *Iter) Add(source entry.Source) { m.inputs = append(m.inputs, input{source: source}) }

func (m *Iter) Err() error { return m.err }

func (m *Iter) SeekGE(key []byte) *entry.Entry { return m.seek(key, false) }
func (m *Iter) SeekLT(key []byte) *entry.Entry { return m.seek(key, true) }

func (m *Iter) seek(key []byte, reverse bool) *entry.Entry {
	if len(m.inputs) == 0 || m.err != nil {
		return nil
	}
	m.reverse = reverse
	for i := range m.inputs {
		if in := &m.inputs[i]; reverse {
			in.current = in.source.SeekLT(key)
		} else {
			in.current = in.source.SeekGE(key)
		}
	}
	m.losers = slices.Grow(m.losers[:0], len(m.inputs))[:len(m.inputs)]
	m.losers[0] = m.play(1)
	return m.winner()
}

// play fills the subtree at node, and returns its winner.
func (m *Iter) play(node int) player {
	if node >= len(m.inputs) {
		return m.player(node - len(m.inputs))
	}
	a, b := m.play(2*node), m.play(2*node+1)
	if b.head < a.head || (b.head == a.head && m.before(b.input, a.input)) {
		a, b = b, a
	}
	m.losers[node] = b
	return a
}

func (m *Iter) player(i int) player {
	in := &m.inputs[i]
	if in.current == nil {
		if err := in.source.Err(); err != nil {
			m.err = err
		}
		return player{math.MaxUint64, i}
	}
	head := entry.Head(in.current.Key)
	if m.reverse {
		head = ^head
	}
	return player{head, i}
}

// before orders two inputs whose heads are equal.
func (m *Iter) before(i, j int) bool {
	a, b := m.inputs[i].current, m.inputs[j].current
	if a == nil || b == nil {
		return a != nil
	}
	order := bytes.Compare(a.Key, b.Key)
	return (order < 0 || (order == 0 && i < j)) != m.reverse
}

func (m *Iter) winner() *entry.Entry {
	if m.err != nil {
		return nil
	}
	return m.inputs[m.losers[0].input].current
}

func (m *Iter) Next() *entry.Entry {
	i := m.losers[0].input
	m.inputs[i].current = m.inputs[i].source.Next()
	return m.replay(i)
}

func (m *Iter) Prev() *entry.Entry {
	i := m.losers[0].input
	m.inputs[i].current = m.inputs[i].source.Prev()
	return m.replay(i)
}

func (m *Iter) replay(i int) *entry.Entry {
	if e := m.inputs[i].current; len(m.inputs) == 1 && e != nil {
		return e
	}
	p, losers := m.player(i), m.losers
	for node := (i + len(losers)) >> 1; node > 0; node >>= 1 {
		other := &losers[node]
		_, wins := bits.Sub64(other.head, p.head, 0)
		if other.head == p.head && m.before(other.input, p.input) {
			wins = 1
		}
		// Swap by masks: with random keys, a branch here is a coin toss.
		heads, inputs := (other.head^p.head)&-wins, (other.input^p.input)&-int(wins)
		other.head, other.input = other.head^heads, other.input^inputs
		p = player{p.head ^ heads, p.input ^ inputs}
	}
	losers[0] = p
	return m.winner()
}

// Has reports whether source i, in the order of Add, is at an entry.
func (m *Iter) Has(i int) bool { return m.inputs[i].current != nil }

// Len returns the number of sources.
func (m *Iter) Len() int { return len(m.inputs) }

// Winner returns the source of the current entry.
func (m *Iter) Winner() int { return m.losers[0].input }

// RunnerUp returns the least entry.Head among the other sources, going forward. The
// current source may step by itself over keys whose heads are below that.
func (m *Iter) RunnerUp() uint64 {
	head := uint64(math.MaxUint64)
	for node := (m.losers[0].input + len(m.losers)) >> 1; node > 0; node >>= 1 {
		head = min(head, m.losers[node].head)
	}
	return head
}
