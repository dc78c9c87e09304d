package compare

import (
	"slices"

	"github.com/tamisdb/tamis/bench/internal/driver"
	"github.com/tamisdb/tamis/bench/internal/report"
)

// A row is one way to use one engine.
type row struct {
	name   string
	engine driver.Engine
	color  report.Color
}

// The first row of each engine has the engine's name.
const (
	tamisRow  = string(driver.Tamis)
	mappedRow = "tamis-mapped" // with MapTables
	ribbonRow = "tamis-ribbon" // with ribbon filters, whatever Options.Filter is
	seekRow   = "pebble-seek"  // asked by SeekPrefixGE
)

var allRows = []row{
	{tamisRow, driver.Tamis, report.Blue},
	{mappedRow, driver.Tamis, report.Sky},
	{ribbonRow, driver.Tamis, report.Green},
	{string(driver.Pebble), driver.Pebble, report.Orange},
	{seekRow, driver.Pebble, report.Red},
	{string(driver.Badger), driver.Badger, report.Pink},
	{string(driver.Bolt), driver.Bolt, report.Sand},
	{string(driver.Pogreb), driver.Pogreb, report.Brown},
}

var (
	peers    = []driver.Engine{driver.Pebble, driver.Badger, driver.Bolt, driver.Pogreb}
	lsmPeers = peers[:2]
)

// RowNames lists every row.
func RowNames() (names []string) {
	for _, r := range allRows {
		names = append(names, r.name)
	}
	return names
}

// rowNamed returns a row with no engine if there is none of that name.
func rowNamed(name string) row {
	if i := slices.IndexFunc(allRows, func(r row) bool { return r.name == name }); i >= 0 {
		return allRows[i]
	}
	return row{}
}

func (r row) chosen(engines []string) bool {
	return slices.Contains(engines, r.name) || r.name == seekRow && slices.Contains(engines, string(driver.Pebble))
}

// belongs reports whether the row has a line in the workload's table.
func (r row) belongs(w workload, mode Mode) bool {
	switch {
	case mode == Defaults && (w.has(tamisOnly) || r.name != string(r.engine)):
		return false // the further rows depend on options
	case w.has(tamisOnly):
		return r.name == tamisRow
	case r.name == seekRow:
		return w.has(withSeek)
	case r.name == ribbonRow:
		return w.has(withRibbon)
	case r.name == mappedRow:
		return w.use != ignores // it would write just as the first row does
	}
	return w.data != chunks || r.engine == driver.Tamis || slices.Contains(lsmPeers, r.engine)
}

// lacks returns why the row cannot do a workload, or nothing if it can.
func (r row) lacks(w workload) string {
	switch {
	case w.has(ordered) && r.engine == driver.Pogreb:
		return "no order"
	case w.has(batched) && r.engine == driver.Pogreb:
		return "no batches"
	case w.data == accounts && (r.engine == driver.Pebble || r.engine == driver.Pogreb):
		return "no transactions"
	case w.has(cold) && r.name != tamisRow && r.engine != driver.Pebble:
		return "mapped files" // which cannot be evicted
	}
	return ""
}
