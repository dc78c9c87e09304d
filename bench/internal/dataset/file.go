package dataset

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/tamisdb/tamis/internal/cli/records"
)

// maxListedBytes bounds a file's keys, with the 8 bytes that locate each.
const maxListedBytes = 1 << 30

// Listed is a user's keys, shuffled, with some held out to be the absent ones.
// Neither their order in the file nor repeats change it.
type Listed struct {
	Repeats int64  // rows that repeated a key
	Digest  uint64 // of the distinct keys
	data    []byte
	spans   []span
	present int64
}

type span struct{ start, end uint32 }

// ReadListed reads r to its end and holds out the share heldOut of its keys.
func ReadListed(ctx context.Context, r *records.Reader, heldOut float64, seed uint64) (*Listed, error) {
	var all Listed
	for {
		rec, err := r.Next()
		if errors.Is(err, io.EOF) {
			break
		}
		if err = errors.Join(err, ctx.Err()); err != nil {
			return nil, err
		}
		if all.add(rec.Key); len(all.data)+8*len(all.spans) > maxListedBytes {
			return nil, fmt.Errorf("line %d: the keys pass the limit of 1 GiB of memory; give a sample of them", rec.Line)
		}
	}
	l := all.shuffled(seed)
	n := l.present
	if n < 2 {
		return nil, fmt.Errorf("the file needs at least 2 different keys, one to store and one to miss, and has %d", n)
	}
	l.present -= min(max(int64(float64(n)*heldOut), 1), n-1)
	return l, nil
}

// shuffled returns the distinct keys, all of them present. It spoils l.
func (l *Listed) shuffled(seed uint64) *Listed {
	slices.SortFunc(l.spans, l.compare)
	distinct := slices.CompactFunc(l.spans, func(a, b span) bool { return l.compare(a, b) == 0 })
	rand.New(rand.NewPCG(seed, 0)).Shuffle(len(distinct), func(i, j int) { distinct[i], distinct[j] = distinct[j], distinct[i] })

	// Copied in the new order, the next key costs a timed loop no cache miss.
	out := &Listed{Repeats: int64(len(l.spans) - len(distinct)), present: int64(len(distinct))}
	for _, s := range distinct {
		out.add(l.key(s))
		out.Digest += xxhash.Sum64(l.key(s))
	}
	return out
}

func (l *Listed) compare(a, b span) int { return bytes.Compare(l.key(a), l.key(b)) }

func (l *Listed) add(key []byte) {
	l.spans = append(l.spans, span{uint32(len(l.data)), uint32(len(l.data) + len(key))})
	l.data = append(l.data, key...)
}

func (l *Listed) key(s span) []byte { return l.data[s.start:s.end:s.end] }

// Len returns the number of keys to store.
func (l *Listed) Len() int64 { return l.present }

// AbsentLen returns the number of keys held out.
func (l *Listed) AbsentLen() int64 { return int64(len(l.spans)) - l.present }

// Present returns key number i.
func (l *Listed) Present(_ *[KeyBytes]byte, i int64) []byte { return l.key(l.spans[i]) }

// Absent returns held-out key number i. Past the last they start again.
func (l *Listed) Absent(_ *[KeyBytes]byte, i int64) []byte {
	if i >= l.AbsentLen() {
		i %= l.AbsentLen()
	}
	return l.key(l.spans[l.present+i])
}

// KeyBytes returns the total length of the keys to store, and that of the longest.
func (l *Listed) KeyBytes() (total, longest int64) {
	for _, s := range l.spans[:l.present] {
		n := int64(s.end - s.start)
		total, longest = total+n, max(longest, n)
	}
	return total, longest
}
