package txn

import (
	"testing"

	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/gaps"
	"github.com/tamisdb/tamis/internal/store/recent"
)

type countedSource struct {
	entry.Source
	steps int
}

func (s *countedSource) Next() *entry.Entry {
	s.steps++
	return s.Source.Next()
}

// The check runs under the writer's lock, so popping a queue must not slow down with
// the keys that were popped before.
func TestCheckLeapsOverJustTheGapsThatTheTransactionCouldUse(t *testing.T) {
	const since = 200
	m := recent.New(make([]byte, 1<<20), 0)
	for i := range byte(since) {
		m.Add(&entry.Entry{Kind: entry.Delete, Key: []byte{i}, Seq: uint64(i) + 1}, 0)
	}
	m.Add(&entry.Entry{Kind: entry.Delete, Key: []byte{100}, Seq: since + 1}, 0)
	for name, c := range map[string]struct {
		gap     gaps.Gap
		expires int64
		upper   byte
		changed bool
	}{
		"a gap that it knew":                  {gaps.Gap{Seq: since, Now: 5}, 6, since, false},
		"a write just past that gap":          {gaps.Gap{Seq: since}, 0, 100, true},
		"a gap that came later":               {gaps.Gap{Seq: since + 1}, 0, since, true},
		"a gap of keys that it saw unexpired": {gaps.Gap{Seq: since, Now: 5}, 5, since, true},
	} {
		c.gap.Upper = []byte{c.upper}
		check := Check{Since: since, Gaps: gaps.List{c.gap}, Expires: c.expires}
		source := &countedSource{Source: m.Source(entry.Span{}, since+1)}
		if changed := check.inSource(source); changed != c.changed || (!changed && source.steps > 0) {
			t.Errorf("%s: a change is found: %v, after %d steps", name, changed, source.steps)
		}
	}
}
