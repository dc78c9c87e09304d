package engine

import (
	"path/filepath"

	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/tree"
	"github.com/tamisdb/tamis/internal/store/values"
)

// Outcome is what one memtable or run said about a key.
type Outcome string

// The outcomes. The last three end a lookup.
const (
	OutOfRange     Outcome = "out of range" // no table of the run spans the key
	Rejected       Outcome = "rejected by filter"
	FalsePositive  Outcome = "false positive"     // the filter said "maybe", and the key was not there
	Absent         Outcome = "absent"             // there is no filter, and the key was not there
	InDeletedRange Outcome = "in a deleted range" // all of the table is older than a DeleteRange of the key, so it was not read
	Found          Outcome = "found"
	Deleted        Outcome = "deleted"
	Expired        Outcome = "expired"
)

// settles reports whether the outcome is the answer, whatever older data holds.
func (o Outcome) settles() bool { return o == Found || o == Deleted || o == Expired }

// Explanation is the record of one lookup.
type Explanation struct {
	Found     bool   `json:"found"`
	Reads     int64  `json:"reads"`
	BytesRead int64  `json:"bytes_read"`
	Steps     []Step `json:"steps"` // newest data first
	// ValueFile holds the value, if that is large. Reads and BytesRead include its read.
	ValueFile string `json:"value_file,omitempty"`
}

// Step is the visit of a lookup to one memtable or run.
type Step struct {
	Memtable  bool    `json:"memtable"`
	Run       int     `json:"run"`             // the position among the memtables, or among the runs; 0 is the newest
	Level     int     `json:"level"`           // of a run, as in Stats.Levels
	Table     string  `json:"table,omitempty"` // the file that spans the key
	Outcome   Outcome `json:"outcome"`
	Reads     int64   `json:"reads"` // from the file; a cached block costs none
	BytesRead int64   `json:"bytes_read"`
}

// Explain looks key up, just as Get does, and returns each step of the way.
func (db *DB) Explain(key []byte) (Explanation, error) {
	var x Explanation
	l := lookup{trace: &x}
	if err := l.begin(db, nil); err != nil {
		return Explanation{}, err
	}
	defer l.end()
	found, err := l.find(key)
	if x.Found = found; found && l.entry.Kind == entry.Ref {
		ref := values.ParseRef(l.entry.Value)
		x.ValueFile, x.Reads, x.BytesRead = manifest.Path("", ref.File, manifest.ValuesExt), x.Reads+1, x.BytesRead+ref.Stored
		_, err = l.appendValue(nil)
	}
	if err != nil {
		return Explanation{}, err
	}
	return x, nil
}

// ExplainRange seeks the first key in [start, end), just as an iterator with KeysOnly
// does, and returns what each memtable and run had to do for that. A nil end is
// unbounded. Found, as the outcome of a step, means an entry in the range, be it dead.
func (db *DB) ExplainRange(start, end []byte) (Explanation, error) {
	if _, err := checkSpan(start, end); err != nil {
		return Explanation{}, err
	}
	it, err := db.NewIterator(&IterOptions{Lower: start, Upper: end, KeysOnly: true})
	if err != nil {
		return Explanation{}, err
	}
	var x Explanation
	s := it.state
	for i, m := range s.memtables {
		step := Step{Memtable: true, Run: i, Outcome: Absent}
		if m.Source(s.span, s.memtableSeq(i, it.seq)).SeekGE(nil) != nil {
			step.Outcome = Found
		}
		x.Steps = append(x.Steps, step)
	}
	for i, run := range s.tree.Runs {
		x.Steps = append(x.Steps, Step{Run: i, Level: run.Level, Outcome: OutOfRange})
	}
	first := s.merged.SeekGE(nil)
	for _, r := range s.runs[:s.inUse] {
		step, table := &x.Steps[len(s.memtables)+r.run], &s.tree.Runs[r.run].Overlapping(s.span)[0]
		step.Table, step.Reads, step.BytesRead = filepath.Base(table.Path), r.Reads, r.BytesRead
		x.Reads, x.BytesRead = x.Reads+r.Reads, x.BytesRead+r.BytesRead
		switch {
		case s.merged.Has(r.input):
			step.Outcome = Found
		case r.Rejections > 0:
			step.Outcome = Rejected
		case r.Err() == nil && table.Filters.HasRanges():
			step.Outcome = FalsePositive
		default:
			step.Outcome = Absent
		}
	}
	x.Found = it.advance(first, false)
	if err := it.Close(); err != nil {
		return Explanation{}, err
	}
	return x, nil
}

func (l *lookup) traceMemtable(i int, o Outcome) {
	if l.trace != nil {
		l.trace.Steps = append(l.trace.Steps, Step{Memtable: true, Run: i, Outcome: o})
	}
}

func (l *lookup) traceRun(run int, t *tree.Table, o Outcome) {
	if l.trace != nil {
		l.addStep(run, t, o)
	}
}

func (l *lookup) traceCost() {
	if l.trace != nil {
		l.trace.Reads += l.cursor.Reads
		l.trace.BytesRead += l.cursor.BytesRead
	}
}

// addStep gives the step the reads that no earlier step accounts for.
func (l *lookup) addStep(run int, t *tree.Table, o Outcome) {
	x := l.trace
	step := Step{Run: run, Level: l.tree.Runs[run].Level, Outcome: o, Reads: x.Reads, BytesRead: x.BytesRead}
	for _, earlier := range x.Steps {
		step.Reads, step.BytesRead = step.Reads-earlier.Reads, step.BytesRead-earlier.BytesRead
	}
	if t != nil {
		step.Table = filepath.Base(t.Path)
	}
	x.Steps = append(x.Steps, step)
}
