package bench

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/tamisdb/tamis/bench/internal/driver"
	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/cli/term"
)

// maxKeys leaves room for top-ups below 2^31, which Zipf ranks and the stride of
// overwrites rely on.
const maxKeys = 1_000_000_000

// maxValueBytes keeps a batch of 1,000 values within what every engine takes.
const maxValueBytes = 256 << 10

// count is a flag's number of keys, such as 5000000, 5,000,000 or 5M.
type count int64

func (c *count) Set(text string) error {
	digits, scale := strings.NewReplacer(",", "", "_", "").Replace(text), 1.0
	for suffix, s := range map[string]float64{"k": 1e3, "m": 1e6} {
		if rest, ok := strings.CutSuffix(strings.ToLower(digits), suffix); ok && !strings.Contains(text, ",") {
			digits, scale = rest, s
			break
		}
	}
	n, err := strconv.ParseFloat(digits, 64)
	if n *= scale; err != nil || !(n >= 1 && n <= maxKeys) || math.Abs(n-math.Round(n)) > 1e-3 {
		return errors.New("want a whole number from 1 to 1000M, such as 250000, 250k or 5M")
	}
	*c = count(math.Round(n))
	return nil
}

func (c count) String() string { return term.Count(int64(c)) }
func (count) Type() string     { return "count" }

func addSettings(flags *pflag.FlagSet, s *driver.Settings) {
	flags.SortFlags = false
	flags.Var((*count)(&s.Keys), "keys", "keys to load, such as 250k or 5M")
	flags.IntVar(&s.ValueBytes, "value-size", s.ValueBytes, "`bytes` in a value")
	flags.Float64Var(&s.BitsPerKey, "bits", s.BitsPerKey, "filter bits per key; the peers round to whole bits")
	flags.Var((*term.Size)(&s.CacheBytes), "cache", "block cache, beside memtables and filters")
	flags.Var((*term.Size)(&s.MemtableBytes), "memtable", "size of a memtable")
	flags.Uint64Var(&s.Seed, "seed", s.Seed, "seed of the keys")
}

func checkSettings(s driver.Settings, leastCache, leastMemtable term.Size) error {
	return errors.Join(
		within("value-size", s.ValueBytes, 0, maxValueBytes),
		checkBits("bits", s.BitsPerKey),
		within("cache", term.Size(s.CacheBytes), leastCache, 1<<40),
		within("memtable", term.Size(s.MemtableBytes), leastMemtable, 1<<30),
	)
}

func checkBits(flag string, bits float64) error {
	return within(flag, bits, filter.MinBitsPerKey, filter.MaxBitsPerKey)
}

func checkTiming(duration time.Duration, rounds int) error {
	return errors.Join(within("duration", duration, time.Millisecond, time.Hour), within("rounds", rounds, 1, 100))
}

func within[T cmp.Ordered](flag string, value, low, high T) error {
	if value >= low && value <= high {
		return nil
	}
	return fmt.Errorf("--%s is %v; it must be from %v to %v", flag, value, low, high)
}

// among checks a flag's list of names.
func among(flag string, given, known []string) error {
	if len(given) == 0 || slices.ContainsFunc(given, func(name string) bool { return !slices.Contains(known, name) }) {
		return fmt.Errorf("--%s is %q; choose from %s", flag, strings.Join(given, ","), strings.Join(known, ", "))
	}
	return nil
}

// preset gives the flags that the user left alone these values.
func preset(flags *pflag.FlagSet, values map[string]string) error {
	for name, value := range values {
		if !flags.Changed(name) {
			if err := flags.Set(name, value); err != nil {
				return err
			}
		}
	}
	return nil
}

func parseKinds(names []string) ([]filter.Kind, error) {
	kinds := make([]filter.Kind, len(names))
	for i, name := range names {
		var err error
		if kinds[i], err = filter.ParseKind(name); err != nil {
			return nil, fmt.Errorf("--filter: %w", err)
		}
	}
	return kinds, nil
}
