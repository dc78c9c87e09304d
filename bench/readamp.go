package bench

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/tamisdb/tamis/bench/internal/dataset"
	"github.com/tamisdb/tamis/bench/internal/driver"
	"github.com/tamisdb/tamis/bench/internal/readamp"
	"github.com/tamisdb/tamis/internal/cli/records"
	"github.com/tamisdb/tamis/internal/cli/term"
)

// lookupFlags are the flags that readamp and sweep share.
type lookupFlags struct {
	readamp.Options
	rows, kinds []string
}

func (f *lookupFlags) add(flags *pflag.FlagSet) {
	addSettings(flags, &f.Settings)
	flags.Lookup("cache").Usage += "; unless it is given, it and the memtables shrink to suit a small store"
	flags.StringSliceVar(&f.rows, "rows", f.rows, "engines, or rows among "+readamp.RowNames())
	flags.StringSliceVar(&f.kinds, "filter", f.kinds, "the kinds of filter that \"tamis\" in --rows stands for: bloom, ribbon, fuse")
	flags.BoolVar(&f.Uniform, "uniform", false, "give every table of Tamis the same bits per key, instead of spreading the budget")
	flags.Float64SliceVar(&f.TopUps, "top-up", nil, "after settling, write `PERCENT` more keys and settle again; several, as in 5,1, follow one another")
	flags.Int64Var(&f.BatchKeys, "batch", 1, "keys in each write of the load")
	flags.DurationVar(&f.Duration, "duration", f.Duration, "length of each timed loop")
	flags.IntVar(&f.Rounds, "rounds", f.Rounds, "times to measure each row")
}

func (f *lookupFlags) check(flags *pflag.FlagSet) error {
	f.FitCache, f.FitMemtable = !flags.Changed("cache"), !flags.Changed("memtable")
	err := errors.Join(checkSettings(f.Settings, readamp.MinCacheBytes, readamp.MinMemtableBytes), checkTiming(f.Duration, f.Rounds),
		within("batch", f.BatchKeys, 1, max(1, (64<<20)/int64(max(f.ValueBytes, 0)+64))))
	var sum float64
	for _, percent := range f.TopUps {
		err = errors.Join(err, within("top-up", percent, 0.001, 100))
		sum += percent
	}
	if err == nil && sum > 100 {
		err = fmt.Errorf("--top-up adds up to %g percent; the most is 100", sum)
	}
	if err != nil {
		return err
	}
	kinds, err := parseKinds(f.kinds)
	if err == nil {
		f.Rows, err = readamp.SelectRows(f.rows, kinds)
	}
	return err
}

// scanFlags choose the sections of readamp, and set up that of scans.
type scanFlags struct{ sections, shapes []string }

// The keys of a shape are held in memory.
const (
	defaultMostScanKeys = 500_000
	maxScanKeys         = 10_000_000
)

func shapeNames() (names []string) {
	for _, shape := range dataset.Shapes {
		names = append(names, shape.Name)
	}
	return names
}

func (f *scanFlags) add(flags *pflag.FlagSet, o *readamp.Options) {
	flags.StringSliceVar(&f.sections, "sections", []string{"lookups", "scans"}, "what to measure; --cold leaves the scans out")
	flags.StringSliceVar(&f.shapes, "shapes", shapeNames(), "the shapes of keys to scan")
	flags.Var((*count)(&o.ScanKeys), "scan-keys", "keys of each shape (default: a tenth of --keys, and at most 500k)")
	flags.Float64Var(&o.RangeBits, "range-bits", 12, "bits per key of Tamis's range filters")
}

