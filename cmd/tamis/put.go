package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/tamisdb/tamis/engine"
	"github.com/tamisdb/tamis/internal/cli/records"
	"github.com/tamisdb/tamis/internal/cli/term"
)

func putCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "put DIR KEY [VALUE]",
		Short: "Store a value under a key",
		Long:  "Store a value under a key, and create the store if there is none.\nWithout VALUE or --value-file, the value is empty.",
		Example: `  tamis put db alice 42
  tamis put db session:9 token --ttl 30m
  tamis put db logo --value-file logo.png
  date | tamis put db today --value-file -
  tamis put db alice --if-absent || echo taken
  tamis put db --hex 00ff 0102`,
		Args:              argCount(2, 3),
		ValidArgsFunction: completeStore,
	}
	var ttl lifetime
	cmd.Flags().Var(&ttl, "ttl", "let the key expire after this long, such as 90s, 12h or 7d")
	ifAbsent := cmd.Flags().Bool("if-absent", false, "leave an existing key alone, and exit with 1")
	valueFile := cmd.Flags().String("value-file", "", "take the value's bytes from `file`, or from standard input for -")
	spelling, settings := addSpellingFlags(cmd, true), addSettingFlags(cmd)

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		key, err := spelling.key(args[1])
		if err != nil {
			return err
		}
		var value []byte
		switch fromFile := cmd.Flags().Changed("value-file"); {
		case fromFile && len(args) == 3:
			err = usageError(cmd, "give either VALUE or --value-file")
		case fromFile:
			value, err = a.readValue(cmd.Context(), *valueFile)
		case len(args) == 3:
			value, err = parseBytes(args[2], spelling.hex)
		}
		if err != nil {
			return err
		}
		opts, err := settings.options(args[0], true)
		if err != nil {
			return err
		}
		var written bool
		err = a.writeStore(cmd.Context(), args[0], opts, func(db *engine.DB) (err error) {
			written, err = put(db, key, value, time.Duration(ttl), *ifAbsent)
			return err
		})
		if err != nil {
			return err
		}
		// Standard input is left unread: in a shell's loop it holds the next keys.
		if written && !cmd.Flags().Changed("value-file") && a.hasPipedInput() {
			if len(args) == 2 {
				a.tell("stored an empty value; to store standard input, add --value-file -")
			} else if args[2] == "-" {
				a.tell(`stored the value "-"; to store standard input, write --value-file -`)
			}
		}
		if a.json {
			a.printAnswer(spelling, records.Record{Key: key}, true, "written", written)
		}
		return answer(written)
	}
	return cmd
}

func put(db *engine.DB, key, value []byte, ttl time.Duration, ifAbsent bool) (written bool, err error) {
	switch {
	case ifAbsent && ttl > 0:
		return db.PutIfAbsentWithTTL(key, value, ttl)
	case ifAbsent:
		return db.PutIfAbsent(key, value)
	case ttl > 0:
		return true, db.PutWithTTL(key, value, ttl)
	}
	return true, db.Put(key, value)
}

func (a *app) readValue(ctx context.Context, path string) ([]byte, error) {
	in, err := a.openInput(ctx, path, nil)
	if err != nil {
		return nil, err
	}
	defer in.Close()
	tooLarge := fmt.Errorf("%s is larger than the limit of %s for a value", in.name, term.Bytes(engine.MaxValueBytes))
	if in.size > engine.MaxValueBytes {
		return nil, tooLarge
	}
	// A buffer that keeps growing leaves several times the value behind as garbage.
	// So a long value moves once, to a buffer that is sure to hold it, whose unused
	// pages take no memory.
	const short = 4 << 20
	var value bytes.Buffer
	value.Grow(int(in.size) + bytes.MinRead)
	if _, err := io.CopyN(&value, in, max(in.size+1, short)); err == nil {
		value = *bytes.NewBuffer(append(make([]byte, 0, engine.MaxValueBytes+1+bytes.MinRead), value.Bytes()...))
		if _, err := value.ReadFrom(io.LimitReader(in, int64(engine.MaxValueBytes+1-value.Len()))); err != nil {
			return nil, err
		}
	} else if !errors.Is(err, io.EOF) {
		return nil, err
	}
	if value.Len() > engine.MaxValueBytes {
		return nil, tooLarge
	}
	return value.Bytes(), nil
}
