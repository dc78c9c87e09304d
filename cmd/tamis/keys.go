package main

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/tamisdb/tamis/engine"
	"github.com/tamisdb/tamis/internal/cli/records"
	"github.com/tamisdb/tamis/internal/cli/term"
	"github.com/tamisdb/tamis/internal/store/entry"
)

// A spelling says which arguments and results are in hexadecimal.
type spelling struct{ hex, hexKeys bool }

func addSpellingFlags(cmd *cobra.Command, withValues bool) *spelling {
	s := &spelling{}
	if !withValues {
		cmd.Flags().BoolVar(&s.hex, "hex", false, "keys are in hexadecimal")
		return s
	}
	cmd.Flags().BoolVar(&s.hex, "hex", false, "keys and values are in hexadecimal")
	cmd.Flags().BoolVar(&s.hexKeys, "hex-keys", false, "keys are in hexadecimal, and values are text")
	return s
}

func (s *spelling) keysInHex() bool { return s.hex || s.hexKeys }

// parseBytes never returns nil without an error: a nil bound means "unbounded".
func parseBytes(arg string, inHex bool) ([]byte, error) {
	if inHex {
		return records.AppendHexDecoded([]byte{}, []byte(arg))
	}
	return []byte(arg), nil
}

func (s *spelling) key(arg string) ([]byte, error) {
	key, err := parseBytes(arg, s.keysInHex())
	if len(key) > engine.MaxKeyBytes {
		return nil, fmt.Errorf("the key has %s; the limit is %s", term.Plural(int64(len(key)), "byte"), term.Count(engine.MaxKeyBytes))
	}
	return key, err
}

func (s *spelling) keys(args []string) (keys [][]byte, err error) {
	keys = make([][]byte, len(args))
	for i, arg := range args {
		if keys[i], err = s.key(arg); err != nil {
			return nil, err
		}
	}
	return keys, nil
}

// appendShown appends b as one harmless line.
func appendShown(dst, b []byte, inHex bool) []byte {
	if inHex {
		return hex.AppendEncode(dst, b)
	}
	return term.AppendEscaped(dst, b)
}

// appendJSON appends a record in the form of the format jsonl.
func (s *spelling) appendJSON(dst []byte, rec records.Record, keyOnly bool) []byte {
	return records.AppendJSON(dst, rec, records.JSONStyle{KeyOnly: keyOnly, HexKey: s.keysInHex(), HexValue: s.hex})
}

// printAnswer writes a record as JSON, with one more member that is yes or no.
func (a *app) printAnswer(s *spelling, rec records.Record, keyOnly bool, name string, yes bool) {
	object := s.appendJSON(nil, rec, keyOnly)
	a.printf("%s,%q:%t}\n", object[:len(object)-1], name, yes)
}

// rangeFlags choose a range of keys.
type rangeFlags struct {
	flags            *pflag.FlagSet
	prefix, from, to string
}

func addRangeFlags(cmd *cobra.Command) *rangeFlags {
	r := &rangeFlags{flags: cmd.Flags()}
	r.flags.StringVar(&r.prefix, "prefix", "", "only keys that start with `text`")
	r.flags.StringVar(&r.from, "from", "", "only keys from this `key` on")
	r.flags.StringVar(&r.to, "to", "", "only keys before this `key`")
	return r
}

func (r *rangeFlags) given() bool {
	return r.flags.Changed("prefix") || r.flags.Changed("from") || r.flags.Changed("to")
}

// bounds leaves nil what was not given.
func (r *rangeFlags) bounds(s *spelling) (*engine.IterOptions, error) {
	var opts engine.IterOptions
	var errs []error
	parse := func(flag, text string) []byte {
		if !r.flags.Changed(flag) {
			return nil
		}
		key, err := s.key(text)
		if err != nil {
			errs = append(errs, fmt.Errorf("--%s: %w", flag, err))
		}
		return key
	}
	opts.Prefix, opts.Lower, opts.Upper = parse("prefix", r.prefix), parse("from", r.from), parse("to", r.to)
	if opts.Upper != nil && bytes.Compare(opts.Lower, opts.Upper) > 0 {
		errs = append(errs, fmt.Errorf("--from %q sorts after --to %q; keys sort as bytes, and --from is always the smaller", r.from, r.to))
	}
	return &opts, errors.Join(errs...)
}

// span is bounds for the calls that take a start and an end.
func (r *rangeFlags) span(s *spelling) (start, end []byte, err error) {
	opts, err := r.bounds(s)
	if err != nil || opts.Prefix == nil {
		return opts.Lower, opts.Upper, err
	}
	if opts.Lower != nil || opts.Upper != nil {
		return nil, nil, errors.New("give either --prefix, or --from and --to")
	}
	span := entry.PrefixSpan(opts.Prefix)
	return span.Lower, span.Upper, nil
}

// A lifetime is a flag's positive duration. It may start with days: "7d12h".
type lifetime time.Duration

func (l *lifetime) Set(text string) error {
	invalid := errors.New("want a positive duration of under 200 years, such as 90s, 15m, 12h or 7d")
	var total float64
	if days, rest, ok := strings.Cut(text, "d"); ok {
		n, err := strconv.ParseFloat(days, 64)
		if err != nil {
			return invalid
		}
		total, text = n*float64(24*time.Hour), rest
	}
	if text != "" {
		d, err := time.ParseDuration(text)
		if err != nil {
			return invalid
		}
		total += float64(d)
	}
	if !(total >= 1 && total < float64(200*365*24*time.Hour)) {
		return invalid
	}
	*l = lifetime(math.Round(total))
	return nil
}

func (l lifetime) String() string {
	if l == 0 {
		return ""
	}
	return time.Duration(l).String()
}

func (lifetime) Type() string { return "duration" }
