package main

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tamisdb/tamis/filter/sizing"
	"github.com/tamisdb/tamis/internal/cli/catalog"
	"github.com/tamisdb/tamis/internal/cli/term"
)

type sizeReport struct {
	Items  int64      `json:"items"`
	Bits   int64      `json:"bits"`
	Probes int        `json:"probes"`
	Rate   float64    `json:"rate"`
	Kinds  []kindSize `json:"kinds"`
}

type kindSize struct {
	Kind       string  `json:"kind"`
	Bytes      int64   `json:"bytes,omitempty"`
	BitsPerKey float64 `json:"bits_per_key,omitempty"`
	Error      string  `json:"error,omitempty"` // why the kind cannot do it
}

func filterSizeCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "size",
		Short: "Work out a filter's items, bits, probes or rate from the others",
		Long: `Work out a classic Bloom filter's items, bits, probes or false-positive rate
from the others, and show the memory that each kind of filter needs for as many
items at that rate. Give at least two of the items, the size and the rate.`,
		Example: `  tamis filter size --items 1M --rate 1%
  tamis filter size --memory 64MiB --rate 0.001
  tamis filter size --items 5000 --bits 50000 --probes 4`,
		Args: argCount(0, 0),
	}
	var (
		items, bits, probes count
		memory              term.Size
		wanted              rate
	)
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.VarP(&items, "items", "n", "the number of keys, such as 5000, 2.5M or 1e9")
	flags.VarP(&wanted, "rate", "p", "the false-positive rate, such as 0.01 or 1%")
	flags.VarP(&bits, "bits", "m", "the filter's size in bits")
	flags.Var(&memory, "memory", "the filter's size in bytes, such as 64MiB")
	flags.VarP(&probes, "probes", "k", "the bits that each key sets")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		switch {
		case memory > 0 && bits > 0:
			return usageError(cmd, "give either --bits or --memory")
		case countTrue(items > 0, bits > 0 || memory > 0, wanted > 0) < 2:
			return usageError(cmd, "give at least two of --items, --rate, and --bits or --memory")
		case memory > math.MaxInt64/8:
			return usageError(cmd, "--memory must be under "+term.Bytes(math.MaxInt64/8+1))
		case probes > math.MaxInt32:
			return usageError(cmd, "--probes is above the limit of "+term.Count(math.MaxInt32))
		}
		b, err := sizing.Solve(sizing.Bloom{Items: int64(items), Bits: int64(bits) + 8*int64(memory), Probes: int(probes), Rate: float64(wanted)})
		if err != nil {
			return err
		}
		report := sizeReport{Items: b.Items, Bits: b.Bits, Probes: b.Probes, Rate: b.Rate}
		// The formula can give a rate below leastRate, or even 0, which would mean the default.
		target := cmp.Or(float64(wanted), max(b.Rate, leastRate))
		for _, name := range catalog.Names() {
			bytes, err := catalog.Size(catalog.Spec{Kind: name, Rate: target}, b.Items)
			if err != nil {
				report.Kinds = append(report.Kinds, kindSize{Kind: name, Error: err.Error()})
			} else {
				report.Kinds = append(report.Kinds, kindSize{Kind: name, Bytes: bytes, BitsPerKey: bitsPer(bytes, b.Items)})
			}
		}
		if a.json {
			return a.printJSON(report)
		}
		a.printSizes(report, target)
		return nil
	}
	return cmd
}

func (a *app) printSizes(r sizeReport, target float64) {
	a.printf("A classic Bloom filter:\n")
	a.printTable(
		cells("  items", term.Count(r.Items)),
		cells("  bits", fmt.Sprintf("%s (%s, %.2f per item)", term.Count(r.Bits), term.Bytes((r.Bits+7)/8), float64(r.Bits)/float64(r.Items))),
		cells("  probes", strconv.Itoa(r.Probes)),
		cells("  false positives", percent(max(r.Rate, math.SmallestNonzeroFloat64))), // 0 is an underflow
	)
	if target >= 1 {
		a.printf("\nSo few bits let every key pass. Give --items and --rate to see how many each kind needs.\n")
		return
	}
	a.printf("\nEach kind, for %s at %s:\n", term.Plural(r.Items, "item"), percent(target))
	rows := []string{cells("  kind", "memory", "bits/item", "good for")}
	for i, kind := range catalog.Kinds() {
		if k := r.Kinds[i]; k.Error != "" {
			rows = append(rows, cells("  "+k.Kind, "-", "-", strings.TrimPrefix(k.Error, "filter: invalid parameter: ")))
		} else {
			rows = append(rows, cells("  "+k.Kind, term.Bytes(k.Bytes), fmt.Sprintf("%.2f", k.BitsPerKey), kind.Summary))
		}
	}
	a.printTable(rows...)
}

// A count is a flag's positive whole number, given as 1,500,000, 1.5M or 1.5e6.
type count int64

// maxCount is as far as a float64 holds every whole number.
const maxCount = 1 << 53

var (
	groupedDigits = regexp.MustCompile(`^\d{1,3}(,\d{3})+$`)
	multiples     = strings.NewReplacer("k", "e3", "m", "e6", "g", "e9", "t", "e12")
)

func (c *count) Set(text string) error {
	if groupedDigits.MatchString(text) {
		text = strings.ReplaceAll(text, ",", "")
	}
	x, err := strconv.ParseFloat(multiples.Replace(strings.ToLower(text)), 64)
	if x > maxCount {
		return errors.New("the limit is " + term.Count(maxCount))
	}
	if err != nil || !(x >= 1) || x != math.Trunc(x) {
		return errors.New("want a positive whole number, such as 5000, 2.5M or 1e9")
	}
	*c = count(x)
	return nil
}

func (c count) String() string { return strconv.FormatInt(int64(c), 10) }

func (count) Type() string { return "count" }
