// Package readamp measures what a lookup or a scan costs in reads and in time, at
// one setting (Run) or over a range of filter budgets and store sizes (Sweep).
package readamp

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/tamisdb/tamis/bench/internal/dataset"
	"github.com/tamisdb/tamis/bench/internal/driver"
	"github.com/tamisdb/tamis/bench/internal/meter"
	"github.com/tamisdb/tamis/bench/internal/report"
	"github.com/tamisdb/tamis/internal/cli/term"
)

// Options describe a run.
type Options struct {
	driver.Settings
	Rows    []Row `json:"-"`
	Uniform bool  `json:"uniform"`
	// TopUps are further loads, each a percentage of the first and left to settle.
	TopUps    []float64     `json:"top_up_percent"`
	BatchKeys int64         `json:"batch_keys"`
	MissShare float64       `json:"miss_share"`
	Zipf      bool          `json:"zipf"`
	Cold      bool          `json:"cold"`
	Duration  time.Duration `json:"duration_ns"` // of each timed loop
	Rounds    int           `json:"rounds"`

	// Lookups asks for the point lookups, and Shapes for scans. Listed keys replace the shapes.
	Lookups   bool            `json:"-"`
	Shapes    []dataset.Shape `json:"-"`
	ScanKeys  int64           `json:"scan_keys,omitempty"` // of each shape
	RangeBits float64         `json:"range_bits_per_key,omitempty"`

	// FitCache lets the cache shrink to suit the data, and FitMemtable the memtables with it.
	FitCache    bool `json:"-"`
	FitMemtable bool `json:"-"`
	// Fitted says that they did, and that Settings has the new sizes.
	Fitted bool `json:"memory_fitted,omitempty"`

	Listed   *dataset.Listed `json:"-"` // replaces generated keys
	KeysFile string          `json:"keys_file,omitempty"`
}

// Result is what Run found. Its Keys counts the top-ups in.
type Result struct {
	Options    `json:"options"`
	HeldOut    int64        `json:"held_out_keys,omitempty"`
	KeysDigest string       `json:"keys_digest,omitempty"`
	ClockCost  meter.Figure `json:"clock_ns"`
	Results    []RowResult  `json:"rows"`
	Scans      []Scans      `json:"scans,omitempty"`
	Failed     `json:"failed,omitempty"`
}

// Failure is an error or a wrong answer, which cost a row its figures.
type Failure struct {
	Row    string `json:"row"`
	Work   string `json:"work"`
	Reason string `json:"reason"`
}

// lookupWork is the Work of a Failure in loading or in point lookups.
const lookupWork = "lookups"

// Failed is the failures of a run.
type Failed []Failure

// Failures has a line for each.
func (f Failed) Failures() (lines []string) {
	for _, failure := range f {
		lines = append(lines, fmt.Sprintf("%s on %s: %s", failure.Work, failure.Row, failure.Reason))
	}
	return lines
}

// asError is the outcome of a run in which nothing succeeded.
func (f Failed) asError() error {
	if f == nil {
		return errors.New("none of these rows has a part in these sections")
	}
	return errors.New(strings.Join(f.Failures(), "\n"))
}

// RowResult is one row's tree and lookups.
type RowResult struct {
	Row
	Shape   driver.Shape `json:"tree"`
	Put     meter.Figure `json:"put_ns"` // per key, settling included
	Absent  Lookups      `json:"absent"`
	Present Lookups      `json:"present"`
	Mixed   Lookups      `json:"mixed"`
	Repeats *Repeats     `json:"repeats,omitempty"`
}

type experiment struct {
	Options
	dir        string
	log        io.Writer
	missesOnly bool
	forScans   bool
	// loadMemtableBytes is the size before fitMemory, with which the stores of scans are loaded.
	loadMemtableBytes int64
	failed            Failed

	keys                    dataset.Keys
	stages                  []int64 // the number of keys after each load
	zipfPresent, zipfAbsent *dataset.Zipf
}

// Run builds each row's store under dir and measures it. Progress goes to log.
func Run(ctx context.Context, dir string, o Options, log io.Writer) (*Result, error) {
	e := experiment{Options: o, dir: dir, log: log}
	r := &Result{Options: o, ClockCost: meter.ClockCost(ctx)}
	if o.Lookups {
		rows, err := e.run(ctx)
		if err != nil {
			return nil, err
		}
		r.Options, r.Results, r.Failed = e.Options, rows, e.failed
	}
	if o.Shapes != nil {
		if err := measureScans(ctx, dir, o, log, r); err != nil {
			return nil, err
		}
	}
	if r.Results == nil && r.Scans == nil {
		return nil, r.asError()
	}
	if o.Listed != nil {
		r.HeldOut, r.KeysDigest = o.Listed.AbsentLen(), fmt.Sprintf("%016x", o.Listed.Digest)
	}
	return r, nil
}

func (e *experiment) run(ctx context.Context) ([]RowResult, error) {
	if err := e.checkCold(); err != nil {
		return nil, fmt.Errorf("cannot measure --cold: %w", err)
	}
	// Left to itself the runtime rereads its CPU quota every second, and the kernel
	// would count those reads with the engine's.
	runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	e.chooseKeys()
	if e.Fitted = e.fitMemory(); e.Fitted {
		fmt.Fprintf(e.log, "sized to the data, for every engine: %s\n", memoryText(e.Settings))
	}
	stores := slices.CompactFunc(slices.Clone(e.Rows), func(a, b Row) bool { return a.store() == b.store() })
	if err := e.CheckRoom(e.dir, len(stores)); err != nil {
		return nil, err
	}

	results, errs := make([]RowResult, len(e.Rows)), make([]error, len(e.Rows))
	for i, row := range e.Rows {
		if i > 0 && e.Rows[i-1].store() == row.store() {
			results[i], errs[i] = results[i-1], errs[i-1]
		} else if err := e.load(ctx, row, &results[i]); err != nil {
			errs[i] = fmt.Errorf("loading its store: %w", err)
		}
		results[i].Row = row
	}
	e.lookUp(ctx, results, errs)
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	var sound []RowResult
	for i, row := range e.Rows {
		if err := errors.Join(errs[i], os.RemoveAll(e.storeDir(row))); err != nil {
			e.failed = append(e.failed, Failure{row.Name, lookupWork, err.Error()})
		} else {
			sound = append(sound, results[i])
		}
	}
	return sound, nil
}

