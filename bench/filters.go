package bench

import (
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/tamisdb/tamis/bench/internal/filters"
	"github.com/tamisdb/tamis/bench/internal/meter"
	"github.com/tamisdb/tamis/internal/cli/catalog"
	"github.com/tamisdb/tamis/internal/cli/term"
)

func (s *session) filtersCommand() *cobra.Command {
	o := filters.Options{Keys: 1_000_000, Queries: 4_000_000}
	cmd := &cobra.Command{
		Use:   "filters",
		Short: "Every kind of filter, beside those of other libraries",
		Long: `Builds each kind of filter from the same keys, outside any store, and measures its
size, its false positives, and the time to build and to ask it.`,
		Example: `  tamis-bench filters --report filters.html
  tamis-bench filters --kinds bloom,ribbon --bits 16 --queries 50M`,
		Args: cobra.NoArgs,
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.Var((*count)(&o.Keys), "keys", "keys in each filter")
	flags.Float64Var(&o.BitsPerKey, "bits", 10, "bits per key")
	flags.StringSliceVar(&o.Kinds, "kinds", catalog.Names(), "Tamis's filters to measure")
	flags.Var((*count)(&o.Queries), "queries", "absent keys on which to measure the rate")
	flags.Var((*term.Size)(&o.BeyondBytes), "beyond", "filter memory that counts as beyond the CPU's caches; 0 is four times the largest")
	flags.DurationVar(&o.Duration, "duration", 150*time.Millisecond, "length of each timed loop")
	flags.IntVar(&o.Rounds, "rounds", 3, "times to measure each filter")
	flags.Uint64Var(&o.Seed, "seed", 1, "seed of the keys")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if o.BeyondBytes == 0 {
			o.BeyondBytes = min(4*meter.CPUCacheBytes(), 1<<30)
		}
		err := errors.Join(checkBits("bits", o.BitsPerKey), checkTiming(o.Duration, o.Rounds),
			within("keys", count(o.Keys), 10_000, 50_000_000), within("beyond", term.Size(o.BeyondBytes), 1, 4<<30))
		if err != nil {
			return err
		}
		return s.run(cmd, func(string) (result, error) { return filters.Run(cmd.Context(), o, cmd.ErrOrStderr()) })
	}
	return cmd
}
