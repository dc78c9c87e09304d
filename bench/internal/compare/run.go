// Package compare runs Tamis, Pebble and Badger through the common workloads.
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
}

// Measurement is the rounds of one workload on one row.
type Measurement struct {
	Mode     Mode     `json:"settings"`
	Workload string   `json:"workload"`
	Row      string   `json:"row"`
	Samples  []Sample `json:"samples"`
}

// A row is an engine's name, or seekName for Pebble asked in its second way.
const seekName = "pebble-seek"

var rowNames = []string{string(driver.Tamis), string(driver.Pebble), seekName, string(driver.Badger)}

func engineOf(row string) driver.Engine { return driver.Engine(strings.TrimSuffix(row, "-seek")) }

// step is a workload with the rows that run it.
type step struct {
	mode Mode
	workload
	rows []string
}

type runner struct {
	*Result
	dir      string
	log      io.Writer
	oneTrial bool // one workload on one row: its profile needs no longer name
}

// Run does the comparison under dir. Progress goes to log.
func Run(ctx context.Context, dir string, o Options, log io.Writer) (*Result, error) {
	r := runner{dir: dir, log: log, Result: &Result{Options: o, Cores: runtime.GOMAXPROCS(0), CPUCacheBytes: meter.CPUCacheBytes()}}
	if r.Stores == "" {
		r.Stores = dir
	}
	steps, err := r.plan()
	if err != nil {
		return nil, err
	}
	r.oneTrial = len(steps) == 1 && len(steps[0].rows) == 1
	for i, s := range steps {
		if err := r.do(ctx, s, fmt.Sprintf("[%d/%d] %s", i+1, len(steps), s.name)); err != nil {
			return nil, err
		}
		if o.Stores == "" && !slices.ContainsFunc(steps[i+1:], func(later step) bool { return later.mode == s.mode && later.data == s.data }) {
			if err := r.dropStores(s); err != nil {
				return nil, err
			}
		}
	}
	return r.Result, nil
}

func (r *runner) plan() ([]step, error) {
	for _, name := range r.Engines {
		if !slices.Contains(rowNames, name) {
			return nil, fmt.Errorf("no engine %q; choose from %s", name, strings.Join(rowNames, ", "))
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
			rows := slices.DeleteFunc(slices.Clone(rowNames), func(row string) bool { return !r.takesPart(row, w, mode) })
			if len(rows) > 0 {
				steps = append(steps, step{mode, w, rows})
			}
		}
	}
	if len(steps) == 0 {
		return nil, errors.New(strings.Join(append(r.Skipped, "none of these workloads runs on these engines with these settings"), " "))
	}
	return steps, nil
}

func (r *runner) takesPart(row string, w workload, mode Mode) bool {
	engine := engineOf(row)
	switch {
	case !slices.Contains(r.Engines, row) && !slices.Contains(r.Engines, string(engine)):
		return false
	case w.has(tamisOnly):
		return engine == driver.Tamis && mode == Matched
	case row == seekName:
		return w.has(seekRow) && mode == Matched // by default Pebble has no filters to use
	}
	return !w.has(cold) || engine != driver.Badger // mapped files cannot be evicted
}

// do runs the rounds of a step. The rows take turns within each round.
func (r *runner) do(ctx context.Context, s step, label string) error {
	rounds := r.Rounds
	if s.use == loads {
		rounds = r.LoadRounds
	}
	bar := term.NewProgress(r.log, label, int64(rounds*len(s.rows)))
	defer bar.Done()
	found := make([]Measurement, len(s.rows))
	for round := range rounds {
		for i, row := range s.rows {
			sample, err := r.trial(ctx, s.workload, job{
				Workload: s.name, Config: r.config(s.workload, s.mode, row), Duration: r.Duration, Round: round, CPUProfile: r.profile(s, row),
			})
			if err != nil {
				return fmt.Errorf("%s on %s: %w", s.name, row, err)
			}
			found[i] = Measurement{s.mode, s.name, row, append(found[i].Samples, sample)}
			bar.Add(1)
		}
	}
	bar.Done()
	var times []string
	for _, m := range found {
		times = append(times, m.Row+" "+report.Time(m.median(meanTime)))
	}
	fmt.Fprintf(r.log, "%s, %s: %s\n", label, s.mode, strings.Join(times, ", "))
	r.Measurements = append(r.Measurements, found...)
	return nil
}

func (r *runner) config(w workload, mode Mode, row string) driver.Config {
	c := driver.Config{Settings: r.Settings, Engine: engineOf(row), Defaults: mode == Defaults,
		Synced: w.has(synced), Frozen: w.use == reads, Seek: row == seekName}
	if c.Engine == driver.Tamis {
		c.Filter = r.Filter
	}
	switch w.data {
	case values1K:
		c.Keys, c.ValueBytes = max(1, c.Keys/20), 1<<10
	case values16K:
		c.Keys, c.ValueBytes = max(1, c.Keys/320), 16<<10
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

func (r *runner) profile(s step, row string) string {
	if r.CPUProfile == "" || r.oneTrial {
		return r.CPUProfile
	}
	ext := filepath.Ext(r.CPUProfile)
	return strings.Join([]string{strings.TrimSuffix(r.CPUProfile, ext), s.name, row, string(s.mode)}, ".") + ext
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
