package compare

import (
	"bytes"
	"errors"
	"fmt"
	"os"

	"github.com/tamisdb/tamis/bench/internal/dataset"
	"github.com/tamisdb/tamis/bench/internal/driver"
	"github.com/tamisdb/tamis/bench/internal/meter"
)

// ContentSample is what the content-store workload measures beside its puts.
type ContentSample struct {
	DataBytes   int64        `json:"data_bytes"` // the keys and values that were put
	BytesPerHas meter.Figure `json:"bytes_read_per_has"`
	LiveBytes   int64        `json:"live_bytes"` // those that were not deleted
	RestBytes   int64        `json:"rest_bytes"` // all files, once the engine has reclaimed what it can
}

// contentRun takes a store of chunks through its life. One chunk in four survives.
type contentRun struct {
	*trial
	chunks dataset.Chunks
	found  ContentSample
}

func survives(i int64) bool { return i%4 == 0 }

func contentStore(t *trial) error {
	c := &contentRun{trial: t, chunks: dataset.NewChunks(t.Config.Seed)}
	t.sample.Content = &c.found
	for _, phase := range []func() error{c.fill, c.reopen, c.askForAll, c.deleteMost, c.weigh, c.checkSurvivors} {
		if err := phase(); err != nil {
			return err
		}
	}
	return nil
}

func (c *contentRun) content() driver.ContentStore { return c.store.(driver.ContentStore) }

func (c *contentRun) eachKey(do func(i int64, key []byte) error) error {
	_, err := meter.Loop{Limit: c.Config.Keys}.Run(c.ctx, func(i int64) error { return do(i, c.client.Key(i)) })
	return err
}

func (c *contentRun) fill() error {
	before := meter.ReadKernel()
	err := c.write(meter.Loop{Limit: c.Config.Keys, TimeEvery: 1}, 1,
		func(i int64) error { return c.check(c.client.Key(i), true) },
		func(i int64) error {
			key := c.client.Key(i)
			chunk := c.chunks.Of(key)
			c.found.DataBytes += int64(len(key) + len(chunk))
			return c.store.Put(key, chunk)
		})
	c.sample.WriteAmp = meter.Missing()
	if written := meter.ReadKernel().Sub(before).WrittenBytes; written > 0 { // it stays zero without a device
		c.sample.WriteAmp = written / meter.Figure(c.found.DataBytes)
	}
	c.Config.Reclaiming = true
	return err
}

func (c *contentRun) check(key []byte, want bool) error {
	reader := c.store.NewReader()
	value, found, err := reader.Get(key)
	if err == nil && (found != want || found && !bytes.Equal(value, c.chunks.Of(key))) {
		err = fmt.Errorf("wrong answer: chunk %x is not as it was last written or deleted", key)
	}
	return errors.Join(err, reader.Close())
}

// askForAll starts with an empty cache, and asks for each key once.
func (c *contentRun) askForAll() error {
	before := c.store.Counters()
	err := c.eachKey(func(_ int64, key []byte) error {
		found, err := c.content().Has(key)
		if err == nil && !found {
			return fmt.Errorf("wrong answer: chunk %x was written, and was not found", key)
		}
		return err
	})
	c.found.BytesPerHas = (c.store.Counters().BytesRead - before.BytesRead) / meter.Figure(c.Config.Keys)
	return err
}

func (c *contentRun) deleteMost() error {
	err := c.eachKey(func(i int64, key []byte) error {
		if !survives(i) {
			return c.content().Delete(key)
		}
		c.found.LiveBytes += int64(len(key) + len(c.chunks.Of(key)))
		return nil
	})
	if err != nil {
		return err
	}
	return c.content().Reclaim(c.ctx)
}

// weigh closes the store first, since Badger's open files are far longer than their content.
func (c *contentRun) weigh() error {
	if err := c.close(); err != nil {
		return err
	}
	err := meter.EachFile(c.Dir, func(f *os.File) error {
		info, err := f.Stat()
		if err == nil {
			c.found.RestBytes += info.Size()
		}
		return err
	})
	return errors.Join(err, c.open())
}

func (c *contentRun) checkSurvivors() error {
	return c.eachKey(func(i int64, key []byte) error { return c.check(key, survives(i)) })
}

// ofContent returns a cost that is missing in the samples of other workloads.
func ofContent(of func(ContentSample) meter.Figure) cost {
	return func(s Sample) meter.Figure {
		if s.Content == nil {
			return meter.Missing()
		}
		return of(*s.Content)
	}
}

var (
	bytesPerHas  = ofContent(func(c ContentSample) meter.Figure { return c.BytesPerHas })
	restOverLive = ofContent(func(c ContentSample) meter.Figure { return meter.Figure(c.RestBytes) / meter.Figure(c.LiveBytes) })
)
