package main

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2"

	"github.com/tamisdb/tamis/engine"
)

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func pebbleStore(t *testing.T, opts *pebble.Options, fill func(*pebble.DB) error) string {
	t.Helper()
	dir := t.TempDir()
	opts.Logger = quietLogger{pebble.DefaultLogger}
	db, err := pebble.Open(dir, opts)
	must(t, err)
	must(t, fill(db), db.Close())
	return dir
}

func contents(t *testing.T, dir string) map[string]string {
	t.Helper()
	db, err := engine.Open(dir, nil)
	must(t, err)
	defer db.Close()
	got := map[string]string{}
	for e, err := range db.Scan(nil) {
		must(t, err)
		got[string(e.Key)] = string(e.Value)
	}
	return got
}

func setA(db *pebble.DB) error { return db.Set([]byte("a"), []byte("1"), nil) }

func TestLiveKeysArriveFromTablesAndLog(t *testing.T) {
	want := map[string]string{"": "empty key", "merged": "xy", "no value": ""}
	from := pebbleStore(t, &pebble.Options{}, func(db *pebble.DB) error {
		for i := range 1000 {
			key := fmt.Sprintf("k%03d", i)
			must(t, db.Set([]byte(key), []byte("v"+key), pebble.NoSync))
			if i > 0 && i < 900 {
				want[key] = "v" + key
			}
		}
		return errors.Join(
			db.Merge([]byte("merged"), []byte("x"), nil), db.Flush(), db.Merge([]byte("merged"), []byte("y"), nil),
			db.Delete([]byte("k000"), nil), db.DeleteRange([]byte("k9"), []byte("l"), nil),
			db.Set(nil, []byte("empty key"), nil), db.Set([]byte("no value"), nil, nil))
	})
	to := t.TempDir()
	keys, err := migrate(t.Context(), from, to, 300)
	must(t, err)
	if got := contents(t, to); keys != int64(len(want)) || !maps.Equal(got, want) {
		t.Errorf("reported %d keys and stored %d, want %d", keys, len(got), len(want))
	}
	if _, err := os.Stat(filepath.Join(to, "from-pebble")); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("the staging directory is left: %v", err)
	}
}

func TestWhatTamisCannotHoldIsRefusedWhole(t *testing.T) {
	comparer := *pebble.DefaultComparer
	comparer.Name = "custom"
	for want, from := range map[string]string{
		"comparer": pebbleStore(t, &pebble.Options{Comparer: &comparer}, setA),
		"range key": pebbleStore(t, &pebble.Options{}, func(db *pebble.DB) error {
			return errors.Join(setA(db), db.RangeKeySet([]byte("b"), []byte("c"), nil, nil, nil))
		}),
		"too large": pebbleStore(t, &pebble.Options{}, func(db *pebble.DB) error {
			return errors.Join(setA(db), db.Set([]byte(strings.Repeat("z", engine.MaxKeyBytes+1)), nil, nil))
		}),
	} {
		to := t.TempDir()
		if _, err := migrate(t.Context(), from, to, 1); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		if got := contents(t, to); len(got) > 0 {
			t.Errorf("%s: the store holds %v", want, got)
		}
	}
}

func TestDirectoryWithoutPebbleIsLeftAlone(t *testing.T) {
	dir := t.TempDir()
	_, err := migrate(t.Context(), dir, filepath.Join(dir, "new"), tableKeys)
	if left, _ := os.ReadDir(dir); err == nil || len(left) > 0 {
		t.Errorf("got %v, and left %v", err, left)
	}
}

func TestInterruptedCopyCanBeRunAgainButAFinishedOneCannot(t *testing.T) {
	from, to := pebbleStore(t, &pebble.Options{}, setA), t.TempDir()
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := migrate(ctx, from, to, tableKeys); !errors.Is(err, context.Canceled) {
		t.Fatalf("interrupted: %v", err)
	}
	if keys, err := migrate(t.Context(), from, to, tableKeys); keys != 1 {
		t.Fatalf("again: %d keys, %v", keys, err)
	}
	if _, err := migrate(t.Context(), from, to, tableKeys); err == nil || !strings.Contains(err.Error(), "holds data already") {
		t.Errorf("into a full store: %v", err)
	}
	if _, err := migrate(t.Context(), from, from, tableKeys); !errors.Is(err, engine.ErrNoStore) {
		t.Errorf("into itself: %v", err)
	}
}
