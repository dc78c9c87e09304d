package engine

import (
	"bytes"
	"errors"
	"maps"
	"math/rand/v2"
	"slices"

	"github.com/tamisdb/tamis/internal/harness/simfs"
	"github.com/tamisdb/tamis/internal/store/entry"
)

// These are the model's steps for followers, backups and transactions.

// open opens the store, and the first time its follower, which outlives each Close.
func (m *model) open(dir string) {
	opts := m.options()
	opts.InMemory = m.inMemory
	if m.db = openAt(m, dir, opts); m.follower == nil && !m.inMemory {
		opts = m.options()
		opts.Follow, opts.MaxOpenFiles = true, 1<<20
		m.follower, m.followed = openAt(m, dir, opts), contents{}
	}
}

func (m *model) refresh() {
	if m.follower != nil {
		must(m, errors.Join(m.db.Sync(), m.follower.Refresh()))
		m.followed = maps.Clone(m.want)
	}
}

// deleteMany leaves a long stretch of tombstones, which iterators learn to leap.
func (m *model) deleteMany() {
	keys := slices.Sorted(maps.Keys(m.want))
	keys = keys[m.IntN(len(keys)+1):]
	for _, key := range keys[:min(len(keys), 150)] {
		must(m, m.db.Delete([]byte(key)))
		delete(m.want, key)
	}
	m.checkAll(m.db, m.want)
}

func (m *model) backUpOrReplace() {
	if m.backup != nil && m.IntN(3) == 0 {
		must(m, m.db.Replace(m.Context(), bytes.NewReader(m.backup)))
		m.want = maps.Clone(m.backedUp)
		return
	}
	var stream bytes.Buffer
	source, want := m.someStore()
	must(m, source.Backup(m.Context(), &stream))
	m.backup, m.backedUp = stream.Bytes(), maps.Clone(want)
	fsys := simfs.New()
	must(m, restore(m.Context(), fsys, bytes.NewReader(m.backup), simDir))
	restored := openAt(m, simDir, Options{fs: fsys, Clock: m.clock.now, CacheBytes: 1, MemtableBytes: 64 << 10})
	m.checkAll(restored, want)
	must(m, restored.Close())
}

// A modelTx must commit only if all that it read from the store is still so.
type modelTx struct {
	*Tx
	began, sees contents
	writes      []uint64 // the seeds that made them, each with the clock at the time
	times       []int64
	read        []entry.Span
}

func (m *model) stepTransaction() {
	i := m.IntN(3)
	if i >= len(m.transactions) {
		tx, err := m.db.Begin()
		must(m, err)
		m.transactions = append(m.transactions, &modelTx{Tx: tx, began: maps.Clone(m.want), sees: maps.Clone(m.want)})
		return
	}
	tx := m.transactions[i]
	switch n := m.IntN(10); {
	case n < 4:
		for range pick(m.Rand, 1, 1, 30) {
			tx.writes, tx.times = append(tx.writes, m.Uint64()), append(tx.times, m.clock.elapsed.Load())
			m.rewrite(tx.Tx, tx.sees, tx.writes[len(tx.writes)-1], tx.times[len(tx.times)-1])
		}
	case n < 7:
		m.readInTransaction(tx)
	case n < 8:
		m.checkGets(tx.Tx, tx.sees)
	default:
		m.transactions = slices.Delete(m.transactions, i, i+1)
		m.commit(tx)
	}
}

// rewrite makes the write that a seed stands for, as of a time.
func (m *model) rewrite(w writes, into contents, seed uint64, elapsed int64) {
	other := &model{T: m.T, Rand: rand.New(rand.NewPCG(seed, 0)), keySpace: m.keySpace, want: into}
	other.clock.elapsed.Store(elapsed)
	other.write(w)
}

// readInTransaction scans a few keys. Those before its first write come from the store alone.
func (m *model) readInTransaction(tx *modelTx) {
	it, key := m.newIterator(tx.Tx, tx.sees, IterOptions{}), m.key()
	defer it.Close()
	at, _ := slices.BinarySearch(it.keys, string(key))
	span := entry.Span{Lower: key}
	if m.IntN(2) == 0 || len(key) == 0 {
		for m.expect(it, it.SeekGE(key), at); it.Valid() && m.IntN(2) == 0; {
			m.expect(it, it.Next(), it.at+1)
		}
		if it.Valid() {
			span.Upper = entry.After(it.Key())
		}
	} else {
		for m.expect(it, it.SeekLT(key), at-1); it.Valid() && m.IntN(2) == 0; {
			m.expect(it, it.Prev(), it.at-1)
		}
		span = entry.Span{Lower: bytes.Clone(it.Key()), Upper: key}
	}
	if len(tx.writes) == 0 {
		tx.read = append(tx.read, span)
	}
}

func (m *model) commit(tx *modelTx) {
	err := tx.Commit()
	if errors.Is(err, ErrConflict) && len(tx.writes) > 0 {
		return
	}
	must(m, err)
	for _, key := range slices.Concat(slices.Collect(maps.Keys(tx.began)), slices.Collect(maps.Keys(m.want))) {
		before, was := m.lookup(tx.began, key)
		now, is := m.lookup(m.want, key)
		read := slices.ContainsFunc(tx.read, func(s entry.Span) bool { return s.Contains([]byte(key)) })
		if read && tx.ops.count > 0 && (was != is || (is && before != now)) {
			m.Fatalf("a transaction committed, though %q has changed since it read that", key)
		}
	}
	for i, seed := range tx.writes {
		m.rewrite(m.db.NewBatch(), m.want, seed, tx.times[i])
	}
}
