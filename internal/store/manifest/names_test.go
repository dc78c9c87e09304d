package manifest

import "testing"

func TestParseNameTakesOnlyTheNamesThatAStoreGives(t *testing.T) {
	for _, number := range []uint64{1, 99_999, 100_000, 1_000_000, 1<<50 - 1} {
		if got, ext := ParseName(fileName(number, TableExt)); got != number || ext != TableExt {
			t.Errorf("the name of table %d gives %d and %q", number, got, ext)
		}
	}
	for _, name := range []string{"1.table", "00001.table", "0000001.table", "+00001.table", "00_001.table", "000001.txt", "000001", ".table"} {
		if _, ext := ParseName(name); ext != "" {
			t.Errorf("%q passes for a file of a store", name)
		}
	}
}
