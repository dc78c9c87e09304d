package engine

import "time"

// Put sets the value of key.
//
// If a write fails with an I/O error, readers do not see it, but it may appear
// after a crash. The next write tries to get the store going again.
func (db *DB) Put(key, value []byte) error {
	return db.write(func(ops *operations) error { return ops.put(db, key, value, 0) })
}

// PutWithTTL sets the value of key for a time to live, which must be positive.
// After it the key is absent, and its space comes back by itself.
func (db *DB) PutWithTTL(key, value []byte, ttl time.Duration) error {
	return db.write(func(ops *operations) error { return ops.putFor(db, key, value, ttl) })
}

// Delete removes key. An absent key is no error.
func (db *DB) Delete(key []byte) error {
	return db.write(func(ops *operations) error { return ops.delete(key) })
}

// DeleteRange removes the keys in [start, end), at a cost that does not depend
// on how many there are. A nil end is unbounded.
func (db *DB) DeleteRange(start, end []byte) error {
	return db.write(func(ops *operations) error { return ops.deleteRange(start, end) })
}

// DeletePrefix removes the keys that start with prefix, as DeleteRange does. An
// empty prefix is ErrInvalid, since it is more often a slip than a wish.
func (db *DB) DeletePrefix(prefix []byte) error {
	return db.write(func(ops *operations) error { return ops.deletePrefix(prefix) })
}

// write commits the operation that fill encodes.
func (db *DB) write(fill func(*operations) error) error {
	r := db.newRequest()
	err := fill(&r.own)
	if err == nil {
		err = db.commit(r, &r.own)
	}
	r.free()
	return err
}
