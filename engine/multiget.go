package engine

import (
	"bytes"
	"slices"
	"sync"
	"time"

	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/table"
	"github.com/tamisdb/tamis/internal/store/tree"
)

// MultiGet returns the values of keys at one moment: nil for an absent key, and
// never nil for a present one. It is faster than a loop of Get: filter probes
// overlap, each block is read once, and on Linux device reads overlap too.
func (db *DB) MultiGet(keys [][]byte) ([][]byte, error) { return db.multiGet(nil, keys) }

// HasMany reports which of keys have a value, at one moment, as MultiGet would.
func (db *DB) HasMany(keys [][]byte) ([]bool, error) {
	present, _, err := db.hasMany(nil, keys)
	return present, err
}

func (db *DB) multiGet(at *Snapshot, keys [][]byte) ([][]byte, error) {
	values := make([][]byte, len(keys))
	_, err := db.findMany(at, keys, func(i int, l *lookup) (err error) {
		values[i], err = l.appendValue([]byte{})
		return err
	})
	if err != nil {
		return nil, err
	}
	return values, nil
}

func (db *DB) hasMany(at *Snapshot, keys [][]byte) ([]bool, uint64, error) {
	present := make([]bool, len(keys))
	seq, err := db.findMany(at, keys, func(i int, _ *lookup) error {
		present[i] = true
		return nil
	})
	if err != nil {
		return nil, 0, err
	}
	return present, seq, nil
}

// A probe is a key that no newer data has settled.
type probe struct {
	index int
	hash  uint64
	table *tree.Table
}

type probeLists struct {
	open, maybe []probe
	requesting  sync.WaitGroup
}

var probePool = sync.Pool{New: func() any { return new(probeLists) }}

const (
	// probeGroup filter lines are fetched at once: about what a core keeps in flight.
	probeGroup = 32
	// A read slower than this came from the device, and not from the page cache.
	deviceRead = 20 * time.Microsecond
	// deviceQueue is how many blocks are requested ahead of the one being read.
	deviceQueue = 256
)

// findMany calls emit for each key that has a value, and returns the sequence
// number that it read at. It takes all keys through one run before the next.
func (db *DB) findMany(at *Snapshot, keys [][]byte, emit func(i int, found *lookup) error) (uint64, error) {
	var l lookup
	if err := l.begin(db, at); err != nil {
		return 0, err
	}
	defer l.end()
	p := probePool.Get().(*probeLists)
	defer probePool.Put(p)
	defer p.requesting.Wait() // while the lease keeps the tables

	p.open = p.open[:0]
	for i, key := range keys {
		if len(key) > MaxKeyBytes {
			return 0, entry.CheckSize(key, nil)
		}
		hash := db.hasher.Sum64(key)
		if outcome := l.searchMemtables(key, hash); outcome == Found {
			if err := emit(i, &l); err != nil {
				return 0, err
			}
		} else if !outcome.settles() {
			p.open = append(p.open, probe{index: i, hash: hash})
		}
		l.forget()
	}
	for i := range l.tree.Runs {
		if err := l.probeRun(&l.tree.Runs[i], keys, p); err != nil {
			return 0, err
		}
		if err := l.readRun(&l.tree.Runs[i], keys, p, emit); err != nil {
			return 0, err
		}
	}
	return l.seq, nil
}

// probeRun moves the keys that pass the run's filters from p.open to p.maybe.
func (l *lookup) probeRun(run *tree.Run, keys [][]byte, p *probeLists) error {
	open, maybe := p.open[:0], p.maybe[:0]
	var rejections int64
	for group := range slices.Chunk(p.open, probeGroup) {
		for i := range group {
			q := &group[i]
			if q.table = run.Covering(keys[q.index]); q.table != nil {
				q.table.Filters.Prefetch(q.hash)
			}
		}
		for _, q := range group {
			if q.table != nil {
				if err := q.table.Filters.Load(); err != nil {
					return err
				}
				if q.table.Filters.MayContain(keys[q.index], q.hash) {
					maybe = append(maybe, q)
					continue
				}
				rejections++
			}
			open = append(open, q)
		}
	}
	p.open, p.maybe = open, maybe
	l.counters(run).rejections.Add(rejections)
	return nil
}

// readRun reads the keys in p.maybe, in order so that neighbours share a block.
// The false positives go back to p.open.
func (l *lookup) readRun(run *tree.Run, keys [][]byte, p *probeLists, emit func(int, *lookup) error) error {
	slices.SortFunc(p.maybe, func(a, b probe) int { return bytes.Compare(keys[a.index], keys[b.index]) })
	requested := 0 // the device has been asked for the blocks of p.maybe[:requested]
	last := time.Now()
	for i, q := range p.maybe {
		outcome, err := l.searchTable(run, q.table, keys[q.index], q.hash)
		if err == nil && outcome == Found {
			err = emit(q.index, l)
		}
		if err != nil {
			return err
		}
		if !outcome.settles() {
			p.open = append(p.open, q)
		}
		l.forget()

		// Asking ahead costs a system call for each block, which is wasted on a
		// warm page cache. So it waits for a slow read.
		took := time.Since(last)
		if from := max(requested, i+1); took > deviceRead && from < min(i+deviceQueue/2, len(p.maybe)) && l.cursor != nil {
			requested = min(i+deviceQueue, len(p.maybe))
			l.requestBlocks(run, keys, p.maybe[from:requested], &p.requesting)
		}
		last = last.Add(took)
	}
	return nil
}

// requestBlocks asks the device for the blocks of probes. Asking takes about as
// much processor time as reading them afterwards, so another goroutine does it.
func (l *lookup) requestBlocks(run *tree.Run, keys [][]byte, probes []probe, wg *sync.WaitGroup) {
	requests := make([]table.Request, 0, len(probes))
	for _, q := range probes {
		requests = l.cursor.AppendRequest(requests, q.table.Reader, keys[q.index])
	}
	l.counters(run).spend(&l.cursor.Cost)
	wg.Go(func() {
		for _, request := range requests {
			request.Send()
		}
	})
}
