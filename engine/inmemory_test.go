package engine

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/tamisdb/tamis/internal/store/entry"
)

func TestInMemoryStoreTouchesNoFileAndSharesNothing(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "unused")
	opts := Options{InMemory: true, MemtableBytes: 16 << 10}
	db, other := openAt(t, dir, opts), openAt(t, dir, opts)
	load(t, db, randomKey, 0, 500, 100)
	must(t, errors.Join(db.Sync(), db.Compact(t.Context(), nil, nil)))
	if mine, others := countKeys(t, db), countKeys(t, other); mine != 500 || others != 0 || db.Stats().Tables == 0 {
		t.Errorf("the store has %d keys in %d tables, and another %d", mine, db.Stats().Tables, others)
	}
	must(t, db.Close())
	wantAbsent(t, openAt(t, dir, opts), randomKey(0))
	_, err := os.Stat(dir)
	wantError(t, err, fs.ErrNotExist)
}

func TestInMemoryStoreTradesDataWithRealFiles(t *testing.T) {
	db, dir := openAt(t, "", Options{InMemory: true, MemtableBytes: 64 << 10}), t.TempDir()
	source := filepath.Join(dir, "source")
	must(t, os.WriteFile(source, tableOf(t, entry.Entry{Kind: entry.Put, Key: []byte("ingested"), Value: []byte("v")}), 0o666))
	must(t, errors.Join(db.Ingest(t.Context(), []string{source}), os.Remove(source)))
	load(t, db, randomKey, 0, 50, 5000)

	stream, replaced := backUp(t, db), openAt(t, "", Options{InMemory: true, MemtableBytes: 64 << 10})
	checkpoint, restored := filepath.Join(dir, "checkpoint"), filepath.Join(dir, "restored")
	must(t, errors.Join(db.Checkpoint(checkpoint), db.Close()))
	must(t, errors.Join(Restore(t.Context(), bytes.NewReader(stream), restored), replaced.Replace(t.Context(), bytes.NewReader(stream))))
	for _, copied := range []*DB{openAt(t, checkpoint, small()), openAt(t, restored, small()), replaced} {
		wantValue(t, copied, []byte("ingested"), []byte("v"))
		for i := range 50 {
			wantValue(t, copied, randomKey(i), valueOf(i, 5000))
		}
	}
}

func TestInMemoryRefusesOptionsThatNeedAnExistingStore(t *testing.T) {
	for _, opts := range []Options{{ReadOnly: true}, {Follow: true}, {MustExist: true}} {
		opts.InMemory = true
		_, err := Open("", &opts)
		wantError(t, err, ErrInvalid)
	}
}
