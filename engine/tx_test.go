package engine

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tamisdb/tamis/internal/harness/simfs"
	"github.com/tamisdb/tamis/internal/store/manifest"
)

// storeForTx returns a store with the keys "b", "d" and "f" in a table.
func storeForTx(t *testing.T, opts Options) (*DB, *simfs.FS) {
	fsys := simfs.New()
	opts.fs, opts.CacheBytes, opts.MemtableBytes = fsys, 1, 64<<10
	db := openAt(t, simDir, opts)
	for _, key := range []string{"b", "d", "f"} {
		must(t, db.Put([]byte(key), []byte("old")))
	}
	must(t, db.Flush())
	return db, fsys
}

func beginTx(t *testing.T, db *DB) *Tx {
	tx, err := db.Begin()
	must(t, err)
	t.Cleanup(func() { must(t, tx.Rollback()) })
	return tx
}

// walk makes moves of an iterator, and leaves it open until the test ends.
func walk(opts *IterOptions, moves func(*Iterator) bool) func(*testing.T, *Tx) {
	return func(t *testing.T, tx *Tx) {
		it, err := tx.NewIterator(opts)
		must(t, err)
		moves(it)
		t.Cleanup(func() { must(t, it.Close()) })
	}
}

func TestCommitConflictsWithJustTheWritesToWhatWasRead(t *testing.T) {
	has := func(key string) func(*testing.T, *Tx) {
		return func(t *testing.T, tx *Tx) {
			_, err := tx.Has([]byte(key))
			must(t, err)
		}
	}
	// Each is given keys that it has read, and the nearest that it has not.
	reads := map[string]struct {
		read            func(*testing.T, *Tx)
		inside, outside []string
	}{
		"a present key": {has("d"), []string{"d"}, []string{"b", "d\x00"}},
		"an absent key": {has("c"), []string{"c"}, []string{"b", "d"}},
		"part of a scan": {
			walk(nil, func(it *Iterator) bool { return it.SeekGE([]byte("a")) && it.Next() }),
			[]string{"a", "c", "d"}, []string{"", "d\x00", "f"},
		},
		"a scan backward": {
			walk(nil, func(it *Iterator) bool { return it.Last() && it.Prev() }),
			[]string{"d", "e", "z"}, []string{"b", "c"},
		},
		"an empty range": {walk(&IterOptions{Prefix: []byte("c")}, (*Iterator).First), []string{"c", "cc"}, []string{"b", "d"}},
	}
	writes := map[string]func(t *testing.T, db *DB, fsys *simfs.FS, key string){
		"Put":    func(t *testing.T, db *DB, _ *simfs.FS, key string) { must(t, db.Put([]byte(key), nil)) },
		"Ingest": func(t *testing.T, db *DB, fsys *simfs.FS, key string) { ingestOne(t, db, fsys, key, "", true) },
		"Update": func(t *testing.T, db *DB, _ *simfs.FS, key string) {
			must(t, db.Update(t.Context(), func(tx *Tx) error { return tx.Put([]byte(key), valueOf(0, 5000)) }))
		},
		"Delete": func(t *testing.T, db *DB, _ *simfs.FS, key string) { must(t, db.Delete([]byte(key))) },
		"DeleteRange": func(t *testing.T, db *DB, _ *simfs.FS, key string) {
			must(t, db.DeleteRange([]byte(key), []byte(key+"\x00")))
		},
		"Replace": func(t *testing.T, db *DB, _ *simfs.FS, key string) {
			must(t, db.Replace(t.Context(), bytes.NewReader(streamOf(t, []byte(key), nil))))
		},
	}
	moves := map[string]func(*DB) error{
		"in memory": func(*DB) error { return nil },
		"flushed":   (*DB).Flush,
		"merged":    func(db *DB) error { return db.Compact(context.Background(), nil, nil) },
	}
	for readName, r := range reads {
		for writeName, write := range writes {
			for moveName, move := range moves {
				for i, key := range append(r.inside, r.outside...) {
					inside, deletes := i < len(r.inside), writeName == "Delete" || writeName == "DeleteRange"
					if (inside && deletes && key != "d") || (!inside && writeName == "Replace") {
						continue // nothing that was read changes, or else all does
					}
					t.Run(fmt.Sprintf("%s, %s of %q %s", readName, writeName, key, moveName), func(t *testing.T) {
						db, fsys := storeForTx(t, Options{})
						tx := beginTx(t, db)
						r.read(t, tx)
						must(t, tx.Put([]byte("result"), nil))
						write(t, db, fsys, key)
						must(t, move(db))
						if err := tx.Commit(); inside {
							wantError(t, err, ErrConflict)
							wantAbsent(t, db, []byte("result"))
						} else {
							must(t, err)
							wantValue(t, db, []byte("result"), nil)
						}
					})
				}
			}
		}
	}
}

