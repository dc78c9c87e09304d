package readamp

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"slices"

	"github.com/tamisdb/tamis/bench/internal/dataset"
	"github.com/tamisdb/tamis/bench/internal/driver"
	"github.com/tamisdb/tamis/bench/internal/meter"
	"github.com/tamisdb/tamis/bench/internal/report"
	"github.com/tamisdb/tamis/filter"
)

// Scans is what scans cost on one shape of keys.
type Scans struct {
	Shape         string     `json:"shape"`
	About         string     `json:"about"`
	Keys          int64      `json:"keys"`
	CacheBytes    int64      `json:"cache_bytes"`
	MemtableBytes int64      `json:"memtable_bytes"`
	Rows          []ScanCost `json:"rows"`
	hidden        bool       // the cache holds much of the store
}

// ScanCost is one row's share of Scans. Times are medians.
type ScanCost struct {
	Row        string       `json:"row"`
	RangeBits  meter.Figure `json:"range_bits_per_key"` // measured
	Put        meter.Figure `json:"put_ns"`
	EmptyScans int64        `json:"empty_scans"`
	EmptyReads meter.Figure `json:"empty_reads"`
	Empty      meter.Figure `json:"empty_ns"`
	Found      meter.Figure `json:"found_ns"` // of a scan that finds 1 to mostFound keys
}

const mostFound = 10

// turns is how often in a round the rows take turns. Differences of a few percent
// show only between loops that run close together.
const turns = 8

// All three have Bloom filters of whole keys, which no scan uses.
var (
	plainScans  = Row{Name: "tamis-no-ranges", label: "Tamis, no range filter", color: report.Slate, engine: driver.Tamis, filter: filter.KindBloom}
	rangeScans  = Row{Name: "tamis-ranges", label: "Tamis, range filter", color: report.Blue, engine: driver.Tamis, filter: filter.KindBloom, ranges: true}
	pebbleScans = Row{Name: "pebble", label: "Pebble", color: report.Orange, engine: driver.Pebble, filter: filter.KindBloom}
	scanRows    = []Row{plainScans, rangeScans, pebbleScans}
)

// scanner is one row at work on one shape.
type scanner struct {
	Row
	ranges *dataset.Ranges
	client *driver.Client
	reader driver.RangeReader
	err    error // the first, which ends the row

	visit     func(key, value []byte) // check, bound once to save an allocation
	next, end int64                   // the ranks that the scan has still to give
	wrong     error

	puts         []meter.Figure
	empty, found []meter.Timing
	reads        int64
	rangeBits    meter.Figure
}

// measureScans adds the scans of every shape, or of the user's keys, to r.
func measureScans(ctx context.Context, dir string, o Options, log io.Writer, r *Result) error {
	rows := slices.DeleteFunc(slices.Clone(scanRows), func(s Row) bool {
		return !slices.ContainsFunc(o.Rows, func(r Row) bool { return r.engine == s.engine })
	})
	if len(rows) == 0 {
		return nil
	}
	shapes := o.Shapes
	if o.Listed != nil {
		shapes = []dataset.Shape{{Name: "file", About: "the file's keys, by the completions of a held-out one"}}
	}
	for _, shape := range shapes {
		e := experiment{Options: o, dir: dir, log: io.Discard, forScans: true, loadMemtableBytes: o.MemtableBytes}
		var ranges *dataset.Ranges
		if o.Listed != nil {
			ranges = o.Listed.Completions()
		} else {
			ranges = shape.Ranges(o.ScanKeys, o.Seed)
		}
		e.Listed, e.Zipf = ranges.Keys, false
		e.chooseKeys()
		e.fitMemory()
		fmt.Fprintf(log, "scanning %s\n", shape.Name)
		costs := e.scan(ctx, shape.Name, ranges, rows)
		if err := ctx.Err(); err != nil {
			return err
		}
		if r.Failed = append(r.Failed, e.failed...); costs != nil {
			r.Scans = append(r.Scans, Scans{shape.Name, shape.About, e.Keys, e.CacheBytes, e.MemtableBytes, costs, e.hiddenReads() != ""})
		}
	}
	return nil
}

