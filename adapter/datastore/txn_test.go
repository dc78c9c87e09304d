package datastore_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	ds "github.com/ipfs/go-datastore"
	"github.com/ipfs/go-datastore/query"

	"github.com/tamisdb/tamis/engine"
)

func begin(t *testing.T, d ds.TxnDatastore, readOnly bool) ds.Txn {
	t.Helper()
	txn, err := d.NewTransaction(t.Context(), readOnly)
	must(t, err)
	t.Cleanup(func() { txn.Discard(t.Context()) })
	return txn
}

func wantKeys(t *testing.T, from ds.Read, want string) {
	t.Helper()
	var got []string
	for _, e := range all(t, from, query.Query{}) {
		got = append(got, e.Key+"="+string(e.Value))
	}
	if strings.Join(got, " ") != want {
		t.Errorf("the keys are %q, want %q", got, want)
	}
}

func TestTransactionIsSeenWholeAndOnlyAfterCommit(t *testing.T) {
	d, ctx, a, b := open(t, engine.Options{}), t.Context(), ds.NewKey("a"), ds.NewKey("b")
	must(t, d.Put(ctx, a, []byte("old")))
	txn, dropped, reader := begin(t, d, false), begin(t, d, false), begin(t, d, true)
	must(t, errors.Join(txn.Delete(ctx, a), txn.Put(ctx, b, []byte("new")), dropped.Put(ctx, a, nil)))
	dropped.Discard(ctx)
	wantKeys(t, txn, "/b=new")
	wantKeys(t, d, "/a=old")
	for _, absent := range []ds.Key{a, ds.NewKey(strings.Repeat("k", engine.MaxKeyBytes))} {
		must(t, txn.Delete(ctx, absent))
		_, getErr := txn.Get(ctx, absent)
		size, sizeErr := txn.GetSize(ctx, absent)
		has, err := txn.Has(ctx, absent)
		if getErr != ds.ErrNotFound || sizeErr != ds.ErrNotFound || size != -1 || has || err != nil { //nolint:errorlint // users of the library compare so
			t.Errorf("%.9s: Get %v; GetSize %d, %v; Has %v, %v", absent, getErr, size, sizeErr, has, err)
		}
	}

	must(t, txn.Commit(ctx))
	txn.Discard(ctx)
	if err := dropped.Commit(ctx); !errors.Is(err, engine.ErrClosed) {
		t.Errorf("Commit after Discard: %v", err)
	}
	for _, err := range []error{reader.Put(ctx, a, nil), reader.Delete(ctx, a)} {
		if !errors.Is(err, engine.ErrInvalid) {
			t.Errorf("a write in a read-only transaction: %v", err)
		}
	}
	wantKeys(t, d, "/b=new")
	wantKeys(t, reader, "/a=old")
	must(t, reader.Commit(ctx))
	if n := d.DB().Stats().OpenTransactions; n != 0 {
		t.Errorf("%d transactions are left open", n)
	}
}

func TestCommitFailsIfWhatWasReadHasChanged(t *testing.T) {
	ctx, key := t.Context(), ds.NewKey("a/b")
	for name, c := range map[string]struct {
		read func(ds.Txn)
		want error
	}{
		"Get":           {func(txn ds.Txn) { _, _ = txn.Get(ctx, key) }, engine.ErrConflict},
		"Has":           {func(txn ds.Txn) { _, _ = txn.Has(ctx, key) }, engine.ErrConflict},
		"GetSize":       {func(txn ds.Txn) { _, _ = txn.GetSize(ctx, key) }, engine.ErrConflict},
		"its prefix":    {func(txn ds.Txn) { all(t, txn, query.Query{Prefix: "/a", KeysOnly: true}) }, engine.ErrConflict},
		"another range": {func(txn ds.Txn) { all(t, txn, query.Query{Prefix: "/b"}) }, nil},
	} {
		d := open(t, engine.Options{})
		txn := begin(t, d, false)
		c.read(txn)
		must(t, errors.Join(txn.Put(ctx, ds.NewKey("result"), nil), d.Put(ctx, key, nil)))
		err := txn.Commit(ctx)
		if has, _ := d.Has(ctx, ds.NewKey("result")); !errors.Is(err, c.want) || has != (c.want == nil) {
			t.Errorf("after reading %s, Commit gave %v, and its write is there: %v", name, err, has)
		}
	}
}

// Results.Next reads ahead in a goroutine, so this test matters most under the race detector.
func TestTransactionMayBeUsedWhileItsQueryRuns(t *testing.T) {
	d, ctx := open(t, engine.Options{}), t.Context()
	fill := func(into ds.Write, name string) {
		for i := range 300 {
			must(t, into.Put(ctx, ds.NewKey(fmt.Sprint("old/", i, name)), nil))
		}
	}
	fill(d, "stored")
	txn := begin(t, d, false)
	fill(txn, "own")
	results, err := txn.Query(ctx, query.Query{Prefix: "/old"})
	must(t, err)
	defer results.Close()
	for r := range results.Next() {
		key, moved := ds.NewKey(r.Key), ds.NewKey("new").ChildString(r.Key)
		_, err := txn.Has(ctx, moved)
		must(t, errors.Join(r.Error, err, txn.Delete(ctx, key), txn.Put(ctx, moved, nil)))
	}
	must(t, txn.Commit(ctx))
	if left, moved := all(t, d, query.Query{Prefix: "/old"}), all(t, d, query.Query{Prefix: "/new"}); len(left) != 0 || len(moved) != 600 {
		t.Errorf("%d keys were moved, and %d left", len(moved), len(left))
	}
}
