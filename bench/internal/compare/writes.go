package compare

import (
	"errors"
	"fmt"

	"github.com/tamisdb/tamis/bench/internal/dataset"
	"github.com/tamisdb/tamis/bench/internal/driver"
	"github.com/tamisdb/tamis/bench/internal/meter"
)

const batchKeys = 1000

// Writes cannot be done again for the percentiles, so some carry a clock: few
// enough to leave the throughput alone, and a prime, to fall in with no rhythm.
const timedWrites = 7

// A mix of reads and writes runs for so many durations, to flush and compact.
const mixedLength = 4

// tenth is the loop of the writes other than loads: a tenth of the keys, so that
// every engine has the same work to settle.
func (t *trial) tenth(keysPerOp int64) meter.Loop {
	loop := meter.Loop{Limit: max(1, t.Config.Keys/10/keysPerOp), TimeEvery: timedWrites}
	if t.Config.Synced {
		loop.Box = 2 * t.Duration // no engine would get far enough to compact
	}
	if keysPerOp > 1 || t.Config.Synced {
		loop.TimeEvery = 1
	}
	return loop
}

// write measures loop and the settling after it. Then, off the clock, it reads
// back some of the keys, which it counts from zero for check.
func (t *trial) write(loop meter.Loop, keysPerOp int64, check meter.Op, ops ...meter.Op) error {
	timing, err := t.measure(keysPerOp, func() (meter.Timing, error) {
		timing, err := loop.Run(t.ctx, ops...)
		if err == nil {
			err = driver.SettleInto(t.ctx, t.store, &timing)
		}
		return timing, err
	})
	if err != nil {
		return err
	}
	const checks = 1000
	last := timing.Gapless*keysPerOp - 1
	_, err = meter.Loop{Limit: checks + 1}.Run(t.ctx, func(i int64) error { return check(last * i / checks) })
	return err
}

func (t *trial) checkNew(i int64) error { return t.client.Hit(i, 0) }

func putNew(c *driver.Client) meter.Op { return func(i int64) error { return c.Put(i, 0) } }

func load(t *trial) error {
	return t.write(meter.Loop{Limit: t.Config.Keys, TimeEvery: timedWrites}, 1, t.checkNew, putNew(t.client))
}

func puts(writers int) func(*trial) error {
	return func(t *trial) error {
		if err := t.cycleLogs(); err != nil {
			return err
		}
		return t.write(t.tenth(1), 1, t.checkNew, t.workers(writers, putNew)...)
	}
}

// cycleLogs writes a few keys over and over, until an engine that reuses its log
// files has begun to. A sync is cheaper in a reused file, and a short run of
// synced puts would never get that far.
func (t *trial) cycleLogs() error {
	if !t.Config.Synced || t.Config.Engine == driver.Bolt || t.Config.Engine == driver.Pogreb { // these have no log
		return nil
	}
	const fills = 2 * driver.Memtables
	entryBytes := int64(dataset.KeyBytes + t.Config.ValueBytes)
	keys := 1 + t.Config.MemtableBytes/32/entryBytes
	_, err := meter.Loop{Limit: 32 * fills}.Run(t.ctx, func(int64) error { return t.client.PutBatch(t.Config.Keys, t.Config.Keys+keys) })
	if err == nil {
		_, err = t.store.Settle(t.ctx)
	}
	return err
}

func batches(t *trial) error {
	return t.write(t.tenth(batchKeys), batchKeys, t.checkNew, func(i int64) error { return t.client.PutBatch(i*batchKeys, (i+1)*batchKeys) })
}

func overwrite(t *trial) error {
	// A prime stride larger than any count of keys visits old and new ones alike, once each.
	number := func(i int64) int64 { return i * 2147483647 % t.Config.Keys }
	return t.write(t.tenth(1), 1,
		func(i int64) error { return t.client.Hit(number(i), 1) },
		func(i int64) error { return t.client.Put(number(i), 1) })
}

func insertIfAbsent(t *trial) error {
	if err := t.warmUp(); err != nil {
		return err
	}
	insert := func(i int64, want bool) error {
		key := t.client.Key(t.Config.Keys + i)
		added, err := t.store.PutIfAbsent(key, t.client.Values.Of(key, 0))
		if err == nil && added != want {
			return fmt.Errorf("wrong answer: insert-if-absent of key %x said added=%t", key, added)
		}
		return err
	}
	return t.write(t.tenth(1), 1,
		func(i int64) error { return errors.Join(insert(i, false), t.checkNew(t.Config.Keys+i)) },
		func(i int64) error { return insert(i, true) })
}

// mix is a YCSB core workload. What is not an update or an insert is a read.
type mix struct {
	updates, inserts int64 // percent
	readFirst        bool  // an update reads its key before it writes
	latest           bool  // the newest keys are the popular ones
	scans            bool  // reads are scans
}

func ycsb(m mix) func(*trial) error {
	return func(t *trial) error {
		c, keys := t.client, t.Config.Keys
		zipf := dataset.NewZipf(keys, t.Config.Seed+uint64(t.Round))
		versions := make([]uint8, keys)
		scan := newScanner(c)
		var draws int64
		if m.updates+m.inserts > 0 {
			t.Duration *= mixedLength
		}
		return t.steady(1, func(i int64) error {
			draws++
			n, random := zipf.Scattered(draws), dataset.Mix(uint64(i))
			switch dice := dataset.Below(random, 100); {
			case dice < m.inserts:
				keys++
				return c.Put(keys-1, 0)
			case dice < m.updates:
				if m.readFirst {
					if err := c.Hit(n, versions[n]); err != nil {
						return err
					}
				}
				versions[n]++
				return c.Put(n, versions[n])
			case m.scans:
				return scan.from(n, 1+int64(random%100))
			case m.latest:
				return c.Hit(keys-1-zipf.Rank(draws), 0)
			}
			return c.Hit(n, versions[n])
		})
	}
}
