// Package oracle compares the store with Pebble. It stands apart from package
// engine, whose test dependencies go into the go.sum of every user.
package oracle

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/objstorage/objstorageprovider"
	pebbletable "github.com/cockroachdb/pebble/v2/sstable"
	pebblefs "github.com/cockroachdb/pebble/v2/vfs"

	"github.com/tamisdb/tamis/engine"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/sstable"
)

var (
	firstSeed = flag.Int("seed", 0, "the seed of the first stream")
	streams   = flag.Int("streams", 3, "how many streams of operations to compare")
)

const streamOps = 25_000

func TestSameResultsAsPebble(t *testing.T) {
	count := *streams
	if testing.Short() {
		count = 1
	}
	t.Cleanup(func() { t.Logf("%d streams of %d operations", count, streamOps) })
	for seed := *firstSeed; seed < *firstSeed+count; seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			o := &oracle{T: t, Rand: rand.New(rand.NewPCG(uint64(seed), 7)), root: scratchDir(t), peerFS: pebblefs.NewMem(), dir: "0"}
			defer func() {
				if t.Failed() {
					t.Logf("replay: go test ./internal/harness/oracle -seed %d -streams 1", seed)
				}
			}()
			o.keyParts = 2 + seed%3
			o.open()
			defer o.close()
			for o.ops < streamOps {
				o.step()
			}
			o.compareAll(o.readers[0])
		})
	}
}

