package main

import (
	"cmp"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/tamisdb/tamis/engine"
	"github.com/tamisdb/tamis/internal/cli/term"
)

func explainCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "explain DIR KEY",
		Short: "Show each step of a lookup, and what it read",
		Long: `Look a key up and show what each memtable and each sorted run answered, newest
first, with the reads that it cost. Exit with 1 if the key is absent.`,
		Example:           "  tamis explain db alice",
		Args:              argCount(2, 2),
		ValidArgsFunction: completeStore,
	}
	spelling := addSpellingFlags(cmd, false)

	cmd.RunE = func(_ *cobra.Command, args []string) error {
		key, err := spelling.key(args[1])
		if err != nil {
			return err
		}
		return readStore(args[0], func(db *engine.DB) error {
			e, err := db.Explain(key)
			if err != nil {
				return err
			}
			if a.json {
				return cmp.Or(a.printJSON(e), answer(e.Found))
			}
			a.printExplanation(args[1], e)
			return answer(e.Found)
		})
	}
	return cmd
}

func (a *app) printExplanation(key string, e engine.Explanation) {
	rows := []string{cells("where", "table", "outcome", "reads", "bytes")}
	for _, step := range e.Steps {
		where := "memtable"
		if !step.Memtable {
			where = "level " + strconv.Itoa(step.Level) + ", run " + strconv.Itoa(step.Run)
		}
		rows = append(rows, cells(where, cmp.Or(step.Table, "-"), string(step.Outcome), term.Count(step.Reads), term.Count(step.BytesRead)))
	}
	a.printTable(rows...)
	verdict := "absent"
	if e.Found {
		verdict = "present"
	}
	a.printf("\n%s is %s: %s, %s.\n", term.Quote([]byte(key)), verdict, term.Plural(e.Reads, "read"), term.Bytes(e.BytesRead))
}
