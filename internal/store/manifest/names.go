package manifest

import (
	"fmt"
	"path/filepath"
	"strconv"
	"strings"
)

// The names of a store's files. Tables and logs are numbered from one sequence.
const (
	Name     = "MANIFEST"
	TempName = "MANIFEST.tmp"
	TableExt = ".table"
	LogExt   = ".wal"
)

// Path returns the path of a numbered file.
func Path(dir string, number uint64, ext string) string {
	return filepath.Join(dir, fileName(number, ext))
}

func fileName(number uint64, ext string) string { return fmt.Sprintf("%06d%s", number, ext) }

// ParseName returns the number and extension of a table or log, and an empty
// extension for any other name.
func ParseName(name string) (number uint64, ext string) {
	ext = filepath.Ext(name)
	number, err := strconv.ParseUint(strings.TrimSuffix(name, ext), 10, 50)
	if err != nil || (ext != TableExt && ext != LogExt) || name != fileName(number, ext) {
		return 0, ""
	}
	return number, ext
}
