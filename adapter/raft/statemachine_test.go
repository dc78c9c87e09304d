package raft

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"github.com/tamisdb/tamis/engine"
)

// noon is long past, so a key that expired by the machine's own clock would show.
var noon = time.Date(2001, 1, 1, 12, 0, 0, 0, time.UTC)

func openMachine(t *testing.T, dir string, clock func() time.Time) *StateMachine {
	t.Helper()
	m, err := OpenStateMachine(dir, &engine.Options{MemtableBytes: 64 << 10, LargeValueBytes: 32, Clock: clock})
	must(t, err)
	t.Cleanup(func() { _ = m.Close() })
	return m
}

func entryAt(index uint64, at time.Time, b *Batch) *raft.Log {
	return &raft.Log{Index: index, Data: encodeCommand(b, at)}
}

func applyNext(t *testing.T, m *StateMachine, at time.Time, b *Batch) []bool {
	t.Helper()
	o := m.Apply(entryAt(m.AppliedIndex()+1, at, b)).(outcome)
	must(t, o.err)
	return o.added
}

// claiming returns a batch of one PutIfAbsent.
func claiming(t *testing.T, key, value string, ttl time.Duration) *Batch {
	var b Batch
	must(t, b.add(write{putIfAbsent, ttl, []byte(key), []byte(value)}))
	return &b
}

func contents(t *testing.T, m *StateMachine, opts *engine.IterOptions) map[string]string {
	t.Helper()
	all := map[string]string{}
	for e, err := range m.Scan(opts) {
		must(t, err)
		all[string(e.Key)] = string(e.Value)
	}
	return all
}

func wantContents(t *testing.T, m *StateMachine, want map[string]string) {
	t.Helper()
	if got := contents(t, m, nil); !maps.Equal(got, want) {
		t.Fatalf("at entry %d the keys are %v, want %v", m.AppliedIndex(), got, want)
	}
}

// A model is what a state machine should hold.
type model struct {
	now     time.Time
	values  map[string]string
	expires map[string]time.Time
}

func (m *model) advance(to time.Time) {
	if to.After(m.now) {
		m.now = to
	}
	maps.DeleteFunc(m.values, func(key, _ string) bool { return !m.expires[key].IsZero() && !m.now.Before(m.expires[key]) })
}

func (m *model) randomBatch(t *testing.T, random *rand.Rand) (b *Batch, added []bool) {
	b = new(Batch)
	randomKey := func() string { return []string{"", "a", "a\x00", "ab", "b", "c", "d", "\xff"}[random.IntN(8)] }
	for range random.IntN(7) {
		key, value, ttl := randomKey(), strings.Repeat(fmt.Sprint(random.Uint32()), random.IntN(6)), time.Duration(random.IntN(4))*time.Minute
		k, v := []byte(key), []byte(value)
		set := func() {
			if m.values[key], m.expires[key] = value, m.now.Add(ttl); ttl == 0 {
				delete(m.expires, key)
			}
		}
		switch choice := random.IntN(12); {
		case choice == 0:
			must(t, b.DeleteRange(k, nil))
			maps.DeleteFunc(m.values, func(k, _ string) bool { return key <= k })
		case choice == 1:
			end := max(key, randomKey())
			must(t, b.DeleteRange(k, []byte(end)))
			maps.DeleteFunc(m.values, func(k, _ string) bool { return key <= k && k < end })
		case choice == 2:
			must(t, b.Delete(k))
			delete(m.values, key)
		case choice < 5:
			if set(); ttl == 0 {
				must(t, b.Put(k, v))
			} else {
				must(t, b.PutWithTTL(k, v, ttl))
			}
		default:
			if ttl == 0 {
				must(t, b.PutIfAbsent(k, v))
			} else {
				must(t, b.PutIfAbsentWithTTL(k, v, ttl))
			}
			_, present := m.values[key]
			if added = append(added, !present); !present {
				set()
			}
		}
	}
	return b, added
}