func (f *scanFlags) check(flags *pflag.FlagSet, o *readamp.Options) error {
	if o.ScanKeys == 0 {
		o.ScanKeys = min((o.Keys+9)/10, defaultMostScanKeys)
	}
	scans := slices.Contains(f.sections, "scans")
	if scans && o.Cold && flags.Changed("sections") {
		return errors.New("--cold does not measure scans; leave them out of --sections")
	}
	o.Lookups = slices.Contains(f.sections, "lookups")
	for _, shape := range dataset.Shapes {
		if scans && !o.Cold && slices.Contains(f.shapes, shape.Name) {
			o.Shapes = append(o.Shapes, shape)
		}
	}
	return errors.Join(among("sections", f.sections, []string{"lookups", "scans"}), among("shapes", f.shapes, shapeNames()),
		checkBits("range-bits", o.RangeBits), within("scan-keys", count(o.ScanKeys), 1, maxScanKeys))
}

func (s *session) readampCommand() *cobra.Command {
	f := lookupFlags{rows: []string{"tamis", "pebble"}, kinds: []string{"bloom", "ribbon"},
		Options: readamp.Options{Settings: driver.Reference(), Duration: 200 * time.Millisecond, Rounds: 3}}
	f.Keys = 2_000_000
	var reference bool
	var lookups string
	var heldOut float64
	var file records.Options
	var scans scanFlags
	cmd := &cobra.Command{
		Use:   "readamp",
		Short: "Reads and time per lookup and per empty scan, with filters off and on, beside Pebble",
		Long: `Loads the same keys into each engine, lets the trees settle, and measures lookups
of absent keys, of present keys, of a mix, and of absent keys that are asked for
again. Then it measures scans of empty ranges, on several shapes of keys, with
range filters off and on. It takes about two minutes.`,
		Example: `  tamis-bench readamp --report readamp.html
  tamis-bench readamp --reference --top-up 5,1
  tamis-bench readamp --sections scans --shapes digests,sensors --svg scans.svg
  tamis-bench readamp --sections lookups --keys 50M --rows tamis-bloom,tamis-ribbon
  tamis-bench readamp --keys-file /usr/share/dict/american-english-insane`,
		Args: cobra.NoArgs,
	}
	flags := cmd.Flags()
	flags.BoolVar(&reference, "reference", false, "run the reference workload: 5M keys, and loops of 500ms")
	f.add(flags)
	flags.Float64Var(&f.MissShare, "miss-share", 0.9, "share of absent keys in the mix, from 0 to 1")
	flags.StringVar(&lookups, "lookups", "uniform", "which keys are asked for: uniform or zipf")
	flags.BoolVar(&f.Cold, "cold", false, "keep the page cache out, and report the bytes that the device delivers")
	scans.add(flags, &f.Options)
	flags.StringVar(&f.KeysFile, "keys-file", "", "use the keys in `FILE`, one a line or in a table; - is standard input")
	fileFlags := pflag.NewFlagSet("", pflag.ContinueOnError)
	fileFlags.Float64Var(&heldOut, "hold-out", 20, "`percent` of the file's keys to use as the absent ones")
	file.AddFlags(fileFlags)
	flags.AddFlagSet(fileFlags)

	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if reference {
			err = preset(flags, map[string]string{"keys": "5M", "duration": "500ms"})
		}
		if f.Zipf = lookups == "zipf"; !f.Zipf && lookups != "uniform" {
			err = fmt.Errorf("--lookups is %q; it must be uniform or zipf", lookups)
		}
		fileFlags.VisitAll(func(flag *pflag.Flag) {
			if flag.Changed && f.KeysFile == "" {
				err = fmt.Errorf("--%s says how to read --keys-file, which was not given", flag.Name)
			}
		})
		if err := errors.Join(err, f.check(flags), scans.check(flags, &f.Options), within("miss-share", f.MissShare, 0, 1), within("hold-out", heldOut, 0.1, 99)); err != nil {
			return err
		}
		return s.run(cmd, func(dir string) (result, error) {
			if flags.Changed("keys-file") {
				if f.Listed, err = readKeys(cmd, f.KeysFile, file, heldOut/100, f.Seed); err != nil {
					return nil, err
				}
			}
			return readamp.Run(cmd.Context(), dir, f.Options, cmd.ErrOrStderr())
		})
	}
	for _, other := range []string{"keys", "reference", "shapes", "scan-keys"} {
		cmd.MarkFlagsMutuallyExclusive("keys-file", other)
	}
	return cmd
}