// lookUp measures each row until it has an error in errs.
func (e *experiment) lookUp(ctx context.Context, results []RowResult, errs []error) {
	bar := term.NewProgress(e.log, "looking up", int64((e.Rounds+1)*len(e.Rows)))
	defer bar.Done()
	tallies := make([][kindsOfLookup]tally, len(e.Rows))
	// Taking the rows in turn spreads the machine's moods over all of them.
	for round := range e.Rounds {
		for i := range e.Rows {
			if errs[i] == nil {
				errs[i] = e.visit(ctx, round, &results[i], &tallies[i])
			}
			bar.Add(1)
		}
	}
	for i, row := range e.Rows {
		r := &results[i]
		r.Absent, r.Present, r.Mixed = tallies[i][absent].lookups(row), tallies[i][present].lookups(row), tallies[i][mixed].lookups(row)
		if errs[i] == nil && !e.missesOnly && row.showsRepeats() {
			r.Repeats, errs[i] = e.repeats(ctx, row)
		}
		bar.Add(1)
	}
}

func (e *experiment) checkCold() error {
	if !e.Cold {
		return nil
	}
	if slices.ContainsFunc(e.Rows, func(r Row) bool { return r.engine == driver.Badger }) {
		return errors.New("the badger row maps its files, which pins them in the page cache; leave it out")
	}
	return meter.CheckCold(e.dir)
}

func (e *experiment) chooseKeys() {
	shares := []float64{1}
	for i, percent := range e.TopUps {
		shares = append(shares, shares[i]+percent/100)
	}
	whole := shares[len(shares)-1]
	if e.Listed != nil {
		e.keys = e.Listed
	} else {
		e.keys = dataset.Generate(int64(math.Round(float64(e.Keys)*whole)), dataset.Random, e.Seed)
	}
	e.Keys = e.keys.Len()
	for _, share := range shares {
		e.stages = append(e.stages, max(1, int64(math.Round(float64(e.Keys)*share/whole))))
	}
	e.stages = slices.Compact(e.stages)
	if e.Zipf {
		e.zipfPresent = dataset.NewZipf(e.Keys, e.Seed)
		e.zipfAbsent = dataset.NewZipf(min(e.Keys, e.keys.AbsentLen()), e.Seed+1)
	}
}

func (e *experiment) storeDir(row Row) string { return filepath.Join(e.dir, row.store()) }

// open opens a row's store. It fills in the rest of c.
func (e *experiment) open(ctx context.Context, row Row, c driver.Config) (*driver.Client, error) {
	c.Settings, c.Engine, c.Filter, c.Seek, c.Uniform = e.Settings, row.engine, row.filter, row.seek, e.Uniform
	if row.ranges {
		c.RangeBits = e.RangeBits
	} else if e.forScans {
		c.CacheBytes += int64(float64(e.Keys) * e.RangeBits / 8)
	}
	store, err := driver.Open(ctx, e.storeDir(row), c)
	if err != nil {
		return nil, err
	}
	return driver.NewClient(store, e.keys, e.ValueBytes), nil
}

// with opens a row's store for the length of use.
func (e *experiment) with(ctx context.Context, row Row, c driver.Config, use func(*driver.Client) error) error {
	client, err := e.open(ctx, row, c)
	if err != nil {
		return err
	}
	return errors.Join(use(client), client.Close(), client.Store.Close())
}

func (e *experiment) load(ctx context.Context, row Row, result *RowResult) error {
	bar := term.NewProgress(e.log, "loading "+row.store(), e.Keys)
	defer bar.Done()
	var total meter.Timing
	err := e.with(ctx, row, driver.Config{}, func(c *driver.Client) error {
		var first int64
		for _, end := range e.stages {
			loop := meter.Loop{
				Limit:    (end - first + e.BatchKeys - 1) / e.BatchKeys,
				Progress: func(done int64) { bar.Set(min(first+done*e.BatchKeys, end-1)) },
			}
			t, err := loop.Run(ctx, func(i int64) error {
				return c.PutBatch(first+i*e.BatchKeys, min(first+(i+1)*e.BatchKeys, end))
			})
			if err != nil {
				return err
			}
			total.Add(t)
			if err := driver.SettleInto(ctx, c.Store, &total); err != nil {
				return err
			}
			first = end
		}
		return nil
	})
	if err == nil && row.engine == driver.Pebble {
		// Whether a load leaves tables in level 0 is luck, and each of their runs
		// costs a miss as much as a full level. Pebble is rid of them off the clock.
		err = e.with(ctx, row, driver.Config{DrainLevel0: true}, func(c *driver.Client) error {
			_, err := c.Store.Settle(ctx)
			return err
		})
	}
	if err != nil {
		return err
	}
	result.Put = meter.Figure(total.Elapsed) / meter.Figure(e.Keys)
	bar.Done()
	fmt.Fprintf(e.log, "loaded %s keys into %s in %s\n", report.Count(e.Keys), row.store(), report.Time(meter.Figure(total.Elapsed)))
	return nil
}
