package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/tamisdb/tamis/engine"
	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/cli/term"
	"github.com/tamisdb/tamis/sstable"
)

// settingFlags are the changes that a writing command makes to a store's filter
// settings, and its choice of where values go.
type settingFlags struct {
	flags  *pflag.FlagSet
	kind   string
	given  engine.FilterOptions
	memory term.Size
	large  largeValueSize
}

func addSettingFlags(cmd *cobra.Command) *settingFlags {
	f := &settingFlags{flags: cmd.Flags()}
	f.flags.SortFlags = false
	f.flags.StringVar(&f.kind, "filter", "", "the `kind` of the store's filters: bloom, ribbon, fuse or none (new stores: bloom)")
	f.flags.Float64Var(&f.given.BitsPerKey, "bits-per-key", 0, "filter `bits` per key, on average over the store (new stores: 10)")
	f.flags.Var(&f.memory, "filter-memory", "the most memory that filters may take, such as 64MiB; 0 is no limit")
	f.flags.BoolVar(&f.given.Uniform, "uniform", false, "give every table the same bits per key; undo with --uniform=false")
	f.flags.BoolVar(&f.given.Keyed, "keyed", false, "hash keys under a secret of the store; undo with --keyed=false")
	f.flags.IntVar(&f.given.Prefix.Length, "prefix-length", 0, "also filter the first `n` bytes of keys; 0 is off")
	f.flags.StringVar(&f.given.Prefix.Delimiter, "prefix-delimiter", "", "also filter keys' prefixes up to this `text`")
	f.flags.Float64Var(&f.given.RangeBitsPerKey, "range-bits-per-key", 0, "`bits` per key for filters that spare empty scans their reads; try 12; 0 is off")
	f.flags.Var(&f.large, "large-value", "keep values of this size or more in value files, or never; not remembered (default 4KiB)")
	completeWith(cmd, "filter", "bloom", "ribbon", "fuse", "none")
	return f
}

// options returns the store's own settings with the flags applied. Unless
// create is set, the store must exist.
func (f *settingFlags) options(dir string, create bool) (*engine.Options, error) {
	s, err := storedSettings(dir)
	if err != nil && (!create || !errors.Is(err, engine.ErrNoStore)) {
		return nil, err
	}
	changed := f.flags.Changed
	if changed("filter") {
		if s.Kind, err = filter.ParseKind(f.kind); err != nil {
			return nil, fmt.Errorf("--filter %q: want bloom, ribbon, fuse or none", f.kind)
		}
	}
	if changed("bits-per-key") {
		if s.BitsPerKey = f.given.BitsPerKey; !isBitsPerKey(s.BitsPerKey) {
			return nil, fmt.Errorf("--bits-per-key %v: want %d to %d; --filter none turns filters off", s.BitsPerKey, filter.MinBitsPerKey, filter.MaxBitsPerKey)
		}
	}
	if changed("range-bits-per-key") {
		if s.RangeBitsPerKey = f.given.RangeBitsPerKey; s.RangeBitsPerKey != 0 && !isBitsPerKey(s.RangeBitsPerKey) {
			return nil, fmt.Errorf("--range-bits-per-key %v: want %d to %d, or 0 for no range filters", s.RangeBitsPerKey, filter.MinBitsPerKey, filter.MaxBitsPerKey)
		}
		if s.RangeBitsPerKey != 0 && s.Kind == filter.KindNone {
			return nil, errors.New("--range-bits-per-key has no effect while the store's filters are off; choose a kind with --filter")
		}
	}
	if changed("filter-memory") {
		s.MemoryBytes = int64(f.memory)
	}
	if changed("uniform") {
		s.Uniform = f.given.Uniform
	}
	if changed("keyed") {
		s.Keyed = f.given.Keyed
	}
	if changed("prefix-length") || changed("prefix-delimiter") {
		if s.Prefix = f.given.Prefix; s.Prefix.Length < 0 || s.Prefix.Length > 0 && s.Prefix.Delimiter != "" {
			return nil, errors.New("give either a --prefix-length of 0 or more, or a --prefix-delimiter")
		}
	}
	return &engine.Options{Filter: s, MustExist: !create, LargeValueBytes: int(f.large)}, nil
}

func isBitsPerKey(bits float64) bool {
	return bits >= filter.MinBitsPerKey && bits <= filter.MaxBitsPerKey
}

// A largeValueSize is a flag's engine.Options.LargeValueBytes.
type largeValueSize int

func (l *largeValueSize) Set(text string) error {
	var size term.Size
	switch err := size.Set(text); {
	case text == "never":
		*l = -1
	case err != nil || size < 1 || size > engine.MaxValueBytes:
		return fmt.Errorf("want a size from 1 to %s, such as 16KiB, or never", term.Bytes(engine.MaxValueBytes))
	default:
		*l = largeValueSize(size)
	}
	return nil
}

func (l largeValueSize) String() string {
	if l < 0 {
		return "never"
	}
	return term.Size(l).String()
}

func (largeValueSize) Type() string { return "size" }

func describePrefixRule(rule sstable.PrefixRule) string {
	if rule.Delimiter != "" {
		return "prefixes up to " + term.Quote([]byte(rule.Delimiter))
	}
	return "prefixes of " + term.Plural(int64(rule.Length), "byte")
}
