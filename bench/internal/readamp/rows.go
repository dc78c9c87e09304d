package readamp

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tamisdb/tamis/bench/internal/driver"
	"github.com/tamisdb/tamis/bench/internal/report"
	"github.com/tamisdb/tamis/filter"
)

// Row is one way to use one engine.
type Row struct {
	Name   string `json:"row"`
	label  string
	color  report.Color
	engine driver.Engine
	filter filter.Kind
	seek   bool
	ranges bool // it has range filters
}

var allRows = []Row{
	{"tamis-none", "Tamis, no filters", report.Slate, driver.Tamis, filter.KindNone, false, false},
	{"tamis-bloom", "Tamis, Bloom", report.Blue, driver.Tamis, filter.KindBloom, false, false},
	{"tamis-ribbon", "Tamis, ribbon", report.Green, driver.Tamis, filter.KindRibbon, false, false},
	{"tamis-fuse", "Tamis, fuse", report.Sky, driver.Tamis, filter.KindFuse, false, false},
	{"pebble-none", "Pebble, no filters", report.Sand, driver.Pebble, filter.KindNone, false, false},
	{"pebble-get", "Pebble, Get", report.Orange, driver.Pebble, filter.KindBloom, false, false},
	{"pebble-seek", "Pebble, SeekPrefixGE", report.Red, driver.Pebble, filter.KindBloom, true, false},
	{"badger", "Badger", report.Pink, driver.Badger, filter.KindBloom, false, false},
}

// RowNames lists every row.
func RowNames() string {
	var names []string
	for _, r := range allRows {
		names = append(names, r.Name)
	}
	return strings.Join(names, ", ")
}

// SelectRows returns the rows with the given names. An engine's name stands for
// its rows: for Tamis, the one without filters and one for each of kinds.
func SelectRows(names []string, kinds []filter.Kind) ([]Row, error) {
	for _, name := range names {
		if !slices.ContainsFunc(allRows, func(r Row) bool { return r.Name == name || string(r.engine) == name }) {
			return nil, fmt.Errorf("no row %q; choose from tamis, pebble, %s", name, RowNames())
		}
	}
	rows := slices.DeleteFunc(slices.Clone(allRows), func(r Row) bool {
		ofKind := r.engine != driver.Tamis || !r.filtered() || slices.Contains(kinds, r.filter)
		return !slices.Contains(names, r.Name) && (!ofKind || !slices.Contains(names, string(r.engine)))
	})
	if len(rows) == 0 {
		return nil, fmt.Errorf("--rows is empty; choose from tamis, pebble, %s", RowNames())
	}
	return rows, nil
}

func (r Row) filtered() bool { return r.filter != filter.KindNone }

func (r Row) kindName() string { return strings.TrimPrefix(r.label, "Tamis, ") }

// store names the row's directory, which the two ways of asking Pebble share.
func (r Row) store() string {
	if r.ranges {
		return r.Name
	}
	return string(r.engine) + "-" + r.filter.String()
}
