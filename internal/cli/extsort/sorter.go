// Package extsort sorts more records than fit in memory. It fills one buffer
// while another is sorted and written to a temporary file, then merges the files.
package extsort

import (
	"context"
	"math"
	"slices"
)

// A Record is a key with what belongs to it. Tag is the caller's to use.
type Record struct {
	Key, Value []byte
	Tag        int64
}

// Options configure a Sorter.
type Options struct {
	Dir         string // for the temporary files
	MemoryBytes int64  // for all buffers; a record too large for them is held besides
}

// fanIn is how many runs are merged at once. It bounds the open files.
const fanIn = 64

// A Sorter takes records by Add, and gives them back by one call of Drain. The
// last call must be Close. It is not safe for concurrent use.
type Sorter struct {
	opts           Options
	filling, spare *buffer

	// While spilled is not nil, a goroutine owns spare and runs.
	spilled chan error
	runs    []*run // oldest first
}

// New returns an empty Sorter.
func New(opts Options) *Sorter {
	// An eighth of the memory is for reading runs.
	size := int(min(opts.MemoryBytes/16*7, math.MaxInt32))
	return &Sorter{opts: opts, filling: &buffer{size: size}, spare: &buffer{size: size}}
}

// Add copies rec. After an error the Sorter can only be closed.
func (s *Sorter) Add(ctx context.Context, rec Record) error {
	if s.filling.add(rec) {
		return nil
	}
	if err := s.wait(); err != nil {
		return err
	}
	if full := s.filling; len(full.slots) > 0 {
		s.filling, s.spare = s.spare, full
		done := make(chan error, 1)
		s.spilled = done
		go func() {
			err := s.spill(ctx, full.sorted())
			full.reset()
			done <- err
		}()
		if s.filling.add(rec) {
			return nil
		}
		if err := s.wait(); err != nil {
			return err
		}
	}
	return s.spill(ctx, &loneRecord{Record: rec})
}

func (s *Sorter) wait() error {
	if s.spilled == nil {
		return nil
	}
	err := <-s.spilled
	s.spilled = nil
	return err
}

// spill writes src as the newest run. Whenever fanIn runs have been through
// the same number of merges they become one, so n runs cost log n passes.
func (s *Sorter) spill(ctx context.Context, src source) error {
	r, err := writeRun(ctx, s.opts.Dir, []source{src})
	if err != nil {
		return err
	}
	s.runs = append(s.runs, r)
	for len(s.runs) >= fanIn {
		first := len(s.runs) - fanIn
		group := s.runs[first:]
		if group[0].merges != group[fanIn-1].merges {
			break
		}
		merged, err := writeRun(ctx, s.opts.Dir, s.readers(group))
		if err != nil {
			return err
		}
		merged.merges = group[0].merges + 1
		closeRuns(group)
		s.runs = append(slices.Delete(s.runs, first, len(s.runs)), merged)
	}
	return nil
}

func (s *Sorter) readers(runs []*run) []source {
	var sources []source
	for _, r := range runs {
		sources = append(sources, r.reader(int(min(s.opts.MemoryBytes/8/int64(len(runs)), 1<<20))))
	}
	return sources
}

// Drain calls emit for each distinct key in ascending order, with the last
// record that was added for it. The record is valid during the call.
func (s *Sorter) Drain(ctx context.Context, emit func(Record) error) error {
	last := s.filling.sorted()
	if err := s.wait(); err != nil {
		return err
	}
	s.spare = nil
	return merge(ctx, append(s.readers(s.runs), last), emit)
}

// Close removes the temporary files.
func (s *Sorter) Close() {
	_ = s.wait() // the runs are being thrown away
	closeRuns(s.runs)
	s.runs, s.filling, s.spare = nil, nil, nil
}
