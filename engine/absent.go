package engine

import (
	"bytes"
	"slices"
	"time"

	"github.com/tamisdb/tamis/internal/store/batch"
	"github.com/tamisdb/tamis/internal/store/entry"
)

// PutIfAbsent sets the value of key unless it has one, atomically against all
// other writes, and reports whether it did.
func (db *DB) PutIfAbsent(key, value []byte) (added bool, err error) {
	return db.putIfAbsent(key, value, 0)
}

// PutIfAbsentWithTTL is PutIfAbsent with a time to live, which must be positive.
// A key that is present keeps the expiry that it has.
func (db *DB) PutIfAbsentWithTTL(key, value []byte, ttl time.Duration) (added bool, err error) {
	expires, err := db.deadline(ttl)
	if err != nil {
		return false, err
	}
	return db.putIfAbsent(key, value, expires)
}

// A condition makes a request add only its absent keys. They are looked up
// before the writer's lock is taken, so that one caller's reads hold up nobody.
type condition struct {
	absent []bool // for each operation; nil if there is no condition
	seq    uint64 // as of this write
}

func (db *DB) putIfAbsent(key, value []byte, expires int64) (bool, error) {
	if err := db.writable(); err != nil {
		return false, err
	}
	if err := entry.CheckSize(key, value); err != nil {
		return false, err
	}
	var l lookup
	if err := l.begin(db, nil); err != nil {
		return false, err
	}
	present, err := l.find(key)
	l.end()
	if present || err != nil {
		return false, err
	}
	r := db.newRequest()
	defer r.free()
	r.oneAbsent[0] = true
	r.condition = condition{r.oneAbsent[:], l.seq}
	if err = r.own.put(db, key, value, expires); err == nil {
		err = db.commit(r, &r.own)
	}
	return err == nil && r.oneAbsent[0], err
}

// Item is a key and its value for PutManyIfAbsent.
type Item struct {
	Key, Value []byte
	TTL        time.Duration // 0 is no expiry
}

// PutManyIfAbsent is PutIfAbsent for many keys in one atomic write, and reports
// for each item whether it was added. Of items with the same key only the first
// can be. The items must fit in MaxBatchBytes.
func (db *DB) PutManyIfAbsent(items []Item) (added []bool, err error) {
	if err := db.writable(); err != nil {
		return nil, err
	}
	order := make([]int, len(items))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(i, j int) int { return bytes.Compare(items[i].Key, items[j].Key) })
	order = slices.CompactFunc(order, func(i, j int) bool { return bytes.Equal(items[i].Key, items[j].Key) })

	r := db.newRequest()
	defer r.free()
	keys := make([][]byte, len(order))
	for n, i := range order {
		item := &items[i]
		keys[n] = item.Key
		if item.TTL == 0 {
			err = r.own.put(db, item.Key, item.Value, 0)
		} else {
			err = r.own.putFor(db, item.Key, item.Value, item.TTL)
		}
		if err != nil {
			return nil, err
		}
	}
	if r.absent, r.seq, err = db.hasMany(nil, keys); err != nil {
		return nil, err
	}
	for n, present := range r.absent {
		r.absent[n] = !present
	}
	if slices.Contains(r.absent, true) {
		if err := db.commit(r, &r.own); err != nil {
			return nil, err
		}
	}
	added = make([]bool, len(items))
	for n, i := range order {
		added[i] = r.absent[n]
	}
	return added, nil
}

// settleCondition brings a condition up to date and leaves in r.own only the
// puts of absent keys. The caller holds writer.mu.
func (db *DB) settleCondition(r *request) error {
	if r.seq == db.writer.seq && !slices.Contains(r.absent, false) {
		return nil
	}
	var l lookup
	if err := l.begin(db, nil); err != nil {
		return err
	}
	defer l.end()
	l.seq = db.writer.seq // with the writes of this group, which are not yet published

	// The first answer stands for a key that no write since can have touched.
	doubtAll := l.tree.FlushedSeq > r.seq || slices.ContainsFunc(l.memtables, func(m *loggedMemtable) bool { return !m.Deleted(l.seq).Empty() })
	var e entry.Entry
	rest, kept := r.own.data, r.own.data[:0]
	for i := range r.absent {
		op := rest
		rest, _ = batch.Next(rest, &e)
		hash := db.hasher.Sum64(e.Key)
		if doubtAll || slices.ContainsFunc(l.memtables, func(m *loggedMemtable) bool { return m.Keys.MayContain(hash) }) {
			present, err := l.find(e.Key)
			l.forget()
			if err != nil {
				return err
			}
			r.absent[i] = !present
		}
		if r.absent[i] {
			kept = append(kept, op[:len(op)-len(rest)]...)
		} else {
			r.own.count--
		}
	}
	r.own.data = kept
	return nil
}
