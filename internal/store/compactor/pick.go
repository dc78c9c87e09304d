package compactor

import (
	"github.com/tamisdb/tamis/compaction"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/tree"
)

// Situation is what Pick needs beside the tree.
type Situation struct {
	compaction.Situation
	Horizon
	// Busy reports whether a run belongs to a job in progress, or is promised to one.
	Busy func(run uint64) bool
}

// Pick returns the most pressing job that the jobs in progress allow, or nil.
func (c *Compactor) Pick(t *tree.Tree, s *Situation) (*Job, error) {
	d, alone := c.describe(t, &s.Horizon), true
	for i, run := range t.Runs {
		d.Runs[i].Busy = s.Busy(run.ID)
		alone = alone && !d.Runs[i].Busy
	}
	thorough := s.Calm || s.Full
	s.MustFit = s.MustFit || !alone
	chosen, err := compaction.Pick(d, s.Situation)
	if err == nil && thorough && (chosen == nil || s.Full) {
		if err = c.addDeadBytes(d, t, &s.Horizon); err == nil {
			chosen, err = compaction.Pick(d, s.Situation)
		}
	}
	if err != nil {
		return nil, err
	}
	if chosen != nil {
		job := newJob(chosen.Reason, t.Runs[chosen.First:chosen.Last+1])
		job.span, job.rewrite = entry.Span{Lower: chosen.Lower, Upper: chosen.Upper}, chosen.Rewrite
		first, _ := compaction.Next(d, chosen) // Pick has checked the tree, and made the job
		job.forced = first != nil && first.Bytes > s.FreeBytes
		return job, nil
	}
	if job := c.collectValues(t, s, alone); job != nil || !s.Calm || s.Full || !alone {
		return job, nil
	}
	return c.refilter(t, d.TableSize(), s.FreeBytes), nil
}

// Cluttered reports whether the tree has many more files than it needs, as it does
// if a store is only ever opened briefly: each Close adds some, and cuts short the
// jobs that would join them.
func (c *Compactor) Cluttered(t *tree.Tree, h *Horizon) bool {
	const clutter = 32
	d := c.describe(t, h)
	size, needless, withValues := d.TableSize(), 0, 0
	for _, run := range d.Runs {
		wasTiny := true
		for _, table := range run.Tables {
			tiny := table.Bytes < size.Bytes/8 && table.Entries < size.Entries/8
			if (tiny && wasTiny) || table.Deleted {
				needless++
				if table.ValueBytes > 0 && table.ValueBytes < c.MemtableBytes/8 { // it keeps small value files from being joined too
					withValues++
				}
			}
			wasTiny = tiny
		}
	}
	return needless+withValues >= clutter+(len(t.Tables())-needless)/2 || len(c.tinyValueFiles(t)) >= clutter
}
