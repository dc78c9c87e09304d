package engine

import (
	"time"

	"github.com/tamisdb/tamis/internal/store/values"
)

// Get returns the value of key, which the caller owns, or ErrNotFound.
func (db *DB) Get(key []byte) ([]byte, error) { return db.get(nil, key) }

// AppendGet appends the value of key to dst. It allocates only if dst lacks
// room. On an error, ErrNotFound included, it returns dst as it was.
func (db *DB) AppendGet(dst, key []byte) ([]byte, error) { return db.appendGet(nil, dst, key) }

// Has reports whether key has a value.
func (db *DB) Has(key []byte) (bool, error) { return db.has(nil, key) }

// Expires returns when key expires, the zero time if it never does, or ErrNotFound.
func (db *DB) Expires(key []byte) (time.Time, error) { return db.expires(nil, key) }

// ValueSize returns the length of the value of key, or ErrNotFound. Like Has and
// Expires, it does not read a large value.
func (db *DB) ValueSize(key []byte) (int, error) { return db.valueSize(nil, key) }

// The rest read at a snapshot, or the latest writes if at is nil.

func (db *DB) get(at *Snapshot, key []byte) ([]byte, error) {
	value, err := db.appendGet(at, []byte{}, key) // an empty value is not nil
	if err != nil {
		return nil, err
	}
	return value, nil
}

func (db *DB) appendGet(at *Snapshot, dst, key []byte) ([]byte, error) {
	var l lookup
	if err := l.begin(db, at); err != nil {
		return dst, err
	}
	defer l.end()
	if found, err := l.find(key); !found {
		return dst, orNotFound(err)
	}
	return l.appendValue(dst)
}

func (db *DB) valueSize(at *Snapshot, key []byte) (int, error) {
	var l lookup
	if err := l.begin(db, at); err != nil {
		return 0, err
	}
	defer l.end()
	if found, err := l.find(key); !found {
		return 0, orNotFound(err)
	}
	return values.Size(&l.entry), nil
}

func (db *DB) has(at *Snapshot, key []byte) (bool, error) {
	var l lookup
	if err := l.begin(db, at); err != nil {
		return false, err
	}
	defer l.end()
	return l.find(key)
}

func (db *DB) expires(at *Snapshot, key []byte) (time.Time, error) {
	var l lookup
	if err := l.begin(db, at); err != nil {
		return time.Time{}, err
	}
	defer l.end()
	if found, err := l.find(key); !found {
		return time.Time{}, orNotFound(err)
	}
	return expiryTime(l.entry.Expires), nil
}

// orNotFound spares a miss the comparison of interfaces that cmp.Or makes.
func orNotFound(err error) error {
	if err == nil {
		return ErrNotFound
	}
	return err
}

func expiryTime(expires int64) time.Time {
	if expires == 0 {
		return time.Time{}
	}
	return time.Unix(0, expires)
}
