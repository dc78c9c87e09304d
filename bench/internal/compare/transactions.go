package compare

import (
	"encoding/binary"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/tamisdb/tamis/bench/internal/dataset"
	"github.com/tamisdb/tamis/bench/internal/driver"
	"github.com/tamisdb/tamis/bench/internal/meter"
)

const hotKeys = 10

// counterBytes is the length of the counter that comes before an account's usual value.
const counterBytes = 8

// ledger runs transactions that add one to the counters of two accounts, and
// counts for itself what each account should hold. A lost update is a wrong answer.
type ledger struct {
	*trial
	counts   []atomic.Uint64 // of the accounts that transactions choose from
	attempts atomic.Int64
}

// transactions chooses among so many accounts, or among all if that is 0.
func transactions(among int64) func(*trial) error {
	return func(t *trial) error {
		l := &ledger{trial: t, counts: make([]atomic.Uint64, t.Config.Keys)}
		if among > 0 {
			l.counts = l.counts[:among]
		}
		if err := errors.Join(l.openAccounts(), t.cycleLogs()); err != nil {
			return err
		}
		if err := l.audit(t.Config.Keys); err != nil { // which also fills the cache
			return err
		}
		clients := t.workers(t.Config.Writers, l.transactor)
		timing, err := t.measure(1, func() (meter.Timing, error) {
			return meter.Loop{First: t.firstOp(0), Box: 2 * t.Duration, TimeEvery: timedWrites}.Run(t.ctx, clients...)
		})
		if err != nil {
			return err
		}
		t.sample.Retries = meter.Figure(l.attempts.Load()-timing.Ops) / meter.Figure(timing.Ops)
		t.sample.WriteAmp = meter.Missing()
		return l.audit(int64(len(l.counts)))
	}
}

func (l *ledger) openAccounts() error {
	batch, value := l.store.NewBatch(), make([]byte, counterBytes)
	for i := range l.Config.Keys {
		key := l.client.Key(i)
		value = append(value[:counterBytes], l.client.Values.Of(key, 0)...)
		err := batch.Put(key, value)
		if err == nil && (i%batchKeys == 0 || i == l.Config.Keys-1) {
			err = errors.Join(batch.Commit(), l.ctx.Err())
		}
		if err != nil {
			return err
		}
	}
	_, err := l.store.Settle(l.ctx)
	return err
}

// counter checks the value of an account, and returns its counter.
func counter(c *driver.Client, key, value []byte) (uint64, error) {
	if len(value) < counterBytes {
		return 0, fmt.Errorf("wrong answer: account %x has no counter", key)
	}
	return binary.BigEndian.Uint64(value), c.Values.Check(key, 0, value[counterBytes:])
}

func (l *ledger) transactor(c *driver.Client) meter.Op {
	var (
		pair     [2]int64
		keys     [2][dataset.KeyBytes]byte
		values   [2][]byte
		attempts int64
	)
	addOne := func(tx driver.Tx) (err error) {
		attempts++
		for i, n := range pair {
			key := c.Keys.Present(&keys[i], n)
			if values[i], err = tx.AppendGet(values[i][:0], key); err != nil {
				return err
			}
			count, err := counter(c, key, values[i])
			if err != nil {
				return err
			}
			binary.BigEndian.PutUint64(values[i], count+1)
		}
		return errors.Join(tx.Put(keys[0][:], values[0]), tx.Put(keys[1][:], values[1]))
	}
	store, among := c.Store.(driver.Transactor), int64(len(l.counts))
	return func(i int64) error {
		random := dataset.Mix(uint64(i))
		pair[0] = dataset.Below(random, among)
		pair[1] = (pair[0] + 1 + dataset.Below(dataset.Mix(random), among-1)) % among
		attempts = 0
		err := store.Transact(l.ctx, addOne)
		l.attempts.Add(attempts)
		l.counts[pair[0]].Add(1)
		l.counts[pair[1]].Add(1)
		return err
	}
}

// audit checks the first n accounts.
func (l *ledger) audit(n int64) error {
	reader := l.store.NewReader()
	_, err := meter.Loop{Limit: n}.Run(l.ctx, func(i int64) error {
		key := l.client.Key(i)
		value, _, err := reader.Get(key)
		if err != nil {
			return err
		}
		var want uint64
		if i < int64(len(l.counts)) {
			want = l.counts[i].Load()
		}
		got, err := counter(l.client, key, value)
		if err == nil && got != want {
			return fmt.Errorf("wrong answer: account %x was updated %d times, and counts %d", key, want, got)
		}
		return err
	})
	return errors.Join(err, reader.Close())
}
