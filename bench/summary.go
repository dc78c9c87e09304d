package bench

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/tamisdb/tamis/bench/internal/compare"
	"github.com/tamisdb/tamis/bench/internal/meter"
	"github.com/tamisdb/tamis/bench/internal/readamp"
	"github.com/tamisdb/tamis/bench/internal/summary"
)

func (s *session) summaryCommand() *cobra.Command {
	var targets bool
	cmd := &cobra.Command{
		Use:   "summary FILE...",
		Short: "Medians, and ranges of ratios, over several runs",
		Long: `Reads what separate runs of compare or readamp wrote with --json. It calls a
result a win only if Tamis was ahead in every run, and there were at least three.`,
		Example: `  for run in 1 2 3; do tamis-bench compare -w miss,hit --json > run$run.json; done
  tamis-bench summary run?.json`,
		Args: cobra.MinimumNArgs(1),
	}
	cmd.Flags().BoolVar(&targets, "targets", false, "also show in how many runs of compare each of the project's own targets was met")
	cmd.RunE = func(cmd *cobra.Command, paths []string) error {
		if err := errors.Join(writable("report", s.report), writable("svg", s.svg)); err != nil {
			return err
		}
		var runs [][]summary.Contest
		var machine meter.Machine
		seen := map[string]string{}
		for i, path := range paths {
			data, err := os.ReadFile(path)
			if err != nil {
				return err
			}
			if other, ok := seen[string(data)]; ok {
				return fmt.Errorf("%s and %s are the same run; give each once", other, path)
			}
			seen[string(data)] = path
			contests, on, err := readRun(data, targets)
			if err != nil {
				return fmt.Errorf("%s: %w", path, err)
			}
			if i > 0 && on != machine {
				return fmt.Errorf("%s is from %s, and %s from %s; sum up each machine apart", paths[0], machine, path, on)
			}
			runs, machine = append(runs, contests), on
		}
		joined := summary.Join(runs)
		if joined.Tables == nil {
			return errors.New("none of these runs measured Tamis")
		}
		return s.present(cmd.OutOrStdout(), joined, machine)
	}
	return cmd
}

// saved is a document that is read back.
type saved[R any] struct {
	Machine meter.Machine `json:"machine"`
	Result  R             `json:"result"`
}

// readRun tells the commands apart by a field that only one of them writes.
func readRun(data []byte, targets bool) ([]summary.Contest, meter.Machine, error) {
	var fields saved[map[string]json.RawMessage]
	if err := json.Unmarshal(data, &fields); err != nil {
		return nil, fields.Machine, fmt.Errorf("not the output of --json: %w", err)
	}
	switch machine := fields.Machine; {
	case fields.Result["measurements"] != nil:
		run := saved[compare.Result]{Result: compare.Result{Cores: machine.Cores, CPUCacheBytes: machine.CacheBytes}}
		err := json.Unmarshal(data, &run)
		run.Result.ShowTargets = targets
		return run.Result.Contests(), machine, err
	case fields.Result["clock_ns"] != nil:
		var run saved[readamp.Result]
		err := json.Unmarshal(data, &run)
		return run.Result.Contests(), machine, err
	}
	return nil, fields.Machine, errors.New("not a result of compare or readamp")
}
