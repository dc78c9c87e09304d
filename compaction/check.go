package compaction

import (
	"bytes"
	"errors"
	"fmt"
)

// check reports the first way in which t is not a tree. The rules rely on this: a
// table that holds no key, say, would get a job that no step can finish.
func (t *Tree) check() error {
	if t == nil {
		return errors.New("compaction: the tree is nil")
	}
	for i, run := range t.Runs {
		if len(run.Tables) == 0 {
			return fmt.Errorf("compaction: run %d has no tables; leave it out", i)
		}
		var end []byte
		for j := range run.Tables {
			table := &run.Tables[j]
			if err := table.check(end); err != nil {
				return fmt.Errorf("compaction: table %d of run %d %w", j, i, err)
			}
			end = table.Upper
		}
	}
	return nil
}

// check takes the upper bound of the table before t.
func (t *Table) check(previous []byte) error {
	switch {
	case bytes.Compare(t.Lower, t.Upper) >= 0:
		return fmt.Errorf("has no key in its bounds [%.64q, %.64q); Upper must be above its last key", t.Lower, t.Upper)
	case bytes.Compare(t.Lower, previous) < 0:
		return fmt.Errorf("starts at %.64q, but the table before it ends at %.64q", t.Lower, previous)
	case min(t.Bytes, t.Entries, t.Tombstones, t.ValueBytes, t.DeadBytes, t.RangeTombstoneBytes, t.EntriesBeneath) < 0:
		return errors.New("has a negative size or count")
	}
	return nil
}

func (j *Job) check(t *Tree) error {
	switch {
	case j == nil:
		return errors.New("compaction: the job is nil")
	case j.First < 0 || j.First > j.Last || j.Last >= len(t.Runs):
		return fmt.Errorf("compaction: the job is for runs %d to %d of a tree that has %d", j.First, j.Last, len(t.Runs))
	}
	return nil
}