// scratchDir is in memory where the system offers that: a stream syncs thousands of times.
func scratchDir(t *testing.T) string {
	dir, err := os.MkdirTemp("/dev/shm", "tamis-oracle-") //nolint:usetesting // t.TempDir is on a disk
	if err != nil {
		return t.TempDir()
	}
	t.Cleanup(func() { must(t, os.RemoveAll(dir)) })
	return dir
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// An oracle makes each call on a store and on Pebble.
type oracle struct {
	*testing.T
	*rand.Rand
	keyParts  int
	root, dir string
	db        *engine.DB
	peerFS    pebblefs.FS
	peer      *pebble.DB
	ops       int

	readers []readerPair // the stores, then snapshots
	cursors []iteratorPair
}

type readerPair struct {
	ours interface {
		Get(key []byte) ([]byte, error)
		MultiGet(keys [][]byte) ([][]byte, error)
		NewIterator(opts *engine.IterOptions) (*engine.Iterator, error)
		io.Closer
	}
	theirs pebble.Reader
}

type iteratorPair struct {
	ours   *engine.Iterator
	theirs *pebble.Iterator
}

type quietPeer struct{ *testing.T }

func (quietPeer) Infof(string, ...any) {}

func (o *oracle) both(ours, theirs error) {
	o.Helper()
	o.ops++
	must(o, errors.Join(ours, theirs))
}

func (o *oracle) open() {
	var ours, theirs error
	o.db, ours = engine.Open(filepath.Join(o.root, o.dir), o.options())
	o.peer, theirs = pebble.Open(o.dir, &pebble.Options{FS: o.peerFS, Logger: quietPeer{o.T}, MemTableSize: 256 << 10})
	o.both(ours, theirs)
	o.readers = []readerPair{{o.db, o.peer}}
}

func (o *oracle) close() {
	for _, it := range o.cursors {
		o.both(it.ours.Close(), it.theirs.Close())
	}
	for _, r := range slices.Backward(o.readers) {
		o.both(r.ours.Close(), r.theirs.Close())
	}
	o.readers, o.cursors = nil, nil
}

// peerKey puts a byte in front, because Pebble cannot always store the empty key.
func peerKey(key []byte) []byte { return append([]byte{1}, key...) }

// peerEnd is peerKey for an upper bound, which may be nil.
func peerEnd(end []byte) []byte {
	if end == nil {
		return []byte{2}
	}
	return peerKey(end)
}

type writer interface {
	Put(key, value []byte) error
	Delete(key []byte) error
	DeleteRange(start, end []byte) error
}

func (o *oracle) write(ours writer, theirs pebble.Writer) {
	switch n, key := o.IntN(300), o.key(); {
	case n < 220:
		value := o.value()
		o.both(ours.Put(key, value), theirs.Set(peerKey(key), value, pebble.NoSync))
	case n < 298:
		o.both(ours.Delete(key), theirs.Delete(peerKey(key), pebble.NoSync))
	default:
		if start, end := o.span(); end == nil || !bytes.Equal(start, end) {
			o.both(ours.DeleteRange(start, end), theirs.DeleteRange(peerKey(start), peerEnd(end), pebble.NoSync))
		}
	}
}

func (o *oracle) step() {
	switch n, r := o.IntN(2000), o.readers[max(0, o.IntN(2*len(o.readers))-len(o.readers))]; {
	case n < 900:
		o.write(o.db, o.peer)
	case n < 960:
		ours, theirs := o.db.NewBatch(), o.peer.NewBatch()
		for range o.IntN(30) {
			o.write(ours, theirs)
		}
		o.both(ours.Commit(), errors.Join(theirs.Commit(pebble.NoSync), theirs.Close()))
	case n < 1600:
		o.compareGet(r)
	case n < 1680:
		if len(o.cursors) == 3 {
			o.both(o.cursors[0].ours.Close(), o.cursors[0].theirs.Close())
			o.cursors = o.cursors[1:]
		}
		o.cursors = append(o.cursors, o.iterate(r, true))
	case n < 1950:
		for i := 0; i < 8 && len(o.cursors) > 0; i++ {
			o.move(o.cursors[n%len(o.cursors)], o.IntN(12))
		}
	case n < 1970:
		if i := 1 + o.IntN(4); i < len(o.readers) {
			o.both(o.readers[i].ours.Close(), o.readers[i].theirs.Close())
			o.readers = slices.Delete(o.readers, i, i+1)
		} else {
			s, err := o.db.NewSnapshot()
			o.both(err, nil)
			o.readers = append(o.readers, readerPair{s, o.peer.NewSnapshot()})
		}
	default:
		o.maintain(r)
	}
}

func (o *oracle) maintain(r readerPair) {
	switch n := o.IntN(30); {
	case n < 8:
		o.both(o.db.Flush(), o.peer.Flush())
	case n < 16:
		o.both(o.db.WaitIdle(o.Context()), nil)
	case n < 20:
		o.both(o.db.Sync(), o.peer.LogData(nil, pebble.Sync))
	case n < 23:
		if start, end := o.span(); end == nil || !bytes.Equal(start, end) {
			o.both(o.db.Compact(o.Context(), start, end), o.peer.Compact(o.Context(), peerKey(start), peerEnd(end), false))
		}
	case n < 27:
		o.ingestBoth()
	case n < 28:
		o.compareAll(r)
	default:
		if n == 29 { // go on in a checkpoint
			o.dir = fmt.Sprint(o.ops)
			o.both(o.db.Checkpoint(filepath.Join(o.root, o.dir)), o.peer.Checkpoint(o.dir, pebble.WithFlushedWAL()))
		}
		o.close()
		o.open()
	}
}

func (o *oracle) ingestBoth() {
	keys := make([][]byte, 1+o.IntN(60))
	for i := range keys {
		keys[i] = o.key()
	}
	slices.SortFunc(keys, bytes.Compare)
	path := filepath.Join(o.root, "source")
	ours, ourErr := sstable.Create(path, &sstable.WriterOptions{BlockBytes: 256})
	file, theirErr := o.peerFS.Create("source", pebblefs.WriteCategoryUnspecified)
	must(o, errors.Join(ourErr, theirErr))
	theirs := pebbletable.NewWriter(objstorageprovider.NewFileWritable(file), pebbletable.WriterOptions{TableFormat: o.peer.TableFormat()})
	for _, key := range slices.CompactFunc(keys, bytes.Equal) {
		if value := o.value(); o.IntN(3) > 0 {
			must(o, errors.Join(ours.Put(key, value), theirs.Set(peerKey(key), value)))
		} else {
			must(o, errors.Join(ours.Delete(key), theirs.Delete(peerKey(key))))
		}
	}
	must(o, errors.Join(ours.Close(), theirs.Close()))
	o.both(o.db.Ingest(o.Context(), []string{path}), o.peer.Ingest(o.Context(), []string{"source"}))
}

func (o *oracle) compareGet(r readerPair) {
	o.ops++
	key := o.key()
	want, closer, err := r.theirs.Get(peerKey(key))
	present := !errors.Is(err, pebble.ErrNotFound)
	if present {
		must(o, err)
		defer closer.Close()
	}
	got, err := r.ours.Get(key)
	if (err == nil) != present || (err != nil && !errors.Is(err, engine.ErrNotFound)) || !bytes.Equal(got, want) {
		o.Fatalf("Get(%q) = %.8q, %v; Pebble has %.8q, %v", key, got, err, want, present)
	}
	if many, err := r.ours.MultiGet([][]byte{key}); err != nil || (many[0] != nil) != present || !bytes.Equal(many[0], want) {
		o.Fatalf("MultiGet(%q) = %.8q, %v; Pebble has %.8q, %v", key, many, err, want, present)
	}
}

// iterate returns iterators that have made their first move.
func (o *oracle) iterate(r readerPair, restricted bool) iteratorPair {
	var opts engine.IterOptions
	var span entry.Span
	switch key := o.key(); {
	case !restricted || o.IntN(3) == 0:
	case o.IntN(2) == 0 && len(key) > 0:
		opts.Prefix = key[:1+o.IntN(min(len(key), 4))]
		span = entry.PrefixSpan(opts.Prefix)
	default:
		if span.Lower, span.Upper = o.span(); span.Empty() {
			span.Upper = nil
		}
		opts.Lower, opts.Upper = span.Lower, span.Upper
	}
	ours, ourErr := r.ours.NewIterator(&opts)
	theirs, theirErr := r.theirs.NewIter(&pebble.IterOptions{LowerBound: peerKey(span.Lower), UpperBound: peerEnd(span.Upper)})
	o.both(ourErr, theirErr)
	it := iteratorPair{ours, theirs}
	o.move(it, o.IntN(4))
	return it
}

const moveFirst, moveNext = 0, 4

func (o *oracle) move(it iteratorPair, move int) bool {
	var got, want bool
	switch {
	case move == moveFirst:
		got, want = it.ours.First(), it.theirs.First()
	case move == 1:
		got, want = it.ours.Last(), it.theirs.Last()
	case move == 2:
		key := o.key()
		got, want = it.ours.SeekGE(key), it.theirs.SeekGE(peerKey(key))
	case move == 3:
		key := o.key()
		got, want = it.ours.SeekLT(key), it.theirs.SeekLT(peerKey(key))
	case move < moveNext+4:
		got, want = it.ours.Next(), it.theirs.Next()
	default:
		got, want = it.ours.Prev(), it.theirs.Prev()
	}
	o.both(it.ours.Err(), it.theirs.Error())
	if got != want || (got && (!bytes.Equal(it.ours.Key(), it.theirs.Key()[1:]) || !bytes.Equal(it.ours.Value(), it.theirs.Value()))) {
		o.Fatalf("move %d: %v, %q = %.8q; Pebble has %v, %q", move, got, it.ours.Key(), it.ours.Value(), want, it.theirs.Key())
	}
	return got
}

// compareAll counts as one operation, however many keys there are.
func (o *oracle) compareAll(r readerPair) {
	ops, it := o.ops, o.iterate(r, false)
	for ok := o.move(it, moveFirst); ok; ok = o.move(it, moveNext) {
	}
	o.both(it.ours.Close(), it.theirs.Close())
	o.ops = ops + 1
}
