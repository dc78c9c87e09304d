package filter_test

import (
	"bytes"
	"encoding"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/tamisdb/tamis/filter/classic"
	"github.com/tamisdb/tamis/filter/counting"
	"github.com/tamisdb/tamis/filter/countmin"
	"github.com/tamisdb/tamis/filter/cuckoo"
	"github.com/tamisdb/tamis/filter/hll"
	"github.com/tamisdb/tamis/filter/quotient"
	"github.com/tamisdb/tamis/filter/scalable"
)

const changedKeys = 1500 // more than the first stage of a scalable filter holds

func numbered(i int) []byte { return strconv.AppendInt(nil, int64(i), 10) }

func TestClearAndCloneLeaveNothingBehind(t *testing.T) {
	const n = changedKeys
	checkClearAndClone(t, must(classic.New(classic.Options{Capacity: n})), (*classic.Filter).Add)
	checkClearAndClone(t, must(counting.New(counting.Options{Capacity: n})), (*counting.Filter).Add)
	checkClearAndClone(t, must(scalable.New(scalable.Options{Capacity: 1})), func(f *scalable.Filter, key []byte) { must(f.TestAndAdd(key)) })
	checkClearAndClone(t, must(cuckoo.New(cuckoo.Options{Capacity: n})), func(f *cuckoo.Filter, key []byte) { must(f.TestAndAdd(key)) })
	checkClearAndClone(t, must(quotient.New(quotient.Options{Capacity: n})), func(f *quotient.Filter, key []byte) { must(f.TestAndAdd(key)) })
	checkClearAndClone(t, must(hll.New(hll.Options{})), (*hll.Sketch).Add)
	checkClearAndClone(t, must(countmin.New(countmin.Options{})), func(s *countmin.Sketch, key []byte) { s.Add(key, 1) })
}

func checkClearAndClone[F interface {
	encoding.BinaryMarshaler
	Clear()
	Clone() F
}](t *testing.T, f F, add func(F, []byte)) {
	t.Helper()
	fill := func() {
		for i := range changedKeys {
			add(f, numbered(i))
		}
	}
	expect := func(what string, f F, want []byte) {
		if !bytes.Equal(must(f.MarshalBinary()), want) {
			t.Errorf("%T differs %s", f, what)
		}
	}
	empty := must(f.MarshalBinary())
	fill()
	full, clone := must(f.MarshalBinary()), f.Clone()
	f.Clear()
	expect("from a new one after Clear", f, empty)
	expect("as a clone, once the original is cleared", clone, full)
	fill()
	expect("when it is filled again", f, full)
}

func TestTestAndAddAnswersAsMayContainDidAndAdds(t *testing.T) {
	const n, rate = 2 * changedKeys, 0.1
	infallible := func(testAndAdd func([]byte) bool) func([]byte) (bool, error) {
		return func(key []byte) (bool, error) { return testAndAdd(key), nil }
	}
	plain := must(classic.New(classic.Options{Capacity: n, Rate: rate}))
	counts := must(counting.New(counting.Options{Capacity: n, Rate: rate}))
	stages := must(scalable.New(scalable.Options{Capacity: 1, Rate: rate}))
	nests := must(cuckoo.New(cuckoo.Options{Capacity: 2 * n, Rate: rate})) // repeats pack less tightly
	runs := must(quotient.New(quotient.Options{Capacity: n, Rate: rate}))
	for name, f := range map[string]struct {
		testAndAdd func([]byte) (bool, error)
		mayContain func([]byte) bool
		remove     func([]byte) bool
	}{
		"classic":  {infallible(plain.TestAndAdd), plain.MayContain, nil},
		"counting": {infallible(counts.TestAndAdd), counts.MayContain, counts.Delete},
		"scalable": {stages.TestAndAdd, stages.MayContain, nil},
		"cuckoo":   {nests.TestAndAdd, nests.MayContain, nests.Delete},
		"quotient": {runs.TestAndAdd, runs.MayContain, runs.Delete},
	} {
		for i := range n {
			key := numbered(i % changedKeys)
			want := f.mayContain(key)
			if got, err := f.testAndAdd(key); got != want || err != nil || !f.mayContain(key) {
				t.Fatalf("%s, call %d: %t, %v; want %t", name, i, got, err, want)
			}
		}
		for i := 0; i < n && f.remove != nil; i++ {
			if !f.remove(numbered(i % changedKeys)) {
				t.Fatalf("%s: Delete cannot undo call %d", name, i)
			}
		}
	}
}

func TestSomeGoroutineLearnsThatAKeyIsNew(t *testing.T) {
	f := must(classic.New(classic.Options{Capacity: changedKeys, Rate: 1e-9}))
	var isNew [changedKeys]atomic.Bool
	var adders sync.WaitGroup
	for range 4 {
		adders.Go(func() {
			for i := range isNew {
				if !f.TestAndAdd(numbered(i)) {
					isNew[i].Store(true)
				}
			}
		})
	}
	adders.Wait()
	for i := range isNew {
		if !isNew[i].Load() {
			t.Fatalf("every goroutine took key %d for a repeat", i)
		}
	}
}