func readKeys(cmd *cobra.Command, path string, opts records.Options, heldOut float64, seed uint64) (*dataset.Listed, error) {
	type outcome struct {
		keys  *dataset.Listed
		notes []string
		err   error
	}
	// A read from a terminal or a pipe can wait for ever, and Ctrl-C must not.
	done := make(chan outcome, 1)
	go func() {
		r, err := records.Open(path, cmd.InOrStdin(), opts)
		if err != nil {
			done <- outcome{err: err}
			return
		}
		keys, err := dataset.ReadListed(cmd.Context(), r, heldOut, seed)
		notes := r.Notes()
		if err == nil {
			notes = append(notes, r.FirstKey())
		}
		done <- outcome{keys, notes, errors.Join(err, r.Close())}
	}()
	select {
	case <-cmd.Context().Done():
		return nil, cmd.Context().Err()
	case o := <-done:
		if o.err == nil && o.keys.Repeats > 0 {
			o.notes = append(o.notes, "left out "+term.Plural(o.keys.Repeats, "repeated key"))
		}
		for _, note := range o.notes {
			tell(cmd.ErrOrStderr(), "note:", note)
		}
		return o.keys, o.err
	}
}

func (s *session) sweepCommand() *cobra.Command {
	f := lookupFlags{rows: []string{"tamis", "pebble-seek"}, kinds: []string{"bloom", "ribbon", "fuse"},
		Options: readamp.Options{Settings: driver.Reference(), Duration: 500 * time.Millisecond, Rounds: 1}}
	// The stores are small, and the reference cache would hide their reads.
	f.Keys, f.CacheBytes = 1_000_000, 4<<20
	var o readamp.SweepOptions
	var sizes []string
	cmd := &cobra.Command{
		Use:   "sweep",
		Short: "Reads per miss against bits per key and against store size",
		Long: `Builds a store for each row at each of --budgets with --keys keys, and at each of
--sizes with --bits bits per key, and measures lookups of absent keys.`,
		Example: `  tamis-bench sweep --report sweep.html
  tamis-bench sweep --filter ribbon --budgets 8,10,12 --sizes 1M,10M --top-up 5`,
		Args: cobra.NoArgs,
	}
	flags := cmd.Flags()
	flags.Float64SliceVar(&o.Budgets, "budgets", []float64{4, 7, 10, 13, 16}, "the `bits` per key to try")
	flags.Lookup("budgets").DefValue = "[4,7,10,13,16]"
	flags.StringSliceVar(&sizes, "sizes", nil, "the `counts` of keys to try (default: half of, once and twice --keys)")
	f.add(flags)

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		err := f.check(flags)
		for _, bits := range o.Budgets {
			err = errors.Join(err, checkBits("budgets", bits))
		}
		for _, text := range sizes {
			var n count
			if bad := n.Set(text); bad != nil {
				err = errors.Join(err, fmt.Errorf("--sizes has %q: %w", text, bad))
			}
			o.Sizes = append(o.Sizes, int64(n))
		}
		if err != nil {
			return err
		}
		if o.Options = f.Options; o.Sizes == nil {
			o.Sizes = []int64{(f.Keys + 1) / 2, f.Keys, min(2*f.Keys, maxKeys)}
		}
		if !slices.Contains(f.rows, "tamis-none") && len(o.Rows) > 1 {
			// No budget changes it, and it would flatten the charts.
			o.Rows = slices.DeleteFunc(o.Rows, func(r readamp.Row) bool { return r.Name == "tamis-none" })
		}
		return s.run(cmd, func(dir string) (result, error) { return readamp.Sweep(cmd.Context(), dir, o, cmd.ErrOrStderr()) })
	}
	return cmd
}
