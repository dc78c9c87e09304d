// Widetable finds the rows of a table by equality on any mix of its columns,
// with one small index in place of one for each column. As in PostgreSQL's bloom
// index, each row has a signature, which is a tiny Bloom filter of its fields. A
// query reads the signatures, and then only the rows whose signature fits.
//
//	go run ./examples/widetable load DIR < people.csv
//	go run ./examples/widetable find DIR city=Lyon plan=free
//
// The table is CSV in UTF-8, and its first line names the columns. Find prints
// the rows as CSV, and tells on standard error how many it had to read.
package main

import (
	"bufio"
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"log"
	"os"

	"github.com/tamisdb/tamis/engine"
	"github.com/tamisdb/tamis/internal/cli/term"
)

func main() {
	log.SetFlags(0)
	var out io.Writer = os.Stdout
	if term.IsTerminal(out) {
		out = term.NewSafeWriter(out) // after a final LF it holds nothing back
	}
	log.SetOutput(term.NewSafeWriter(os.Stderr))
	if err := run(os.Args[1:], os.Stdin, out, os.Stderr); err != nil {
		log.Print("widetable: ", err)
		os.Exit(2)
	}
}

func run(args []string, in io.Reader, out, notes io.Writer) error {
	loading := len(args) == 2 && args[0] == "load"
	if !loading && (len(args) < 3 || args[0] != "find") {
		return errors.New("usage: widetable load DIR < CSV, or widetable find DIR COLUMN=VALUE [COLUMN=VALUE ...]")
	}
	db, err := engine.Open(args[1], &engine.Options{ReadOnly: !loading})
	if err != nil {
		return err
	}
	if loading {
		err = loadCSV(db, in, notes)
	} else {
		err = findCSV(db, args[2:], out, notes)
	}
	return errors.Join(err, db.Close())
}

func loadCSV(db *engine.DB, in io.Reader, notes io.Writer) error {
	const byteOrderMark = "\uFEFF"
	buffered := bufio.NewReader(in)
	if start, _ := buffered.Peek(len(byteOrderMark)); string(start) == byteOrderMark {
		_, _ = buffered.Discard(len(start)) // cannot fail after Peek
	}
	r := csv.NewReader(buffered)
	columns, err := r.Read()
	if errors.Is(err, io.EOF) {
		return errors.New("the input is empty; its first line must name the columns")
	} else if err != nil {
		return err
	}
	rows, err := load(db, columns, r.Read)
	if err == nil {
		fmt.Fprintf(notes, "loaded %s, with a signature of %d bytes for each\n", term.Plural(rows, "row"), signatureBytes(len(columns)))
	}
	return err
}

func findCSV(db *engine.DB, terms []string, out, notes io.Writer) error {
	t, err := openTable(db)
	if err != nil {
		return err
	}
	conditions, err := t.parse(terms)
	if err != nil {
		return err
	}
	w := csv.NewWriter(out)
	if err := w.Write(t.columns); err != nil {
		return err
	}
	c, err := t.find(conditions, w.Write)
	w.Flush()
	if err := cmp.Or(err, w.Error()); err != nil {
		return err
	}
	fmt.Fprintf(notes, "read %s of %s, and %s matched\n", term.Count(c.read), term.Plural(c.rows, "row"), term.Count(c.matched))
	return nil
}
