package compare

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/tamisdb/tamis/bench/internal/driver"
	"github.com/tamisdb/tamis/bench/internal/meter"
)

func misses(readers int) func(*trial) error {
	return func(t *trial) error {
		return t.steady(1, t.workers(readers, func(c *driver.Client) meter.Op { return c.Miss })...)
	}
}

func hits(readers int) func(*trial) error {
	return func(t *trial) error {
		return t.steady(1, t.workers(readers, func(c *driver.Client) meter.Op { return c.RandomHit })...)
	}
}

func cachedHits(t *trial) error {
	// Their blocks also fit the smallest default cache, Pebble's 8 MiB.
	hotKeys := min(1000, t.Config.CacheBytes/(16<<10))
	return t.steady(1, func(i int64) error { return t.client.RandomHit(t.client.Random(i) % hotKeys) })
}

func open(t *trial) error {
	_, err := t.measure(1, func() (meter.Timing, error) {
		timing, err := meter.Loop{Limit: 1}.Run(t.ctx, t.client.RandomHit)
		timing.Elapsed += t.openTime
		return timing, err
	})
	t.sample.Allocs, t.sample.Reads = meter.Missing(), meter.Missing() // those of opening were not counted
	return err
}

// hitsBesideWriter measures a reader while one writer adds keys, so many at a
// time, as fast as its engine lets it.
func hitsBesideWriter(keysPerWrite int64) func(*trial) error {
	return func(t *trial) error {
		if err := t.warmUp(); err != nil {
			return err
		}
		writing, stop := context.WithCancel(t.ctx)
		defer stop()
		writer, done := t.newClient(), make(chan error)
		var written meter.Timing
		go func() {
			var err error
			written, err = meter.Loop{}.Run(writing, func(i int64) error {
				first := t.Config.Keys + i*keysPerWrite
				return writer.PutBatch(first, first+keysPerWrite)
			})
			done <- err
		}()
		_, err := t.measure(1, func() (meter.Timing, error) {
			return meter.Loop{First: t.firstOp(1), Box: mixedLength * t.Duration, TimeEvery: 3}.Run(t.ctx, t.client.RandomHit)
		})
		stop()
		if writeErr := <-done; !errors.Is(writeErr, context.Canceled) {
			return errors.Join(err, writeErr)
		}
		t.sample.WriterRate = meter.Figure(written.Ops*keysPerWrite) / meter.Figure(written.Elapsed.Seconds())
		t.sample.WriteAmp = meter.Missing()
		return errors.Join(err, t.checkNew(t.Config.Keys+written.Ops*keysPerWrite-1))
	}
}

func shortScans(t *trial) error {
	scan := newScanner(t.client)
	return t.steady(1, func(i int64) error { return scan.from(t.client.Random(i), 50) })
}

func fullScans(reverse bool) func(*trial) error {
	return func(t *trial) error {
		if err := t.warmUp(); err != nil {
			return err
		}
		scan := newScanner(t.client)
		_, err := t.measure(t.Config.Keys, func() (meter.Timing, error) {
			return meter.Loop{Box: t.Duration}.Run(t.ctx, func(int64) error { return scan.all(reverse) })
		})
		return err
	}
}

// scanner checks the order and the value of every entry of a scan.
type scanner struct {
	client      *driver.Client
	visit       func(key, value []byte) bool // check, bound once to save an allocation
	span        driver.Range
	last        []byte
	seen, limit int64
	err         error
}

func newScanner(c *driver.Client) *scanner {
	s := &scanner{client: c}
	s.visit = s.check
	return s
}

// from scans up to limit entries from key number n on.
func (s *scanner) from(n, limit int64) error {
	if err := s.run(driver.Range{Start: s.client.Key(n)}, limit); err != nil || s.seen == limit {
		return err
	}
	// Only the end of the store may cut a scan short.
	var atEnd bool
	err := s.client.Store.Scan(driver.Range{Reverse: true}, func(key, _ []byte) bool {
		atEnd = s.seen > 0 && bytes.Equal(key, s.last)
		return false
	})
	if err == nil && !atEnd {
		return fmt.Errorf("wrong answer: a scan from key %x ended after %d entries", s.span.Start, s.seen)
	}
	return err
}

func (s *scanner) all(reverse bool) error {
	want := s.client.Keys.Len()
	if err := s.run(driver.Range{Reverse: reverse}, want+1); err != nil || s.seen == want {
		return err
	}
	return fmt.Errorf("wrong answer: a scan of %d keys gave %d", want, s.seen)
}

func (s *scanner) run(span driver.Range, limit int64) error {
	s.span, s.limit, s.seen, s.err = span, limit, 0, nil
	if err := s.client.Store.Scan(span, s.visit); err != nil {
		return err
	}
	return s.err
}

func (s *scanner) check(key, value []byte) bool {
	var inOrder bool
	switch {
	case s.seen == 0:
		inOrder = s.span.Start == nil || bytes.Equal(key, s.span.Start)
	case s.span.Reverse:
		inOrder = bytes.Compare(key, s.last) < 0
	default:
		inOrder = bytes.Compare(key, s.last) > 0
	}
	if !inOrder {
		s.err = fmt.Errorf("wrong answer: a scan gave key %x out of order", key)
		return false
	}
	s.last = append(s.last[:0], key...)
	s.seen++
	s.err = s.client.Values.Check(key, 0, value)
	return s.err == nil && s.seen < s.limit
}
