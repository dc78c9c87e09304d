package sstable_test

import (
	"bytes"
	"math/rand/v2"
	"path/filepath"
	"testing"

	"github.com/tamisdb/tamis/sstable"
)

// Values of 4 MiB or more are written in pieces. Here they come first, last, side by
// side and after small ones, both compressible and not.
func TestHugeValuesReadBackAmongSmallOnes(t *testing.T) {
	text, noise := bytes.Repeat([]byte("seven, "), 600_000), make([]byte, 4<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	values := [][]byte{text, noise, []byte("small"), nil, text, []byte("small"), noise}
	path := filepath.Join(t.TempDir(), "table")
	w, err := sstable.Create(path, nil)
	if err != nil {
		t.Fatal(err)
	}
	for i, value := range values {
		if err := w.Put([]byte{'k', byte(i)}, value); err != nil {
			t.Fatal(err)
		}
	}
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	r, err := sstable.Open(path, nil)
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	for i, value := range values {
		if e, found, err := r.Get([]byte{'k', byte(i)}); err != nil || !found || !bytes.Equal(e.Value, value) {
			t.Errorf("value %d: %d bytes, %v, %v", i, len(e.Value), found, err)
		}
	}
	if size := w.Size(); size > int64(2*len(noise)+len(text)/2) {
		t.Errorf("the table takes %d bytes, so the text is not compressed", size)
	}
}
