package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/cli/catalog"
	"github.com/tamisdb/tamis/internal/cli/records"
	"github.com/tamisdb/tamis/internal/cli/term"
)

func filterCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "filter",
		Short: "Size, build and query filters that stand alone",
		Long: `A filter is a small file that says of any key either "no", which is certain,
or "maybe", which needs an exact check behind it.`,
		Example: `  tamis filter size --items 1M --rate 1%
  tamis filter build keys.txt -o keys.filter
  tamis filter check keys.filter candidates.txt`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(filterSizeCommand(a), filterBuildCommand(a), filterCheckCommand(a), filterInfoCommand(a))
	return cmd
}

func filterInfoCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:     "info FILTER",
		Short:   "Verify a filter and show its kind, size, predicted rate and fill",
		Example: "  tamis filter info keys.filter",
		Args:    argCount(1, 1),
		RunE: func(_ *cobra.Command, args []string) error {
			_, info, err := readFilterFile(args[0])
			if err != nil {
				return err
			}
			return a.printFilterInfo(info)
		},
	}
}

func readFilterFile(path string) ([]byte, catalog.Info, error) {
	const advice = "tamis filter build makes one"
	if info, err := os.Stat(path); err == nil && (info.IsDir() || info.Mode()&os.ModeDevice != 0) {
		return nil, catalog.Info{}, fmt.Errorf("%s is not a filter's file; %s", path, advice)
	}
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, catalog.Info{}, err
	}
	info, err := catalog.Describe(data)
	if errors.Is(err, filter.ErrCorrupt) {
		return nil, info, fmt.Errorf("%s: %w; %s", path, err, advice)
	} else if err != nil {
		return nil, info, fmt.Errorf("%s: %w", path, err)
	}
	return data, info, nil
}

func (a *app) printFilterInfo(info catalog.Info) error {
	isRange := info.Kind == "ranges"
	if a.json && isRange {
		// These hide the zeros in Info, which would claim a filter that never errs.
		return a.printJSON(struct {
			catalog.Info
			Rate *float64 `json:"predicted_rate"`
			Fill *float64 `json:"fill"`
		}{Info: info})
	} else if a.json {
		return a.printJSON(info)
	}
	keys, size, hash := term.Count(info.Keys), term.Bytes(int64(info.Bytes)), "xxHash64"
	if info.Estimated {
		keys = "about " + keys
	}
	if info.Keys > 0 && !info.Sketch {
		size += fmt.Sprintf(", %.2f bits per key", bitsPer(int64(info.Bytes), info.Keys))
	}
	if info.Keyed {
		hash = "SipHash-2-4 under a secret"
	}
	rows := []string{cells("kind", info.Kind), cells("keys", keys), cells("size", size)}
	switch {
	case isRange:
		rows = append(rows, cells("hash", "none"), cells("false positives", "not predicted; the nearer a query is to a key, the likelier"))
	case info.Sketch:
		rows = append(rows, cells("hash", hash))
	default:
		rows = append(rows, cells("hash", hash), cells("false positives", percent(info.Rate)+" predicted"), cells("fill", fmt.Sprintf("%.1f%%", 100*info.Fill)))
	}
	a.printTable(rows...)
	return nil
}

// addSecretFlag returns a function that gives the hasher chosen. The secret
// comes in a file, because other users can see a command's arguments.
func addSecretFlag(cmd *cobra.Command) func() (filter.Hasher, error) {
	path := cmd.Flags().String("secret-file", "", "hash keys under the secret in `file`: 32 hexadecimal digits")
	return func() (filter.Hasher, error) {
		if !cmd.Flags().Changed("secret-file") {
			return filter.Hasher{}, nil
		}
		f, err := os.Open(*path)
		if err != nil {
			return filter.Hasher{}, err
		}
		defer f.Close()
		// The reader's own errors would quote the secret.
		if r, err := records.NewReader(f, *path, records.Options{Format: records.Lines, Hex: true}); err == nil {
			defer r.Close()
			first, _ := r.Next()
			secret := bytes.Clone(first.Key)
			if _, err := r.Next(); errors.Is(err, io.EOF) && len(secret) == 16 {
				return filter.KeyedHasher([16]byte(secret)), nil
			}
		}
		return filter.Hasher{}, fmt.Errorf("%s must hold 32 hexadecimal digits and nothing else; openssl rand -hex 16 makes them", *path)
	}
}

// A rate is a flag's share between 0 and 1, given as 0.01 or 1%.
type rate float64

func (r *rate) Set(text string) error {
	number, isPercent := strings.CutSuffix(text, "%")
	x, err := strconv.ParseFloat(number, 64)
	if isPercent {
		x /= 100
	}
	if err != nil || !(x > 0 && x < 1) {
		return errors.New("want a share between 0 and 1, such as 0.01 or 1%")
	}
	*r = rate(x)
	return nil
}

func (r rate) String() string { return strconv.FormatFloat(float64(r), 'g', -1, 64) }

func (rate) Type() string { return "rate" }