func TestMachineMatchesAModelThroughReopeningAndRestores(t *testing.T) {
	random, dir := rand.New(rand.NewPCG(3, 4)), t.TempDir()
	m := openMachine(t, dir, nil)
	want := &model{noon, map[string]string{}, map[string]time.Time{}}
	type step struct {
		log   *raft.Log
		added []bool
	}
	stream, since := capture(t, m)(), []step(nil)
	run := func(s step) {
		if o := m.Apply(s.log).(outcome); o.err != nil || !slices.Equal(o.added, s.added) {
			t.Fatalf("entry %d: got %v, want %v", s.log.Index, o, s.added)
		}
	}
	for i := range uint64(500) {
		// Leaders' clocks differ, so an entry may carry an earlier time than the one before.
		at := want.now.Add(time.Duration(random.IntN(4)-1) * 15 * time.Second)
		if i == 0 {
			at = noon
		}
		want.advance(at)
		b, added := want.randomBatch(t, random)
		since = append(since, step{entryAt(2*i+1, at, b), added})
		run(since[len(since)-1])
		switch random.IntN(60) {
		case 0:
			must(t, m.Close())
			m = openMachine(t, dir, nil)
			for _, s := range since {
				m.Apply(s.log)
			}
		case 1:
			stream, since = capture(t, m)(), nil
		case 2:
			must(t, restore(m, stream))
			for _, s := range since {
				run(s)
			}
		case 3:
			must(t, m.db.Compact(t.Context(), nil, nil))
		}
		wantContents(t, m, want.values)
		for _, key := range []string{"", "a", "b"} {
			value, err := m.Get([]byte(key))
			has, errHas := m.Has([]byte(key))
			wanted, present := want.values[key]
			if string(value) != wanted || errors.Is(err, engine.ErrNotFound) == present || has != present || errHas != nil {
				t.Fatalf("step %d: %q is %q, %v, and Has says %v, %v; want %q", i, key, value, err, has, errHas, wanted)
			}
		}
	}
}

func TestScanKeepsToItsBoundsAndTellsExpiry(t *testing.T) {
	m := openMachine(t, t.TempDir(), nil)
	for _, key := range []string{"a", "ba", "bb", "c"} {
		applyNext(t, m, noon, claiming(t, key, "", time.Hour))
	}
	for want, opts := range map[string]*engine.IterOptions{
		"ba bb": {Prefix: []byte("b")},
		"bb c":  {Lower: []byte("bb")},
		"a ba":  {Upper: []byte("bb")},
		"":      {Upper: []byte{}},
	} {
		if got := strings.Join(slices.Sorted(maps.Keys(contents(t, m, opts))), " "); got != want {
			t.Errorf("%+v gives %q, want %q", opts, got, want)
		}
	}
	for e, err := range m.Scan(nil) {
		if must(t, err); !e.Expires.Equal(noon.Add(time.Hour)) {
			t.Errorf("%s expires at %v", e.Key, e.Expires)
		}
		break
	}
	if n := m.Stats().OpenSnapshots; n != 0 {
		t.Errorf("%d snapshots are left open", n)
	}
}

func TestOnlyGetReadsALargeValue(t *testing.T) {
	m, large := openMachine(t, t.TempDir(), nil), strings.Repeat("v", 5000)
	applyNext(t, m, noon, claiming(t, "k", large, time.Hour))
	must(t, m.db.Flush())
	added := applyNext(t, m, noon, claiming(t, "k", "again", 0))
	has, err := m.Has([]byte("k"))
	keys := contents(t, m, &engine.IterOptions{KeysOnly: true})
	if reads := m.Stats().ValueReads; added[0] || !has || err != nil || !maps.Equal(keys, map[string]string{"k": ""}) || reads != 0 {
		t.Errorf("added %v, has %v, %v, and keys %v, from %d reads of values", added, has, err, keys, reads)
	}
	if value, err := m.Get([]byte("k")); string(value) != large || m.Stats().ValueReads != 1 {
		t.Errorf("Get gave %d bytes, %v, from %d reads", len(value), err, m.Stats().ValueReads)
	}
}

func TestReadIsNotOvertakenByTheHorizon(t *testing.T) {
	m := openMachine(t, t.TempDir(), nil)
	applyNext(t, m, noon, claiming(t, "k", "brief", time.Minute))
	var has bool
	must(t, m.view(func(s *engine.Snapshot) (err error) {
		if m.AppliedIndex() == 1 { // the key is renewed in time, so it is never absent
			var b Batch
			must(t, b.Put([]byte("k"), []byte("lasting")))
			applyNext(t, m, noon, &b)
			applyNext(t, m, noon.Add(time.Hour), new(Batch))
		}
		has, err = exists(s, []byte("k"), readProgress)
		return err
	}))
	if !has {
		t.Error("a key that was always there was found absent")
	}
}

func TestMachineRefusesToBeReadOnly(t *testing.T) {
	dir := t.TempDir()
	must(t, openMachine(t, dir, nil).Close())
	for _, opts := range []*engine.Options{{ReadOnly: true}, {Follow: true}} {
		_, err := OpenStateMachine(dir, opts)
		wantError(t, err, engine.ErrInvalid)
	}
}

