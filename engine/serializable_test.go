package engine

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"runtime"
	"testing"

	"github.com/anishathalye/porcupine"

	"github.com/tamisdb/tamis/internal/harness/simfs"
	"github.com/tamisdb/tamis/internal/store/txn"
)

var serialHistories = flag.Int("serial.histories", 0, "how many histories of transactions the serializability test checks")

// A transaction is one transition of the registers. So a history that is linearizable
// has a serial order, and one that agrees with the order of the calls in time.

// A recordedTx notes what it reads from the store, and what it writes.
type recordedTx struct {
	*Tx
	transition
	err error
}

// see fails if a value is not what the transaction has written, or read before.
func (tx *recordedTx) see(i, value int) {
	known := &tx.saw[i]
	if tx.wrote[i] != untouched {
		known = &tx.wrote[i]
	}
	if *known != untouched && *known != value {
		tx.err = errors.Join(tx.err, fmt.Errorf("register %d was %d, and is now %d", i, *known, value))
	}
	*known = value
}

// scan reads from a register to the nearest one that has a value, up or down.
func (tx *recordedTx) scan(i, step int) error {
	it, err := tx.NewIterator(nil)
	if err != nil {
		return err
	}
	found := (step > 0 && it.SeekGE(simKey(i))) || (step < 0 && it.SeekLT(simKey(i+1)))
	for ; i >= 0 && i < len(tx.saw); i += step {
		if found && bytes.Equal(it.Key(), simKey(i)) {
			tx.see(i, registerNumber(it.Value()))
			break
		}
		tx.see(i, 0)
	}
	return it.Close()
}

func (tx *recordedTx) run(r *rand.Rand, n int) error {
	none := registers{untouched, untouched, untouched, untouched}
	tx.transition = transition{none, none}
	for range 2 + r.IntN(3) {
		var err error
		switch i, choice := r.IntN(len(none)), r.IntN(20); {
		case choice < 6:
			var got [][]byte
			if got, err = tx.MultiGet([][]byte{simKey(i)}); err == nil {
				tx.see(i, registerNumber(got[0]))
			}
		case choice < 11:
			err = tx.scan(i, pick(r, 1, -1))
		case choice < 16:
			tx.wrote[i], err = n, tx.Put(simKey(i), registerValue(n))
		case choice < 19:
			tx.wrote[i], err = 0, tx.Delete(simKey(i))
		default:
			clear(tx.wrote[i:])
			err = tx.DeleteRange(simKey(i), nil)
		}
		tx.err = errors.Join(tx.err, err)
		runtime.Gosched()
	}
	return tx.err
}

// transactionCalls mixes transactions with all other calls. If they are careless,
// they forget their reads before they commit, which leaves snapshot reads and blind writes.
func transactionCalls(careless bool) caller {
	return func(t *testing.T, db *DB, fsys *simfs.FS, r *rand.Rand, n int) (transition, error) {
		var tx recordedTx
		switch choice := r.IntN(100); {
		case choice < 25:
			return registerCall(t, db, fsys, r, n)
		case choice < 26:
			tx.transition = transition{saw: registers{untouched, untouched, untouched, untouched}, wrote: registers{1: n}}
			return tx.transition, db.Replace(context.Background(), bytes.NewReader(streamOf(t, simKey(1), registerValue(n))))
		case choice < 50:
			err := db.Update(context.Background(), func(inner *Tx) error {
				tx.Tx = inner
				return tx.run(r, n)
			})
			return tx.transition, err
		}
		var err error
		if tx.Tx, err = db.Begin(); err != nil {
			return tx.transition, err
		}
		if err = tx.run(r, n); r.IntN(10) == 0 { // the conflict is then in a table
			err = errors.Join(err, db.Flush())
		}
		if careless {
			tx.reads = txn.Reads{}
		}
		if err = errors.Join(err, tx.Commit()); errors.Is(err, ErrConflict) && tx.err == nil {
			tx.wrote, err = registers{untouched, untouched, untouched, untouched}, nil
		}
		return tx.transition, err
	}
}

func TestHistoriesOfTransactionsAreSerializable(t *testing.T) {
	histories, _ := eachSeed(t, "serial.histories", sized(*serialHistories, 30, 6), func(t *testing.T, seed int) int {
		wantLinearizable(t, randomHistory(t, seed, transactionCalls(false)))
		return 1
	})
	t.Logf("%d histories of %d calls", histories, historyClients*historyCalls)
}

func TestCheckerNoticesTransactionsThatIgnoreConflicts(t *testing.T) {
	const u = untouched
	writeSkew := []porcupine.Operation{
		{ClientId: 0, Call: 1, Return: 3, Input: transition{saw: registers{0, 0, u, u}, wrote: registers{1, u, u, u}}},
		{ClientId: 1, Call: 2, Return: 4, Input: transition{saw: registers{0, 0, u, u}, wrote: registers{u, 2, u, u}}},
	}
	if porcupine.CheckOperations(registerModel, writeSkew) {
		t.Error("write skew passes for serializable")
	}
	for seed := 0; porcupine.CheckOperations(registerModel, randomHistory(t, seed, transactionCalls(true))); seed++ {
		if seed == 50 {
			t.Fatal("fifty histories without conflict detection pass for serializable")
		}
	}
}
