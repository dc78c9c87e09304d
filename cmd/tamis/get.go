package main

import (
	"encoding/hex"
	"errors"
	"slices"

	"github.com/spf13/cobra"

	"github.com/tamisdb/tamis/engine"
	"github.com/tamisdb/tamis/internal/cli/records"
	"github.com/tamisdb/tamis/internal/cli/term"
)

func getCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "get DIR KEY",
		Short: "Print a key's value",
		Long:  "Print a key's value and a line feed, or exit with 1 if the key is absent.\nOn a terminal, control characters are shown as escapes.",
		Example: `  tamis get db alice
  tamis get db logo --raw > logo.png
  tamis get db --hex 00ff`,
		Args:              argCount(2, 2),
		ValidArgsFunction: completeStore,
	}
	raw := cmd.Flags().Bool("raw", false, "add no line feed")
	spelling := addSpellingFlags(cmd, true)

	cmd.RunE = func(_ *cobra.Command, args []string) error {
		key, err := spelling.key(args[1])
		if err != nil {
			return err
		}
		return readStore(args[0], func(db *engine.DB) error {
			value, err := db.Get(key)
			found := err == nil
			switch {
			case !found && !errors.Is(err, engine.ErrNotFound):
				return err
			case a.json:
				expires, err := db.Expires(key)
				if found = err == nil; !found && !errors.Is(err, engine.ErrNotFound) {
					return err
				}
				a.printAnswer(spelling, records.Record{Key: key, Value: value, Expires: expires}, !found, "found", found)
			case !found:
				a.tell("%s not found", term.Quote([]byte(args[1])))
			default:
				if spelling.hex {
					value = hex.AppendEncode(nil, value)
				}
				if _, err := a.out.Write(value); err != nil || *raw {
					return err
				}
				a.printf("\n")
			}
			return answer(found)
		})
	}
	return cmd
}

func hasCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "has DIR KEY...",
		Short: "Say whether keys are present",
		Long:  "Print yes or no for each key, and exit with 1 unless all are present.",
		Example: `  tamis has db alice bob
  if tamis has db alice --quiet; then echo taken; fi`,
		Args:              argCount(2, -1),
		ValidArgsFunction: completeStore,
	}
	quiet := cmd.Flags().BoolP("quiet", "q", false, "answer by the exit status alone")
	spelling := addSpellingFlags(cmd, false)

	cmd.RunE = func(_ *cobra.Command, args []string) error {
		keys, err := spelling.keys(args[1:])
		if err != nil {
			return err
		}
		return readStore(args[0], func(db *engine.DB) error {
			present, err := db.HasMany(keys)
			if err != nil {
				return err
			}
			for i, key := range keys {
				switch {
				case *quiet:
				case a.json:
					a.printAnswer(spelling, records.Record{Key: key}, true, "found", present[i])
				case len(keys) == 1:
					a.printf("%s\n", yesOrNo(present[i]))
				default:
					a.printf("%s\t%s\n", yesOrNo(present[i]), appendShown(nil, key, spelling.keysInHex()))
				}
			}
			return answer(!slices.Contains(present, false))
		})
	}
	return cmd
}

func yesOrNo(yes bool) string {
	if yes {
		return "yes"
	}
	return "no"
}

// answer turns a command's yes or no into its exit status.
func answer(yes bool) error {
	if yes {
		return nil
	}
	return errNo
}
