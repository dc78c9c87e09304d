// Package compare runs Tamis and its peers through the common workloads.
// Every trial has a process of its own, so that its peak memory and its
// allocations are its own.
package compare

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/tamisdb/tamis/bench/internal/dataset"
	"github.com/tamisdb/tamis/bench/internal/driver"
	"github.com/tamisdb/tamis/bench/internal/meter"
	"github.com/tamisdb/tamis/bench/internal/report"
	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/cli/term"
)

// Options describe a comparison.
type Options struct {
	driver.Settings
	Workloads   []string      `json:"workloads"` // names or patterns
	Engines     []string      `json:"engines"`
	Modes       []Mode        `json:"settings"`
	Filter      filter.Kind   `json:"filter"` // of Tamis
	Duration    time.Duration `json:"duration_ns"`
	Rounds      int           `json:"rounds"`
	LoadRounds  int           `json:"load_rounds"`
	ShowTargets bool          `json:"-"`
	CPUProfile  string        `json:"-"`
	Stores      string        `json:"-"` // where loaded stores outlive the run
}

// Mode says whose settings the engines get.
type Mode string

// The modes.
const (
	Matched  Mode = "matched"
	Defaults Mode = "defaults"
)

// Result is what Run found.
type Result struct {
	Options       `json:"options"`
	Cores         int           `json:"-"`
	CPUCacheBytes int64         `json:"-"` // assumed, where the system does not tell
	Measurements  []Measurement `json:"measurements"`
	Skipped       []string      `json:"skipped,omitempty"`
	Unable        []Gap         `json:"unable,omitempty"`  // what an engine cannot do
	Failed        []Gap         `json:"failed,omitempty"`  // errors and wrong answers
	Stopped       string        `json:"stopped,omitempty"` // why the later workloads did not run
}

// Gap says why a row has no measurement of a workload.
type Gap struct {
	Mode     Mode   `json:"settings"`
	Workload string `json:"workload"`
	Row      string `json:"row"`
	Reason   string `json:"reason"`
}

// Failures has a line for each of Failed, and one for Stopped.
func (r *Result) Failures() (lines []string) {
	for _, g := range r.Failed {
		lines = append(lines, fmt.Sprintf("%s on %s: %s", g.Workload, g.Row, g.Reason))
	}
	if r.Stopped != "" {
		lines = append(lines, r.Stopped)
	}
	return lines
}

// Measurement is the rounds of one workload on one row.
type Measurement struct {
	Mode     Mode     `json:"settings"`
	Workload string   `json:"workload"`
	Row      string   `json:"row"`
	Samples  []Sample `json:"samples"`
}

// step is a workload with the rows that run it.
type step struct {
	mode Mode
	workload
	rows []row
}

type runner struct {
	*Result
	dir        string
	log        io.Writer
	oneTrial   bool             // one workload on one row: its profile needs no longer name
	unloadable map[string]error // by store, so that a load fails only once
}

// Run does the comparison under dir. Progress goes to log. A trial that fails
// costs only its own measurement, and a run that is cut short keeps the workloads
// that it had finished. Run returns an error only if nothing was measured.
func Run(ctx context.Context, dir string, o Options, log io.Writer) (*Result, error) {
	r := runner{dir: dir, log: log, unloadable: map[string]error{}, Result: &Result{Options: o, Cores: runtime.GOMAXPROCS(0), CPUCacheBytes: meter.CPUCacheBytes()}}
	if r.Stores == "" {
		r.Stores = dir
	}
	steps, err := r.plan()
	if err != nil {
		return nil, err
	}
	r.oneTrial = len(steps) == 1 && len(steps[0].rows) == 1
	for i, s := range steps {
		err := r.do(ctx, s, fmt.Sprintf("[%d/%d] %s", i+1, len(steps), s.name))
		if err == nil && o.Stores == "" && !slices.ContainsFunc(steps[i+1:], func(later step) bool { return later.mode == s.mode && later.data == s.data }) {
			err = r.dropStores(s)
		}
		if err != nil {
			r.Stopped = fmt.Sprintf("the run stopped at %s: %v", s.name, err)
			break
		}
	}
	if r.Measurements == nil {
		return nil, errors.New(strings.Join(r.Failures(), "\n"))
	}
	return r.Result, nil
}

func (r *runner) plan() ([]step, error) {
	for _, name := range r.Engines {
		if !slices.Contains(RowNames(), name) {
			return nil, fmt.Errorf("no engine %q; choose from %s", name, strings.Join(RowNames(), ", "))
		}
	}
	chosen, err := selectWorkloads(r.Workloads)
	if err != nil {
		return nil, err
	}
	if err := os.MkdirAll(r.Stores, 0o755); err != nil {
		return nil, err
	}
	if slices.ContainsFunc(chosen, func(w workload) bool { return w.has(cold) }) {
		if err := meter.CheckCold(r.Stores); err != nil {
			r.Skipped = append(r.Skipped, fmt.Sprintf("The cold workloads were left out: %s.", term.Escape([]byte(err.Error()))))
			chosen = slices.DeleteFunc(chosen, func(w workload) bool { return w.has(cold) })
		}
	}
	var steps []step
	for _, mode := range r.Modes {
		for _, w := range chosen {
			if rows := r.enlist(w, mode); len(rows) > 0 {
				steps = append(steps, step{mode, w, rows})
			}
		}
	}
	if len(steps) == 0 {
		return nil, errors.New(strings.Join(append(r.Skipped, "none of these workloads runs on these engines with these settings"), " "))
	}
	return steps, nil
}

