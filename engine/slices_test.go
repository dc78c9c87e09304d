package engine

import (
	"bytes"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"
	"testing"
	"time"
)

// A lender hands out slices, and overwrites them all when it takes them back. Each
// has spare capacity, which must stay as it is too.
type lender struct {
	*testing.T
	lent, was [][]byte
}

func (l *lender) lend(s string) []byte {
	b := []byte(s + "spare")
	l.lent, l.was = append(l.lent, b), append(l.was, bytes.Clone(b))
	return b[:len(s)]
}

// takeBack follows a call, whose error it gets.
func (l *lender) takeBack(err error) {
	l.Helper()
	must(l, err)
	for i, b := range l.lent {
		if !bytes.Equal(b, l.was[i]) {
			l.Fatalf("the call changed %.20q to %.20q", l.was[i], b)
		}
		copy(b, bytes.Repeat([]byte("m"), len(b)))
	}
	l.lent, l.was = nil, nil
}

func keysOf(t *testing.T, scan iter.Seq2[*Entry, error]) string {
	var keys []string
	for e, err := range scan {
		if must(t, err); bytes.ContainsRune(e.Value, 'm') {
			t.Errorf("the value of %q was overwritten", e.Key)
		}
		keys = append(keys, string(e.Key))
	}
	return strings.Join(keys, " ")
}

func TestNoWriteKeepsACallersSlice(t *testing.T) {
	for _, value := range []string{"v", strings.Repeat("v", 200_000)} {
		for _, through := range []string{"store", "batch", "transaction"} {
			l, db := &lender{T: t}, openTemp(t, Options{Durability: Buffered})
			for _, key := range []string{"a", "d", "e1", "f1", "g", "m"} {
				must(t, db.Put([]byte(key), nil))
			}
			b := db.NewBatch()
			tx, err := db.Begin()
			must(t, err)
			w := map[string]writes{"store": db, "batch": b, "transaction": tx}[through]
			l.takeBack(w.Put(l.lend("b"), l.lend(value)))
			l.takeBack(w.PutWithTTL(l.lend("c"), l.lend(value), time.Hour))
			l.takeBack(w.Delete(l.lend("d")))
			l.takeBack(w.DeleteRange(l.lend("e"), l.lend("f")))
			l.takeBack(w.DeletePrefix(l.lend("f")))
			l.takeBack(b.Add(Write{Kind: WriteDeleteRange, Key: l.lend("g"), End: l.lend("h")}))
			_, err = tx.PutIfAbsent(l.lend("h"), l.lend(value))
			l.takeBack(err)
			must(t, errors.Join(tx.Commit(), b.Commit()))
			_, err = db.PutIfAbsent(l.lend("i"), l.lend(value))
			l.takeBack(err)
			_, err = db.PutIfAbsentWithTTL(l.lend("j"), l.lend(value), time.Hour)
			l.takeBack(err)
			_, err = db.PutManyIfAbsent([]Item{{Key: l.lend("l"), Value: l.lend(value)}, {Key: l.lend("k"), Value: l.lend(value)}})
			l.takeBack(err)
			for range 2 {
				if got, want := keysOf(t, db.Scan(nil)), "a b c h i j k l m"; got != want {
					t.Errorf("through the %s: the keys are %q; want %q", through, got, want)
				}
				l.takeBack(db.Compact(t.Context(), l.lend("a"), l.lend("z")))
			}
		}
	}
}

func TestNoReadKeepsACallersSlice(t *testing.T) {
	l, db := &lender{T: t}, openTemp(t, Options{Durability: Buffered})
	for _, key := range []string{"a", "b1", "b2", "b3", "b4", "m"} {
		must(t, db.Put([]byte(key), nil))
	}
	must(t, db.Flush())
	snapshot, err := db.NewSnapshot()
	must(t, err)
	tx, err := db.Begin()
	must(t, err)
	for _, r := range []interface {
		reader
		Scan(*IterOptions) iter.Seq2[*Entry, error]
	}{db, snapshot, tx} {
		opts := &IterOptions{Lower: l.lend("b2"), Upper: l.lend("b4"), Prefix: l.lend("b")}
		scan := r.Scan(opts)
		it, err := r.NewIterator(opts)
		*opts = IterOptions{}
		l.takeBack(err)
		it.SeekGE(l.lend("b3"))
		l.takeBack(it.Err())
		moves := string(it.Key())
		moves += fmt.Sprint(it.Next(), it.SeekLT(l.lend("b3")))
		l.takeBack(it.Err())
		moves += string(it.Key())
		if moves += fmt.Sprint(it.Prev()); moves != "b3false trueb2false" || keysOf(t, scan) != "b2 b3" {
			t.Errorf("%T: the iterator went %q, and the scan found %q", r, moves, keysOf(t, scan))
		}
		must(t, it.Close())

		keys := [][]byte{l.lend("m"), l.lend("a")}
		_, getErr := r.MultiGet(keys)
		_, hasErr := r.HasMany(keys)
		if !slices.EqualFunc(keys, []string{"m", "a"}, func(a []byte, b string) bool { return string(a) == b }) {
			t.Errorf("%T has reordered the keys", r)
		}
		l.takeBack(errors.Join(getErr, hasErr))
	}
}

func TestTransactionKeepsItsOwnCopyOfWhatItRead(t *testing.T) {
	for name, read := range map[string]func(*lender, *Tx) error{
		"Has":     func(l *lender, tx *Tx) error { _, err := tx.Has(l.lend("b")); return err },
		"HasMany": func(l *lender, tx *Tx) error { _, err := tx.HasMany([][]byte{l.lend("b")}); return err },
		"SeekGE": func(l *lender, tx *Tx) error {
			it, err := tx.NewIterator(&IterOptions{Upper: l.lend("c")})
			must(l, err)
			it.SeekGE(l.lend("a"))
			return it.Close()
		},
	} {
		l, db := &lender{T: t}, openTemp(t, Options{Durability: Buffered})
		tx, err := db.Begin()
		must(t, err)
		l.takeBack(read(l, tx))
		must(t, errors.Join(db.Put([]byte("b"), nil), tx.Put([]byte("z"), nil)))
		if err := tx.Commit(); !errors.Is(err, ErrConflict) {
			t.Errorf("after %s, Commit returns %v", name, err)
		}
	}
}

// Each value is another key, as in a linked list. The seek reads its block into the
// buffer that the value lies in.
func TestSeekTakesTheIteratorsOwnValue(t *testing.T) {
	t.Parallel()
	const count = 3000
	link := func(i int) int { return (i*7+1000)%(count-1) + 1 }
	db := openTemp(t, small())
	for i := range count {
		must(t, db.Put(sequentialKey(i), sequentialKey(link(i))))
	}
	must(t, db.Flush())
	it, err := db.NewIterator(nil)
	must(t, err)
	defer it.Close()
	for i := range 200 {
		if !it.SeekGE(sequentialKey(i)) || !it.SeekGE(it.Value()) || !bytes.Equal(it.Key(), sequentialKey(link(i))) {
			t.Fatalf("SeekGE of value %d found %q, %v; want %q", i, it.Key(), it.Err(), sequentialKey(link(i)))
		}
		if !it.SeekGE(sequentialKey(i)) || !it.SeekLT(it.Value()) || !bytes.Equal(it.Key(), sequentialKey(link(i)-1)) {
			t.Fatalf("SeekLT of value %d found %q, %v; want %q", i, it.Key(), it.Err(), sequentialKey(link(i)-1))
		}
	}
}
