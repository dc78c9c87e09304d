package raft

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/tamisdb/tamis/engine"
)

// A store of this package is labelled with its role and the version of its
// layout, so that a mix-up of directories is an error and not a loss.
const (
	labelKey      = "\x00raft"
	layoutVersion = 1
)

// openAs opens the store in dir if it has the given role. An empty store gets it.
func openAs(role, dir string, opts *engine.Options) (*engine.DB, error) {
	db, err := engine.Open(dir, opts)
	if err != nil {
		return nil, err
	}
	if err := claim(db, role); err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", dir, err), db.Close())
	}
	return db, nil
}

func claim(db *engine.DB, role string) error {
	label, err := db.Get([]byte(labelKey))
	if errors.Is(err, engine.ErrNotFound) {
		return labelIfEmpty(db, role)
	}
	if err != nil {
		return err
	}
	has, number, _ := strings.Cut(string(label), "/")
	version, err := strconv.Atoi(number)
	if has != role || err != nil {
		return fmt.Errorf("%w: the store is labelled %.40q, and is no raft %s; give each a directory of its own", engine.ErrInvalid, label, role)
	}
	if version > layoutVersion {
		return fmt.Errorf("%w: the raft %s has layout %d, and this release reads up to %d", engine.ErrNewerFormat, role, version, layoutVersion)
	}
	return nil
}

func labelIfEmpty(db *engine.DB, role string) error {
	for _, err := range db.Scan(nil) {
		if err != nil {
			return err
		}
		return fmt.Errorf("%w: the store holds other data; give the raft %s a directory of its own", engine.ErrInvalid, role)
	}
	return db.Put([]byte(labelKey), fmt.Appendf(nil, "%s/%d", role, layoutVersion))
}