func (e *experiment) scan(ctx context.Context, shape string, ranges *dataset.Ranges, rows []Row) (costs []ScanCost) {
	scanners := make([]*scanner, len(rows))
	for i, row := range rows {
		scanners[i] = &scanner{Row: row, ranges: ranges}
		scanners[i].visit = scanners[i].check
	}
	order := slices.Clone(scanners)
	each := func(do func(*scanner) error) {
		for _, s := range order {
			if s.err == nil {
				s.err = do(s)
			}
		}
	}
	for round := range int64(e.Rounds) {
		// The first to load pays for the removal of earlier files. Tamis's two rows
		// share that in turn, and the odd round goes against the range filter.
		if order[0].engine == driver.Tamis {
			order[0], order[1] = order[1], order[0]
		}
		each(func(s *scanner) error { return e.reload(ctx, s) })
		each(func(s *scanner) error { return e.openForScans(ctx, s) })
		// No empty range is asked for twice while a store is open: the cache would hide the read.
		for turn := range int64(turns) {
			first, end := ranges.EmptyLen()*turn/turns, ranges.EmptyLen()*(turn+1)/turns
			if end > first {
				each(func(s *scanner) error {
					return s.timeEmpty(ctx, meter.Loop{First: first, Limit: end - first, Box: e.Duration / turns})
				})
			}
		}
		for turn := range int64(turns) {
			each(func(s *scanner) error {
				t, err := meter.Loop{First: (round*turns + turn) << 32, Box: e.Duration / turns}.Run(ctx, s.scanFound)
				s.found = append(s.found, t)
				return err
			})
		}
		for _, s := range scanners {
			s.err = errors.Join(s.err, s.close())
		}
	}
	for _, s := range scanners {
		if err := errors.Join(s.err, os.RemoveAll(e.storeDir(s.Row))); err != nil {
			e.failed = append(e.failed, Failure{s.Name, "scans of " + shape, err.Error()})
		} else {
			costs = append(costs, s.cost())
		}
	}
	return costs
}

// reload builds Tamis's stores again for each round, to time their puts more than once.
func (e *experiment) reload(ctx context.Context, s *scanner) error {
	if s.puts != nil && s.engine != driver.Tamis {
		return nil
	}
	if err := os.RemoveAll(e.storeDir(s.Row)); err != nil {
		return err
	}
	// With shrunken memtables the syncs of many small files would hide what the filter costs a put.
	loader := *e
	loader.MemtableBytes = e.loadMemtableBytes
	runtime.GC() // of what making the keys, or the row before, left behind
	var loaded RowResult
	err := loader.load(ctx, s.Row, &loaded)
	s.puts = append(s.puts, loaded.Put)
	return err
}

func (e *experiment) openForScans(ctx context.Context, s *scanner) (err error) {
	if s.client, err = e.open(ctx, s.Row, driver.Config{Frozen: true}); err != nil {
		return err
	}
	if _, err := (meter.Loop{Limit: e.WarmUpLookups()}).Run(ctx, s.client.RandomHit); err != nil {
		return err
	}
	shape, err := s.client.Store.Shape()
	if err != nil {
		return err
	}
	s.rangeBits = 8 * meter.Figure(shape.RangeFilterBytes) / meter.Figure(shape.Total().Entries)
	s.reader, err = s.client.Store.(driver.Counted).NewRangeReader()
	return err
}

func (s *scanner) close() (err error) {
	if s.reader != nil {
		err = s.reader.Close()
	}
	if s.client != nil {
		err = errors.Join(err, s.client.Close(), s.client.Store.Close())
	}
	s.reader, s.client = nil, nil
	return err
}

func (s *scanner) timeEmpty(ctx context.Context, loop meter.Loop) error {
	store := s.client.Store.(driver.Counted)
	before := store.Reads()
	t, err := loop.Run(ctx, func(i int64) error {
		lower, upper := s.ranges.Empty(i)
		return s.expect(lower, upper, 0, 0)
	})
	s.reads += store.Reads() - before
	s.empty = append(s.empty, t)
	return err
}

func (s *scanner) scanFound(i int64) error {
	first := s.client.Random(i)
	end := min(first+1+i%mostFound, s.ranges.Keys.Len())
	return s.expect(s.ranges.Sorted(first), s.ranges.Sorted(end), first, end)
}

// expect scans a range, which must give the keys of the ranks from first up to end.
func (s *scanner) expect(lower, upper []byte, first, end int64) error {
	s.next, s.end = first, end
	if err := s.reader.Scan(lower, upper, s.visit); err != nil {
		return err
	}
	if s.wrong == nil && s.next != end {
		return fmt.Errorf("wrong answer: a scan from key %x gave %d of its %d keys", lower, s.next-first, end-first)
	}
	return s.wrong
}

func (s *scanner) check(key, value []byte) {
	if s.next >= s.end || !bytes.Equal(key, s.ranges.Sorted(s.next)) {
		s.wrong = fmt.Errorf("wrong answer: a scan gave key %x out of turn", key)
	} else if err := s.client.Values.Check(key, 0, value); err != nil {
		s.wrong = err
	}
	s.next++
}

func (s *scanner) cost() ScanCost {
	c := ScanCost{Row: s.Name, RangeBits: s.rangeBits, Put: meter.Median(s.puts, func(f meter.Figure) meter.Figure { return f }),
		Empty: meter.Median(s.empty, meter.Timing.Mean), Found: meter.Median(s.found, meter.Timing.Mean)}
	for _, t := range s.empty {
		c.EmptyScans += t.Ops
	}
	c.EmptyReads = meter.Figure(s.reads) / meter.Figure(c.EmptyScans)
	return c
}
