package raft

import (
	"errors"
	"maps"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"github.com/tamisdb/tamis/engine"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got the error %v, want %v", err, want)
	}
}

// openLog opens a store with tiny memtables, so that tests reach tables and compaction.
func openLog(t *testing.T, dir string) *LogStore {
	t.Helper()
	s, err := OpenLogStore(dir, &engine.Options{MemtableBytes: 16 << 10, Durability: engine.Written})
	must(t, err)
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func wantExtent(t *testing.T, s *LogStore, first, last uint64) {
	t.Helper()
	gotFirst, err := s.FirstIndex()
	must(t, err)
	gotLast, err := s.LastIndex()
	must(t, err)
	if gotFirst != first || gotLast != last {
		t.Fatalf("the log runs from %d to %d, want %d to %d", gotFirst, gotLast, first, last)
	}
}

func TestEveryFieldOfAnEntrySurvivesReopening(t *testing.T) {
	if n := reflect.TypeFor[raft.Log]().NumField(); n != 6 {
		t.Fatalf("raft.Log has %d fields, and appendLog stores 6", n)
	}
	logs := []*raft.Log{
		{Index: 0},
		{Index: 1, Term: 2, Type: raft.LogConfiguration, Data: []byte("d"), Extensions: []byte("ext"), AppendedAt: time.Unix(1_800_000_000, 999_999_999)},
		{Index: 2, Extensions: []byte{0}, AppendedAt: time.Unix(0, 0)},
		{Index: math.MaxUint64, Term: math.MaxUint64, Data: make([]byte, 1<<20), AppendedAt: time.Unix(-1<<40, 1)},
	}
	dir := t.TempDir()
	s := openLog(t, dir)
	must(t, s.StoreLogs(logs))
	must(t, s.Close())
	s = openLog(t, dir)
	wantExtent(t, s, 0, math.MaxUint64)
	got := raft.Log{Data: []byte("stale"), Extensions: []byte("stale"), AppendedAt: time.Unix(5, 0)}
	for _, want := range logs {
		must(t, s.GetLog(want.Index, &got))
		if !reflect.DeepEqual(got, *want) {
			t.Errorf("entry %d changed", want.Index)
		}
	}
	must(t, s.DeleteRange(2, math.MaxUint64))
	wantExtent(t, s, 0, 1)
}

func TestLogMatchesAMapThroughDeletesAndReopening(t *testing.T) {
	const indexes = 120
	random, dir := rand.New(rand.NewPCG(1, 2)), t.TempDir()
	s, terms := openLog(t, dir), map[uint64]uint64{}
	for step := range uint64(600) {
		from := random.Uint64N(indexes)
		switch choice := random.IntN(50); {
		case choice == 0:
			must(t, s.Close())
			s = openLog(t, dir)
		case choice < 20:
			to := random.Uint64N(indexes + 20)
			if choice < 6 {
				from = 0
			}
			must(t, s.DeleteRange(from, to))
			maps.DeleteFunc(terms, func(index, _ uint64) bool { return from <= index && index <= to })
		default:
			var logs []*raft.Log
			for _, i := range random.Perm(random.IntN(8)) {
				logs = append(logs, &raft.Log{Index: from + uint64(i), Term: step, Data: make([]byte, 100)})
				terms[from+uint64(i)] = step
			}
			must(t, s.StoreLogs(logs))
		}
		if held := slices.Sorted(maps.Keys(terms)); len(held) == 0 {
			wantExtent(t, s, 0, 0)
		} else {
			wantExtent(t, s, held[0], held[len(held)-1])
		}
		for index := range uint64(indexes + 8) {
			var got raft.Log
			err := s.GetLog(index, &got)
			term, held := terms[index]
			//nolint:errorlint // raft compares this error with ==
			if held && (err != nil || got.Term != term) || !held && err != raft.ErrLogNotFound {
				t.Fatalf("step %d: entry %d has term %d and error %v; want term %d, held %v", step, index, got.Term, err, term, held)
			}
		}
	}
}

func TestDeletingManyEntriesIsOneSmallWrite(t *testing.T) {
	s := openLog(t, t.TempDir())
	logs := make([]*raft.Log, 5000)
	for i := range logs {
		logs[i] = &raft.Log{Index: uint64(i + 1)}
	}
	must(t, s.StoreLogs(logs))
	before := s.Stats().UserBytes
	must(t, s.DeleteRange(1, 4990))
	if n := s.Stats().UserBytes - before; n <= 0 || n > 32 {
		t.Errorf("the deletion wrote %d bytes", n)
	}
	wantExtent(t, s, 4991, 5000)
}

func TestRefusedAppendChangesNothing(t *testing.T) {
	dir := t.TempDir()
	s := openLog(t, dir)
	must(t, s.StoreLog(&raft.Log{Index: 7}))
	must(t, s.Close())
	s, err := OpenLogStore(dir, &engine.Options{ReadOnly: true})
	must(t, err)
	defer s.Close()
	wantError(t, s.StoreLog(&raft.Log{Index: 8}), engine.ErrReadOnly)
	wantError(t, s.DeleteRange(7, 7), engine.ErrReadOnly)
	wantExtent(t, s, 7, 7)
}

func TestStableValuesOutliveTheLogAndReopening(t *testing.T) {
	dir := t.TempDir()
	s := openLog(t, dir)
	must(t, s.StoreLog(&raft.Log{Index: 1}))
	must(t, s.SetUint64([]byte("term"), math.MaxUint64))
	must(t, s.Set(logKey(9), []byte("vote")))
	must(t, s.DeleteRange(0, math.MaxUint64))
	must(t, s.Close())
	s = openLog(t, dir)
	wantExtent(t, s, 0, 0)
	if n, err := s.GetUint64([]byte("term")); n != math.MaxUint64 || err != nil {
		t.Errorf("term: %d, %v", n, err)
	}
	if v, err := s.Get(logKey(9)); string(v) != "vote" || err != nil {
		t.Errorf("vote: %q, %v", v, err)
	}
	if n, err := s.GetUint64([]byte("absent")); n != 0 || err != nil {
		t.Errorf("an absent number: %d, %v", n, err)
	}
	if v, err := s.Get([]byte("absent")); v != nil || err != nil {
		t.Errorf("an absent value: %q, %v", v, err)
	}
	_, err := s.GetUint64(logKey(9))
	wantError(t, err, engine.ErrInvalid)
}

func TestClosedLogStoreRefusesEveryCall(t *testing.T) {
	s := openLog(t, t.TempDir())
	must(t, s.Close())
	_, errFirst := s.FirstIndex()
	_, errLast := s.LastIndex()
	_, errGet := s.Get(nil)
	_, errNumber := s.GetUint64(nil)
	for _, err := range []error{
		errFirst, errLast, errGet, errNumber, s.GetLog(1, new(raft.Log)),
		s.StoreLog(new(raft.Log)), s.DeleteRange(1, 2), s.Set(nil, nil), s.Close(),
	} {
		wantError(t, err, engine.ErrClosed)
	}
}

func storeWith(t *testing.T, pairs map[string]string) string {
	t.Helper()
	dir := t.TempDir()
	db, err := engine.Open(dir, &engine.Options{Durability: engine.Written})
	must(t, err)
	for key, value := range pairs {
		must(t, db.Put([]byte(key), []byte(value)))
	}
	must(t, db.Close())
	return dir
}

func TestFirstLayoutOfTheLogStaysReadable(t *testing.T) {
	s := openLog(t, storeWith(t, map[string]string{
		"\x00raft": "log/1",
		"sterm":    "\x00\x00\x00\x00\x00\x00\x00\x03",
		"l\x00\x00\x00\x00\x00\x00\x01\x00": "\x04" + "\x00\x00\x00\x00\x00\x00\x00\x03" +
			"\x00\x00\x00\x00\x00\x00\x00\x05" + "\x00\x00\x00\x06" + "\x00\x00\x00\x02" + "ex" + "data",
	}))
	var got raft.Log
	must(t, s.GetLog(256, &got))
	want := raft.Log{Index: 256, Term: 3, Type: raft.LogBarrier, AppendedAt: time.Unix(5, 6), Extensions: []byte("ex"), Data: []byte("data")}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
	if term, err := s.GetUint64([]byte("term")); term != 3 || err != nil {
		t.Errorf("term: %d, %v", term, err)
	}
}

func TestOtherStoresAreRefusedAndLeftUnlocked(t *testing.T) {
	for _, c := range []struct {
		pairs map[string]string
		want  error
	}{
		{map[string]string{"lemon": "yellow"}, engine.ErrInvalid},
		{map[string]string{labelKey: "state machine/1"}, engine.ErrInvalid},
		{map[string]string{labelKey: "log/2"}, engine.ErrNewerFormat},
		{map[string]string{labelKey: "log/1", "lemon": "yellow"}, engine.ErrCorrupt},
	} {
		dir := storeWith(t, c.pairs)
		for range 2 {
			_, err := OpenLogStore(dir, nil)
			wantError(t, err, c.want)
			if !strings.Contains(err.Error(), dir) {
				t.Errorf("%q does not name the directory", err)
			}
		}
	}
}

func TestCutEntryIsCorruptAndNotMisread(t *testing.T) {
	whole := appendLog(nil, &raft.Log{Extensions: []byte("extension")})
	for n := range len(whole) {
		_, err := decodeLog(1, whole[:n])
		wantError(t, err, engine.ErrCorrupt)
	}
}

// Raft sends a follower up to 64 entries at once whatever their size, and sends them
// again if they are refused.
func TestAppendLargerThanABatchIsStoredInParts(t *testing.T) {
	if testing.Short() || math.MaxInt == math.MaxInt32 {
		t.Skip("it handles a gigabyte")
	}
	t.Parallel()
	const fit = engine.MaxBatchBytes/maxBatchBytes - 1
	data := make([]byte, maxBatchBytes)
	var logs []*raft.Log
	for index := range uint64(fit + 1) {
		logs = append(logs, &raft.Log{Index: index + 1, Data: data})
	}
	dir := t.TempDir()
	s := openLog(t, dir)
	must(t, s.StoreLogs(logs))
	wantExtent(t, s, 1, fit+1)
	var got raft.Log
	if must(t, s.GetLog(fit+1, &got)); len(got.Data) != len(data) {
		t.Errorf("the last entry has %d bytes", len(got.Data))
	}

	must(t, s.DeleteRange(1, fit+1))
	wantError(t, s.StoreLogs(append(logs, &raft.Log{Index: fit + 2, Data: make([]byte, engine.MaxValueBytes)})), engine.ErrTooLarge)
	wantError(t, s.StoreLog(&raft.Log{Index: 1}), engine.ErrTooLarge)
	wantError(t, s.DeleteRange(1, 1), engine.ErrTooLarge)
	must(t, s.Close())
	wantExtent(t, openLog(t, dir), 1, fit)
}