// enlist returns the rows that run a workload, and notes those that cannot.
func (r *runner) enlist(w workload, mode Mode) (rows []row) {
	for _, row := range allRows {
		if !row.chosen(r.Engines) || !row.belongs(w, mode) {
			continue
		}
		if reason := row.lacks(w); reason != "" {
			r.Unable = append(r.Unable, Gap{mode, w.name, row.name, reason})
		} else {
			rows = append(rows, row)
		}
	}
	return rows
}

// do runs the rounds of a step. The rows take turns within each round. It fails
// only when ctx ends.
func (r *runner) do(ctx context.Context, s step, label string) error {
	rounds := r.Rounds
	if s.use == loads || s.data == chunks {
		rounds = r.LoadRounds
	}
	bar := term.NewProgress(r.log, label, int64(rounds*len(s.rows)))
	defer bar.Done()
	samples, errs := make([][]Sample, len(s.rows)), make([]error, len(s.rows))
	for round := range rounds {
		for i, row := range s.rows {
			if errs[i] == nil {
				var sample Sample
				sample, errs[i] = r.trial(ctx, s.workload, row, s.mode, job{Duration: r.Duration, Round: round, CPUProfile: r.profile(s, row)})
				samples[i] = append(samples[i], sample)
			}
			if err := ctx.Err(); err != nil {
				return err
			}
			bar.Add(1)
		}
	}
	bar.Done()
	var times []string
	for i, row := range s.rows {
		if errs[i] != nil {
			r.Failed = append(r.Failed, Gap{s.mode, s.name, row.name, errs[i].Error()})
			times = append(times, row.name+" failed")
			continue
		}
		m := Measurement{s.mode, s.name, row.name, samples[i]}
		r.Measurements = append(r.Measurements, m)
		times = append(times, row.name+" "+report.Time(m.median(meanTime)))
	}
	fmt.Fprintf(r.log, "%s, %s: %s\n", label, s.mode, strings.Join(times, ", "))
	return nil
}

func (r *runner) config(w workload, mode Mode, row row) driver.Config {
	c := driver.Config{Settings: r.Settings, Engine: row.engine, Defaults: mode == Defaults,
		Synced: w.has(synced), Frozen: w.use == reads, WritesOnly: w.group() == writeGroup, Ascending: w.data == ascending,
		Writers: 1, NoWait: w.has(opening), Seek: row.name == seekRow, Mapped: row.name == mappedRow}
	if w.has(crowded) {
		c.Writers = crowd
	}
	if row.name == ribbonRow {
		c.Filter = filter.KindRibbon
	} else if c.Engine == driver.Tamis {
		c.Filter = r.Filter
	}
	switch w.data {
	case values1K:
		c.Keys, c.ValueBytes = max(1, c.Keys/20), 1<<10
	case values16K:
		c.Keys, c.ValueBytes = max(1, c.Keys/320), 16<<10
	case chunks:
		c.Keys, c.ValueBytes = max(1, c.Keys/320), dataset.MeanChunkBytes
	case accounts:
		c.Keys, c.Transactions = max(hotKeys, c.Keys/50), true
	case groupedFiltered:
		c.PrefixBytes = dataset.PrefixBytes
		fallthrough
	case grouped:
		c.Keys, c.CacheBytes = max(1, c.Keys/5), max(1<<20, c.CacheBytes/5)
	case wide:
		c.Keys, c.ValueBytes = min(int64(float64(2*8*r.CPUCacheBytes)/c.BitsPerKey), 20*c.Keys), 0
	}
	return c
}

func (r *runner) profile(s step, row row) string {
	if r.CPUProfile == "" || r.oneTrial {
		return r.CPUProfile
	}
	ext := filepath.Ext(r.CPUProfile)
	return strings.Join([]string{strings.TrimSuffix(r.CPUProfile, ext), s.name, row.name, string(s.mode)}, ".") + ext
}

// spawn runs j in a child process.
func spawn(ctx context.Context, j job) (sample Sample, err error) {
	self, err := os.Executable()
	if err != nil {
		return sample, err
	}
	request, err := json.Marshal(j)
	if err != nil {
		return sample, err
	}
	var complaint bytes.Buffer
	cmd := exec.CommandContext(ctx, self, TrialCommand)
	cmd.Env = append(os.Environ(), fmt.Sprint("GOMAXPROCS=", runtime.GOMAXPROCS(0)))
	cmd.Stdin, cmd.Stderr = bytes.NewReader(request), &complaint
	answer, err := cmd.Output()
	if err != nil {
		return sample, fmt.Errorf("%w: %s", err, strings.TrimPrefix(strings.TrimSpace(complaint.String()), "tamis-bench: "))
	}
	return sample, json.Unmarshal(answer, &sample)
}