func TestWriteSkewIsRefusedAndReadersAndBlindWritersAreNot(t *testing.T) {
	db, _ := storeForTx(t, Options{})
	first, second, reader, blind := beginTx(t, db), beginTx(t, db), beginTx(t, db), beginTx(t, db)
	for _, tx := range []*Tx{first, second, reader} {
		_, err := tx.HasMany([][]byte{[]byte("b"), []byte("d")})
		must(t, err)
	}
	must(t, errors.Join(first.Delete([]byte("b")), second.Delete([]byte("d")), blind.Put([]byte("b"), []byte("blind"))))
	_, err := blind.Get([]byte("b")) // its own write
	must(t, errors.Join(err, first.Commit()))
	wantError(t, second.Commit(), ErrConflict)
	must(t, errors.Join(reader.Commit(), blind.Commit()))
	wantValue(t, db, []byte("b"), []byte("blind"))
	wantValue(t, db, []byte("d"), []byte("old"))
	if s := db.Stats(); s.Conflicts != 1 || s.OpenTransactions != 0 {
		t.Errorf("%d conflicts, and %d transactions open", s.Conflicts, s.OpenTransactions)
	}
}

func TestTransactionsOnDisjointKeysNeverConflict(t *testing.T) {
	const clients, rounds = 6, 150
	db := openAt(t, simDir, Options{fs: yieldingFS(), CacheBytes: 1, MemtableBytes: 8 << 10})
	var running sync.WaitGroup
	for client := range clients {
		running.Go(func() {
			for n := range rounds {
				if err := db.Update(t.Context(), func(tx *Tx) error {
					for _, err := range tx.Scan(&IterOptions{Prefix: simKey(client)}) {
						if runtime.Gosched(); err != nil {
							return err
						}
					}
					_, err := tx.PutIfAbsent(append(simKey(client), byte(n)), valueOf(n, 100))
					return errors.Join(err, tx.DeleteRange(simKey(client), append(simKey(client), byte(max(n-3, 0)))))
				}); err != nil {
					t.Error(err)
				}
			}
		})
	}
	running.Wait()
	if s := db.Stats(); s.Conflicts != 0 || s.Flushes < 10 || countKeys(t, db) != 4*clients {
		t.Errorf("%d conflicts over %d flushes left %d keys", s.Conflicts, s.Flushes, countKeys(t, db))
	}
}

func TestExpiryOfWhatWasReadIsAConflictAndOfOwnWritesIsNot(t *testing.T) {
	key := []byte("brief")
	for _, read := range []func(*testing.T, *Tx){
		walk(&IterOptions{Prefix: key}, (*Iterator).First),
		walk(&IterOptions{Prefix: key}, (*Iterator).Last),
		func(t *testing.T, tx *Tx) {
			_, err := tx.Get(key)
			must(t, err)
		},
	} {
		var clock testClock
		db, _ := storeForTx(t, Options{Clock: clock.now})
		must(t, db.PutWithTTL(key, nil, time.Minute))
		reads, writes := beginTx(t, db), beginTx(t, db)
		must(t, errors.Join(reads.Put([]byte("result"), nil), writes.PutWithTTL(key, nil, time.Second)))
		read(t, reads)
		read(t, writes)
		clock.advance(time.Hour)
		wantError(t, reads.Commit(), ErrConflict)
		must(t, writes.Commit())
	}
}

func TestPopConflictsWithAPutAmongThePoppedKeys(t *testing.T) {
	for _, move := range []func(*DB) error{(*DB).Sync, (*DB).Flush} {
		db, _ := storeForTx(t, Options{})
		load(t, db, sequentialKey, 0, 200, 1)
		for i := range 199 {
			must(t, db.Delete(sequentialKey(i)))
		}
		early, late := beginTx(t, db), beginTx(t, db)
		for _, tx := range []*Tx{early, late} {
			walk(&IterOptions{Prefix: []byte("seq/")}, (*Iterator).First)(t, tx)
			must(t, tx.Put([]byte("result"), nil))
		}
		if len(db.gaps.Known()) == 0 {
			t.Fatal("the popped keys are no gap")
		}
		must(t, errors.Join(db.Put([]byte("elsewhere"), nil), move(db), early.Commit()))
		must(t, errors.Join(db.Put(sequentialKey(100), nil), move(db)))
		wantError(t, late.Commit(), ErrConflict)
	}
}

