package compactor

import (
	"cmp"
	"slices"

	"github.com/tamisdb/tamis/internal/store/tree"
)

// A value file is collected by rewriting the tables that refer to it: they take
// their values to a new file, and the old one goes with its last reference. Values
// are then in key order, so the next collection touches fewer tables.

// Files are collected once one in so many of their bytes is garbage.
const (
	busyGarbage   = 2
	calmGarbage   = 6
	urgentGarbage = 32 // on a full volume, and for Compact
)

// valueSet is value files that are being emptied.
type valueSet map[*tree.ValueFile]bool

func (s valueSet) usedBy(t *tree.Table) bool {
	return slices.ContainsFunc(t.ValueFiles, func(f *tree.ValueFile) bool { return s[f] && !f.Damaged.Load() })
}

// users returns the number and the size of the tables that refer to the files.
func (s valueSet) users(t *tree.Tree) (count int, size int64) {
	for _, table := range t.Tables() {
		if s.usedBy(table) {
			count, size = count+1, size+table.Size
		}
	}
	return count, size
}

// liveBytes returns what has yet to be copied out of the files.
func (s valueSet) liveBytes(t *tree.Tree) (size int64) {
	for _, use := range t.Values {
		if s[use.File] {
			size += use.Bytes
		}
	}
	return size
}

func (c *Compactor) collectValues(t *tree.Tree, s *Situation, alone bool) *Job {
	share := int64(busyGarbage)
	if s.Full {
		share = urgentGarbage
	} else if s.Calm {
		share = calmGarbage
	}
	if job := c.collectGarbage(t, share, s.FreeBytes, s.Busy); job != nil || !s.Calm || !alone || s.Full {
		return job
	}
	files := c.tinyValueFiles(t)
	if s.FreeBytes > 0 && files.liveBytes(t) > s.FreeBytes {
		return nil
	}
	return collection("small value files", t, files, s.Busy)
}

// Collect returns a job that takes nearly all garbage out of some value files, or
// nil if none has any to speak of. It leaves alone the runs that are busy.
func (c *Compactor) Collect(t *tree.Tree, freeBytes int64, busy func(run uint64) bool) *Job {
	return c.collectGarbage(t, urgentGarbage, freeBytes, busy)
}

// collectGarbage picks the files with the largest share of garbage. Their live
// values exist twice until the job ends, so it takes a bounded amount.
func (c *Compactor) collectGarbage(t *tree.Tree, share, freeBytes int64, busy func(uint64) bool) *Job {
	uses := slices.DeleteFunc(slices.Clone(t.Values), func(u tree.ValueUse) bool {
		return share*u.Garbage() < u.File.Size() || u.File.Damaged.Load()
	})
	liveShare := func(u tree.ValueUse) float64 { return float64(u.Bytes) / float64(max(u.File.Size(), 1)) }
	slices.SortFunc(uses, func(a, b tree.ValueUse) int { return cmp.Compare(liveShare(a), liveShare(b)) })
	limit := max(8*c.ValueFileBytes(), 4*t.Bytes)
	if freeBytes > 0 {
		limit = min(limit, freeBytes/2)
	}
	files := valueSet{}
	var garbage, live int64
	for _, use := range uses {
		if (len(files) > 0 && live+use.Bytes > limit) || (freeBytes > 0 && use.Bytes > freeBytes) {
			continue
		}
		files[use.File], garbage, live = true, garbage+use.Garbage(), live+use.Bytes
	}
	if len(files) == 0 || garbage < c.MemtableBytes/16/max(share/calmGarbage, 1) {
		return nil
	}
	// A few large values are not worth rewriting many tables of small ones.
	if _, tableBytes := files.users(t); max(share, calmGarbage)*garbage < live+tableBytes {
		return nil
	}
	return collection("value garbage", t, files, busy)
}

// tinyValueFiles returns small files that are worth joining, or none. A collection
// leaves at most one small file for each table, so it always leaves fewer.
func (c *Compactor) tinyValueFiles(t *tree.Tree) valueSet {
	files := valueSet{}
	var cost int64
	for _, use := range t.Values {
		if use.File.Size() < c.MemtableBytes/8 && !use.File.Damaged.Load() {
			files[use.File], cost = true, cost+use.Bytes
		}
	}
	if len(files) < 16 {
		return nil
	}
	tables, tableBytes := files.users(t)
	if len(files) < 16+2*tables || cost+tableBytes > int64(len(files))*c.MemtableBytes/8 {
		return nil
	}
	return files
}

// collection returns a job for the free runs that use the files, or nil.
func collection(reason string, t *tree.Tree, files valueSet, busy func(uint64) bool) *Job {
	job := &Job{Reason: reason, collect: files}
	for _, run := range t.Runs {
		if !busy(run.ID) && slices.ContainsFunc(run.Tables, func(t tree.Table) bool { return files.usedBy(&t) }) {
			job.Runs = append(job.Runs, run.ID)
		}
	}
	if len(job.Runs) == 0 {
		return nil
	}
	return job
}

// collect rewrites the first few neighbours that still use the job's files.
func (s *step) collect() (*tree.Edit, error) {
	for i, run := range s.tree.Runs {
		first := slices.IndexFunc(run.Tables, func(t tree.Table) bool { return s.job.collect.usedBy(&t) })
		if first < 0 || !slices.Contains(s.job.Runs, run.ID) {
			continue
		}
		span, size := run.Tables[first].Span, int64(0)
		for _, table := range run.Tables[first:] {
			if !s.job.collect.usedBy(&table) || size >= s.size.Bytes {
				break
			}
			span, size = span.Union(table.Span), size+table.Size
		}
		s.first, s.last = i, i
		edit := &tree.Edit{Into: run.ID}
		_, err := s.merge(span, s.mergeBits(s.tree, i, i, span), edit)
		return edit, err
	}
	return nil, nil
}
