package bench

import (
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/tamisdb/tamis/bench/internal/compare"
	"github.com/tamisdb/tamis/bench/internal/driver"
)

var modes = map[string][]compare.Mode{
	"matched":  {compare.Matched},
	"defaults": {compare.Defaults},
	"both":     {compare.Matched, compare.Defaults},
}

func (s *session) compareCommand() *cobra.Command {
	o := compare.Options{Settings: driver.Reference()}
	o.Keys = 1_000_000
	var reference, full bool
	var settings string
	cmd := &cobra.Command{
		Use:   "compare",
		Short: "Tamis and its peers on the common workloads",
		Long: `Runs each workload on each engine, in a process of its own. Without flags it is a
quick look: a fifth of the reference workload, measured once.

Workloads:
` + compare.Workloads(),
		Example: `  tamis-bench compare --reference --report compare.html
  tamis-bench compare --workloads 'miss,ycsb-*' --engines tamis,pebble
  tamis-bench compare --reference -w hit -e tamis --stores /tmp/stores --cpuprofile hit.prof`,
		Args: cobra.NoArgs,
	}
	flags := cmd.Flags()
	flags.BoolVar(&reference, "reference", false, "run the reference workload: 5M keys, 3 rounds of 500ms, and one of the loads")
	flags.BoolVar(&full, "full", false, "the same with both settings, and 3 rounds of 2s and of the loads")
	flags.StringSliceVarP(&o.Workloads, "workloads", "w", []string{"*"}, "names or patterns of the workloads")
	flags.StringSliceVarP(&o.Engines, "engines", "e", compare.RowNames(), "rows to run; pebble includes pebble-seek")
	flags.StringVar(&settings, "settings", "matched", "matched, defaults (each engine's own) or both")
	addSettings(flags, &o.Settings)
	flags.TextVar(&o.Filter, "filter", o.Filter, "Tamis's `kind` of filter: bloom, ribbon, fuse or none")
	flags.DurationVar(&o.Duration, "duration", 250*time.Millisecond, "length of a timed loop; mixes of reads and writes get four times as long")
	flags.IntVar(&o.Rounds, "rounds", 1, "times to run each workload")
	flags.IntVar(&o.LoadRounds, "load-rounds", 1, "times to run each workload that loads a whole store")
	flags.BoolVar(&o.ShowTargets, "targets", false, "also show the project's own targets, each met or not")
	flags.StringVar(&o.Stores, "stores", "", "keep the loaded stores in `DIR`, and use those that are there")
	flags.StringVar(&o.CPUProfile, "cpuprofile", "", "profile the timed part to `FILE`; with several trials, their names are put into its name")

	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if full {
			err = preset(flags, map[string]string{"keys": "5M", "rounds": "3", "load-rounds": "3", "duration": "2s", "settings": "both"})
		} else if reference {
			err = preset(flags, map[string]string{"keys": "5M", "rounds": "3", "duration": "500ms"})
		}
		if o.Modes = modes[settings]; o.Modes == nil {
			err = fmt.Errorf("--settings is %q; it must be matched, defaults or both", settings)
		}
		for _, name := range []string{"filter", "bits", "cache", "memtable"} {
			if settings == "defaults" && flags.Changed(name) {
				err = fmt.Errorf("--%s has no effect with --settings defaults", name)
			}
		}
		err = errors.Join(err, checkSettings(o.Settings, 1<<20, 256<<10), checkTiming(o.Duration, o.Rounds),
			within("load-rounds", o.LoadRounds, 1, 100), writable("cpuprofile", o.CPUProfile))
		if err != nil {
			return err
		}
		return s.run(cmd, func(dir string) (result, error) { return compare.Run(cmd.Context(), dir, o, cmd.ErrOrStderr()) })
	}
	return cmd
}

func trialCommand() *cobra.Command {
	return &cobra.Command{
		Use:    compare.TrialCommand,
		Short:  "Run one trial for compare",
		Hidden: true,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return compare.RunTrial(cmd.Context(), cmd.InOrStdin(), cmd.OutOrStdout())
		},
	}
}