func calledFrom(function string) bool { return bytes.Contains(debug.Stack(), []byte(function)) }

// Each check of the tables is overtaken by a flush, for as long as other writers may write.
func TestCommitReadsNoTableUnderTheLockAndOutlastsFlushes(t *testing.T) {
	db, fsys := storeForTx(t, Options{})
	tx := beginTx(t, db)
	walk(&IterOptions{Prefix: []byte("c")}, (*Iterator).First)(t, tx)
	flush := func() { must(t, errors.Join(db.Put([]byte("a"), nil), db.Put([]byte("z"), nil), db.Flush())) }
	flush()
	checks, checked := 0, uint64(0)
	fsys.SetHook(func(op simfs.Op, path string) error {
		switch {
		case op != simfs.Read || filepath.Ext(path) != manifest.TableExt:
		case calledFrom("commitGroup"):
			t.Error("a table is read under the writer's lock")
		case calledFrom("checkTables") && tx.checked != checked:
			if checks, checked = checks+1, tx.checked; checks > 3*patientLosses {
				return errors.New("the commit is starving")
			} else if db.priority.current.Load() == nil {
				flush()
			}
		}
		return nil
	})
	must(t, errors.Join(tx.Put([]byte("result"), nil), tx.Commit()))
	if checks <= patientLosses {
		t.Errorf("only %d checks read a table", checks)
	}
}

func TestCommitsOfTransactionsShareSyncs(t *testing.T) {
	const clients = 16
	db, fsys := storeForTx(t, Options{})
	var syncs atomic.Int64
	fsys.SetHook(func(op simfs.Op, path string) error {
		if op != simfs.Sync || filepath.Ext(path) != manifest.LogExt || syncs.Add(1) > 1 {
			return nil
		}
		// The first sync lasts until all the others have queued.
		for stacks := make([]byte, 1<<20); bytes.Count(stacks[:runtime.Stack(stacks, true)], []byte("(*DB).commit(")) < clients; {
			runtime.Gosched()
		}
		return nil
	})
	var running sync.WaitGroup
	for client := range clients {
		tx := beginTx(t, db)
		_, err := tx.PutIfAbsent(simKey(client), nil)
		must(t, err)
		running.Go(func() {
			if err := tx.Commit(); err != nil {
				t.Error(err)
			}
		})
	}
	if running.Wait(); syncs.Load() > clients/2 {
		t.Errorf("%d commits took %d syncs", clients, syncs.Load())
	}
}

func TestUpdateDoesNotStarveAmongPlainWriters(t *testing.T) {
	db, _ := storeForTx(t, Options{Durability: Written})
	ctx, stop := context.WithCancel(t.Context())
	var puts atomic.Int64
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	const writers = 3
	for range writers {
		running.Go(func() {
			for ; ctx.Err() == nil && db.Put([]byte("b"), nil) == nil; runtime.Gosched() {
				puts.Add(1)
			}
		})
	}
	attempts := 0
	must(t, db.Update(ctx, func(tx *Tx) error {
		if attempts++; attempts > 10*patientLosses {
			return errors.New("it is starving")
		}
		_, err := tx.Get([]byte("b"))
		// It is slower than the writers: it loses unless they are held up.
		for before := puts.Load(); puts.Load() <= before+writers && db.priority.current.Load() == nil; {
			runtime.Gosched()
		}
		return errors.Join(err, tx.Put([]byte("result"), nil))
	}))
	if attempts <= patientLosses || db.priority.current.Load() != nil || len(db.priority.turn) > 0 {
		t.Errorf("it won at attempt %d, or has kept its turn", attempts)
	}
}

// The function waits for writes that its own priority holds up, one of which needs priority too.
func TestPriorityCannotDeadlock(t *testing.T) {
	db, _ := storeForTx(t, Options{})
	losing := func(last func() error) error {
		attempts := 0
		return db.Update(t.Context(), func(tx *Tx) error {
			if attempts++; attempts > patientLosses {
				return last()
			}
			_, err := tx.Get([]byte("b"))
			return errors.Join(err, tx.Delete([]byte("d")), db.Put([]byte("b"), nil))
		})
	}
	must(t, losing(func() error { return losing(func() error { return db.Put([]byte("result"), nil) }) }))
	wantValue(t, db, []byte("result"), nil)
}

