package main

import (
	"cmp"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/tamisdb/tamis/engine"
	"github.com/tamisdb/tamis/internal/cli/term"
)

type explainReport struct {
	engine.Explanation
	// Again is set if the lookup met a false positive.
	Again *repeatReport `json:"again,omitempty"`
}

// A repeatReport is the cost of the same lookup, made once more by the same process.
type repeatReport struct {
	Reads            int64 `json:"reads"`
	RememberedMisses int64 `json:"remembered_misses"`
}

func explainCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "explain DIR [KEY]",
		Short: "Show each step of a lookup or a seek, and what it read",
		Long: `Look a key up and show what each memtable and each sorted run answered, newest
first, with the reads that it cost. With --prefix, --from or --to, seek the
first key of that range instead. Exit with 1 if there is no such key.

The counts are those of a process that has loaded its filters and indexes, and
has no data in its cache.`,
		Example: `  tamis explain db alice
  tamis explain db --prefix user:
  tamis explain db --from a --to b`,
		Args:              argCount(1, 2),
		ValidArgsFunction: completeStore,
	}
	keyRange, spelling := addRangeFlags(cmd), addSpellingFlags(cmd, false)

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		switch {
		case len(args) == 1 && !keyRange.given():
			return usageError(cmd, "missing KEY, or a range")
		case len(args) == 2 && keyRange.given():
			return usageError(cmd, "give either KEY or a range")
		case len(args) == 2:
			key, err := spelling.key(args[1])
			if err != nil {
				return err
			}
			return readLoadedStore(cmd.Context(), args[0], func(db *engine.DB) error { return a.explainKey(db, key, args[1]) })
		}
		start, end, err := keyRange.span(spelling)
		if err != nil {
			return err
		}
		return readLoadedStore(cmd.Context(), args[0], func(db *engine.DB) error {
			e, err := db.ExplainRange(start, end)
			if err != nil {
				return err
			}
			return a.printExplanation(explainReport{Explanation: e}, "The range", "has a key", "is empty")
		})
	}
	return cmd
}

func (a *app) explainKey(db *engine.DB, key []byte, typed string) error {
	e, err := db.Explain(key)
	if err != nil {
		return err
	}
	report := explainReport{Explanation: e}
	// A process remembers only its own false positives, so it takes a second lookup to show that.
	if db.Stats().FalsePositives > 0 {
		again, err := db.Explain(key)
		if err != nil {
			return err
		}
		report.Again = &repeatReport{again.Reads, db.Stats().RememberedMisses}
	}
	return a.printExplanation(report, term.Quote([]byte(typed)), "is present", "is absent")
}

// printExplanation ends with a sentence on the subject, and returns the answer.
func (a *app) printExplanation(e explainReport, subject, ifFound, ifNot string) error {
	if a.json {
		return cmp.Or(a.printJSON(e), answer(e.Found))
	}
	rows := []string{cells("where", "table", "outcome", "reads", "bytes")}
	valueReads, valueBytes := e.Reads, e.BytesRead
	for _, step := range e.Steps {
		where := "memtable"
		if !step.Memtable {
			where = "level " + strconv.Itoa(step.Level) + ", run " + strconv.Itoa(step.Run)
		}
		rows = append(rows, cells(where, cmp.Or(step.Table, "-"), string(step.Outcome), term.Count(step.Reads), term.Count(step.BytesRead)))
		valueReads, valueBytes = valueReads-step.Reads, valueBytes-step.BytesRead
	}
	if e.ValueFile != "" {
		rows = append(rows, cells("value file", e.ValueFile, "read", term.Count(valueReads), term.Count(valueBytes)))
	}
	a.printTable(rows...)
	verdict := ifNot
	if e.Found {
		verdict = ifFound
	}
	a.printf("\n%s %s: %s, %s.\n", subject, verdict, term.Plural(e.Reads, "read"), term.Bytes(e.BytesRead))
	if e.Again != nil {
		a.printf("Asked again, it takes %s, with %s remembered.\n", term.Plural(e.Again.Reads, "read"), term.Plural(e.Again.RememberedMisses, "false positive"))
	}
	return answer(e.Found)
}