func TestExpiredKeysGiveTheirSpaceBack(t *testing.T) {
	m := openMachine(t, t.TempDir(), nil)
	for i := range 100 {
		applyNext(t, m, noon, claiming(t, fmt.Sprint(i), "v", time.Minute))
	}
	applyNext(t, m, noon, claiming(t, "kept", "v", math.MaxInt64))
	capture(t, m)()
	applyNext(t, m, noon.Add(2*time.Minute), new(Batch))
	must(t, m.db.Compact(t.Context(), nil, nil))
	wantContents(t, m, map[string]string{"kept": "v"})
	if n := m.Stats().TableEntries; n != 3 {
		t.Errorf("%d entries are left, want the label, the progress and one key", n)
	}
}

func TestEntryThatCannotBeAppliedStopsTheMachineUntilReopened(t *testing.T) {
	dir := t.TempDir()
	m := openMachine(t, dir, nil)
	applyNext(t, m, noon, claiming(t, "a", "1", 0))
	newer := entryAt(2, noon, new(Batch))
	newer.Data[len(commandMagic)]++
	m.Apply(newer)
	errApply := m.Apply(entryAt(3, noon, claiming(t, "b", "2", 0))).(outcome).err
	_, errGet := m.Get([]byte("a"))
	_, errSnapshot := m.Snapshot()
	_, errCommit := m.Commit(t.Context(), nil, new(Batch))
	for _, err := range []error{m.Err(), errApply, errGet, errSnapshot, errCommit, m.scan(nil, nil)} {
		wantError(t, err, engine.ErrNewerFormat)
	}
	must(t, m.Close())

	m = openMachine(t, dir, nil)
	wantContents(t, m, map[string]string{"a": "1"})
	must(t, m.Close())
	m.Apply(entryAt(2, noon, new(Batch)))
	if wantError(t, m.Err(), engine.ErrClosed); m.AppliedIndex() != 1 {
		t.Errorf("the applied index is %d after a write that failed", m.AppliedIndex())
	}
}

func TestBatchRefusesWhatCouldNotBeApplied(t *testing.T) {
	var b Batch
	longest := bytes.Repeat([]byte{'k'}, maxKeyBytes)
	for range maxRangeDeletes {
		must(t, b.DeleteRange(nil, []byte("a")))
	}
	must(t, b.PutIfAbsent(longest, nil))
	size := len(b.encoded)
	wantError(t, b.DeleteRange(nil, nil), engine.ErrTooLarge)
	wantError(t, b.Delete(append(longest, 0)), engine.ErrTooLarge)
	wantError(t, b.Put(nil, make([]byte, maxBatchBytes)), engine.ErrTooLarge)
	wantError(t, b.PutWithTTL(nil, nil, 0), engine.ErrInvalid)
	wantError(t, b.PutIfAbsentWithTTL(nil, nil, -1), engine.ErrInvalid)
	wantError(t, b.DeleteRange([]byte("b"), []byte("a")), engine.ErrInvalid)
	if len(b.encoded) != size {
		t.Error("a refused write changed the batch")
	}
	m := openMachine(t, t.TempDir(), nil)
	applyNext(t, m, noon, &b)
	wantContents(t, m, map[string]string{string(longest): ""})

	b = Batch{}
	wantError(t, b.DeleteRange(longest, append(longest, 0, 0)), engine.ErrTooLarge)
	must(t, b.DeleteRange(longest, append(longest, 0)))
	applyNext(t, m, noon, &b)
	wantContents(t, m, nil)
}

func TestDamagedCommandsNeverStopTheMachine(t *testing.T) {
	m := openMachine(t, t.TempDir(), nil)
	b := claiming(t, "key", "value", time.Hour)
	must(t, b.DeleteRange([]byte("a"), []byte("b")))
	whole := encodeCommand(b, noon)
	apply := func(data []byte) error {
		index := m.AppliedIndex() + 1
		err := m.Apply(&raft.Log{Index: index, Data: data}).(outcome).err
		if must(t, m.Err()); m.AppliedIndex() != index {
			t.Fatalf("%q was not counted as applied", data)
		}
		return err
	}
	for _, foreign := range [][]byte{nil, []byte("set key value"), whole[:len(whole)-1]} {
		wantError(t, apply(foreign), engine.ErrInvalid)
		wantContents(t, m, nil)
	}
	for i := len(commandMagic) + 1; i < len(whole); i++ {
		_ = apply(whole[:i])
		for _, c := range []byte{0, 0x7f, 0xff} {
			_ = apply(slices.Concat(whole[:i], []byte{c}, whole[i+1:]))
		}
	}
}

