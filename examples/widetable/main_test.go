package main

import (
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/tamisdb/tamis/engine"
)

func widetable(input string, args ...string) (string, error) {
	var out strings.Builder
	err := run(args, strings.NewReader(input), &out, io.Discard)
	return out.String(), err
}

func TestAnyMixOfColumnsFindsWhatAFullScanDoesAndReadsLittle(t *testing.T) {
	const width, height, queries = 12, 3 * pageRows, 60
	r := rand.New(rand.NewPCG(1, 2))
	var columns []string
	rows := make([][]string, height)
	for column := range width {
		columns = append(columns, fmt.Sprint("c", column))
		for i := range rows {
			// From two values in a column to thousands, and the same texts in all.
			rows[i] = append(rows[i], fmt.Sprint(r.IntN(2<<column)))
		}
	}
	db, err := engine.Open(t.TempDir(), nil)
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	left := rows
	if _, err := load(db, columns, func() (row []string, _ error) {
		if len(left) == 0 {
			return nil, io.EOF
		}
		row, left = left[0], left[1:]
		return row, nil
	}); err != nil {
		t.Fatal(err)
	}

	var inVain int64
	for query := range queries {
		var conditions []condition
		model := rows[r.IntN(height)]
		for _, column := range r.Perm(width)[:1+query%3] {
			conditions = append(conditions, condition{column, model[column]})
		}
		want := slices.Clone(rows)
		for _, c := range conditions {
			want = slices.DeleteFunc(want, func(row []string) bool { return row[c.column] != c.value })
		}
		var got [][]string
		c, err := table{db, columns}.find(conditions, func(row []string) error {
			got = append(got, row)
			return nil
		})
		if err != nil || c.rows != height || !slices.EqualFunc(got, want, slices.Equal) {
			t.Fatalf("%v: %d of %d rows, %v; want %d", conditions, len(got), c.rows, err, len(want))
		}
		inVain += c.read - c.matched
	}
	// With none read in vain, the exact check would have gone untested.
	if share := float64(inVain) / height / queries; share == 0 || share > 0.01 {
		t.Errorf("a query reads %.2f%% of the rows in vain", 100*share)
	}
}

func TestFieldsComeBackAsTheyWentIn(t *testing.T) {
	dir := t.TempDir()
	if _, err := widetable("\uFEFF\"name\",city,note\r\nAda,Lyon,\"a=b, c\"\r\nLyon,Oslo,\r\n", "load", dir); err != nil {
		t.Fatal(err)
	}
	for term, want := range map[string]string{
		"city=Lyon":   "Ada,Lyon,\"a=b, c\"\n",
		"note=a=b, c": "Ada,Lyon,\"a=b, c\"\n",
		"note=":       "Lyon,Oslo,\n",
		"name=Oslo":   "",
	} {
		if got, err := widetable("", "find", dir, term); got != "name,city,note\n"+want || err != nil {
			t.Errorf("%s: %q, %v", term, got, err)
		}
	}
}

func TestMistakesAreNamedAndAFailedLoadLeavesNoTable(t *testing.T) {
	dir := t.TempDir()
	for _, step := range []struct{ input, command, term, wantErr string }{
		{"", "load", "", "empty"},
		{"a,a\n", "load", "", `two columns are named "a"`},
		{"a,b\n" + strings.Repeat("1,2\n", 2*pageRows) + "3\n", "load", "", "line 2050"},
		{"", "find", "a=1", "no table"},
		{"a,b\n1,5\n", "load", "", ""},
		{"a,b\n1,6\n", "load", "", "already has a table"},
		{"", "find", "c=1", `["a" "b"]`},
		{"", "find", "", "usage"},
	} {
		_, err := widetable(step.input, append([]string{step.command, dir}, strings.Fields(step.term)...)...)
		if (err == nil) != (step.wantErr == "") || err != nil && !strings.Contains(err.Error(), step.wantErr) {
			t.Errorf("%s %s: %v; want %q", step.command, step.term, err, step.wantErr)
		}
	}
	if got, err := widetable("", "find", dir, "a=1"); got != "a,b\n1,5\n" || err != nil {
		t.Errorf("%q, %v", got, err)
	}
}