func TestContextEndsTheWaitForAnothersTurn(t *testing.T) {
	db, fsys := storeForTx(t, Options{})
	turn, err := db.priority.take(t.Context(), time.Hour)
	must(t, err)
	defer (&contender{priority: &db.priority, privilege: turn}).end()
	ctx, cancel := context.WithCancel(t.Context())
	wantError(t, db.Update(ctx, func(tx *Tx) error {
		cancel()
		return tx.Put([]byte("result"), nil)
	}), context.Canceled)

	stream := streamOf(t, []byte("result"), nil)
	ctx, cancel = context.WithCancel(t.Context())
	defer cancel()
	fsys.SetHook(func(op simfs.Op, path string) error {
		if op == simfs.Open && filepath.Ext(path) == manifest.TableExt { // its new table is finished
			cancel()
		}
		return nil
	})
	wantError(t, db.Replace(ctx, bytes.NewReader(stream)), context.Canceled)
	wantAbsent(t, db, []byte("result"))
}

func TestUpdateThatFailsLeavesNothingBehind(t *testing.T) {
	db, _ := storeForTx(t, Options{})
	ended, cancel := context.WithCancel(t.Context())
	for want, end := range map[error]func(*Tx) error{
		ErrConflict: func(*Tx) error { return ErrConflict }, // the function's own is not retried
		ErrInvalid:  (*Tx).Commit,
		ErrClosed:   (*Tx).Rollback,
		ErrNotFound: func(*Tx) error { panic(ErrNotFound) },
	} {
		attempts := 0
		err := func() (err error) {
			defer func() {
				if thrown, ok := recover().(error); ok {
					err = thrown
				}
			}()
			return db.Update(t.Context(), func(tx *Tx) error {
				_, err := tx.Get([]byte("b"))
				if must(t, errors.Join(err, tx.Put([]byte("result"), nil))); attempts < patientLosses { // so that it ends with priority
					attempts++
					return db.Put([]byte("b"), nil)
				}
				return end(tx)
			})
		}()
		wantError(t, err, want)
		wantAbsent(t, db, []byte("result"))
		if db.Stats().OpenTransactions != 0 {
			t.Errorf("after %v, the transaction is open", want)
		}
		db.priority.turn <- struct{}{} // it is free
		<-db.priority.turn
	}
	wantError(t, db.Update(ended, func(tx *Tx) error {
		cancel()
		_, err := tx.Get([]byte("b"))
		return errors.Join(err, tx.Delete([]byte("d")), db.Put([]byte("b"), nil))
	}), context.Canceled)
	wantError(t, db.Update(ended, nil), context.Canceled)
	wantValue(t, db, []byte("d"), []byte("old"))
}

func TestTransactionHasTheLimitsOfABatchAndAnEnd(t *testing.T) {
	db, _ := storeForTx(t, Options{})
	tx, long := beginTx(t, db), make([]byte, MaxKeyBytes+1)
	_, absentErr := tx.PutIfAbsent(long, nil)
	wantError(t, absentErr, ErrTooLarge)
	wantError(t, tx.Put(long, nil), ErrTooLarge)
	wantError(t, tx.PutWithTTL(nil, nil, 0), ErrInvalid)
	wantError(t, tx.DeletePrefix(nil), ErrInvalid)
	tx.ops.saved = MaxBatchBytes - 100 // as if that much had been compressed away
	wantError(t, tx.Put([]byte("refused"), make([]byte, 100)), ErrTooLarge)
	must(t, errors.Join(tx.Put([]byte("fits"), nil), tx.Commit()))
	wantValue(t, db, []byte("fits"), nil)
	wantAbsent(t, db, []byte("refused"))

	_, getErr := tx.Get([]byte("b"))
	_, iteratorErr := tx.NewIterator(nil)
	open := beginTx(t, db)
	must(t, errors.Join(open.Put([]byte("late"), nil), db.Close()))
	_, beginErr := db.Begin()
	for _, err := range []error{getErr, iteratorErr, tx.Put(nil, nil), tx.Commit(), open.Commit(), beginErr} {
		wantError(t, err, ErrClosed)
	}
}

func TestForgottenTransactionShowsAndHoldsNoMemtable(t *testing.T) {
	db, _ := storeForTx(t, Options{Durability: Buffered})
	tx := beginTx(t, db)
	for range 20 {
		load(t, db, simKey, 0, 50, 1000)
	}
	must(t, db.Compact(t.Context(), nil, nil))
	s := settle(t, db)
	if held := db.totals.memtableBytes.Load(); s.OpenTransactions != 1 || s.OpenSnapshots != 0 || held > maxMemtables*db.opts.MemtableBytes || s.TableEntries != 53 {
		t.Errorf("memtables take %d bytes, and the statistics are %+v", held, s)
	}
	if n := countKeys(t, tx); n != 3 {
		t.Errorf("the transaction sees %d keys", n)
	}
}