func TestFirstLayoutOfTheMachineStaysReadable(t *testing.T) {
	const zeros = "\x00\x00\x00\x00\x00\x00\x00"
	dir := storeWith(t, map[string]string{
		"\x00raft":     "state machine/1",
		"\x00progress": zeros + "\x07" + zeros + "\x10" + zeros + "\x30",
		"dforever":     "a", "dx": "", "dy": "", "dz": "",
	})
	db, err := engine.Open(dir, &engine.Options{Clock: func() time.Time { return epoch }})
	must(t, err)
	must(t, errors.Join(db.PutWithTTL([]byte("dgone"), []byte("b"), 0x10), db.PutWithTTL([]byte("dsoon"), []byte("c"), 0x20),
		db.PutWithTTL([]byte("dlater"), []byte("d"), 0x30), db.Close()))
	m := openMachine(t, dir, nil)
	wantContents(t, m, map[string]string{"forever": "a", "soon": "c", "later": "d", "x": "", "y": "", "z": ""})
	command := "\xf7Tms\x01" + zeros + "\x20" + "\x01\x05\x01\x01pq" + "\x02\x00\x05\x01latere" +
		"\x03\x00\x01\x00x" + "\x04\x00\x01\x01yz" + "\x05\x00\x01\x00z"
	must(t, m.Apply(&raft.Log{Index: 8, Data: []byte(command)}).(outcome).err)
	wantContents(t, m, map[string]string{"forever": "a", "later": "d", "p": "q"})
}

func TestTimeIsKeptOnlyWhileAKeyNeedsIt(t *testing.T) {
	now := noon.Add(time.Hour)
	m := openMachine(t, t.TempDir(), func() time.Time { return now })
	for i, step := range []struct {
		at   time.Time
		ttl  time.Duration
		late bool
	}{
		{noon, 0, false},
		{noon, time.Minute, true},
		{noon.Add(time.Minute), 0, true}, // expired, but its space is not yet free
		{noon.Add(2 * time.Minute), 0, false},
		{now, time.Minute, false}, // the write has just told the time
	} {
		if applyNext(t, m, step.at, claiming(t, fmt.Sprint(i), "", step.ttl)); m.clockIsLate() != step.late {
			t.Errorf("step %d: late is %v", i, !step.late)
		}
	}
}

func TestReplicasAgreeWhateverTheirClocksSay(t *testing.T) {
	var machines [3]*StateMachine
	var elapsed atomic.Int64
	fresh := func(i int) raft.FSM {
		machines[i] = openMachine(t, t.TempDir(), func() time.Time {
			return noon.Add(time.Duration(i)*time.Hour + time.Duration(elapsed.Load()))
		})
		return machines[i]
	}
	c := newCluster(t, fresh)
	want := map[string]string{}
	commit := func(key string, ttl time.Duration) (leader int) {
		want[key] = "first"
		for _, value := range []string{"first", "second"} {
			leader = c.onLeader(func(i int) error {
				added, err := machines[i].Commit(t.Context(), c.servers[i].Raft, claiming(t, key, value, ttl))
				if err == nil && value == "second" && !slices.Equal(added, []bool{false}) {
					t.Errorf("the second claim of %s gave %v", key, added)
				}
				return err
			})
		}
		return leader
	}
	agree := func(servers ...int) {
		for _, i := range servers {
			eventually(t, "the replicas agree", func() bool { return maps.Equal(contents(t, machines[i], nil), want) })
		}
	}

	down := commit("day", 24*time.Hour)
	c.stop(down)
	_, err := machines[down].Commit(t.Context(), c.servers[down].Raft, new(Batch))
	wantError(t, err, raft.ErrRaftShutdown)
	for i := range 10 {
		commit(fmt.Sprint(i), 0)
	}
	for _, i := range []int{(down + 1) % 3, (down + 2) % 3} {
		agree(i)
		must(t, c.servers[i].Snapshot().Error())
	}
	c.wipe(down)
	c.start(down, fresh(down))
	agree(0, 1, 2)

	elapsed.Store(int64(48 * time.Hour))
	wantContents(t, machines[down], want)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	for i, m := range machines {
		go m.KeepTime(ctx, c.servers[i].Raft)
	}
	delete(want, "day")
	agree(0, 1, 2)
}
