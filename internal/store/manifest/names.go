package manifest

import (
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// The names of a store's files. All are numbered from one sequence, and the two
// files of a log share a number.
const (
	Name       = "MANIFEST"
	TempName   = "MANIFEST.tmp"
	TableExt   = ".table"
	LogExt     = ".wal"
	ValuesExt  = ".values"
	DeletedExt = ".deleted"
	// IncomingExt marks the files of a backup that is about to replace the store.
	IncomingExt = ".incoming"
)

// Path returns the path of a numbered file.
func Path(dir string, number uint64, ext string) string {
	return filepath.Join(dir, fileName(number, ext))
}

func fileName(number uint64, ext string) string { return fmt.Sprintf("%06d%s", number, ext) }

// ParseName returns the number and extension of a numbered file, and an empty
// extension for any other name.
func ParseName(name string) (number uint64, ext string) {
	ext = filepath.Ext(name)
	digits := strings.TrimSuffix(name, ext)
	number, err := strconv.ParseUint(digits, 10, 50)
	// As fileName pads it. Open parses every name, and formatting each again would show.
	padded := len(digits) == 6 || (len(digits) > 6 && digits[0] != '0')
	if err != nil || !padded || !slices.Contains([]string{TableExt, LogExt, ValuesExt, DeletedExt, IncomingExt}, ext) {
		return 0, ""
	}
	return number, ext
}
