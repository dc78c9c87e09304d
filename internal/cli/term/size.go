package term

import (
	"errors"
	"math"
	"strings"

	"github.com/dustin/go-humanize"
)

// Bytes formats a size in binary units, such as "1.5 MiB".
func Bytes(n int64) string {
	if n < 0 {
		return "-" + humanize.IBytes(uint64(-n))
	}
	return humanize.IBytes(uint64(n))
}

// Count formats a number with its thousands marked, such as "1,234".
func Count(n int64) string { return humanize.Comma(n) }

// Plural formats a count with its noun: "1 row", "1,234 rows".
func Plural(n int64, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return Count(n) + " " + noun
}

// Size is a flag's value in bytes, given as "4096", "32MiB" or "1.5GB".
type Size int64

// Set parses text.
func (s *Size) Set(text string) error {
	n, err := humanize.ParseBytes(text)
	// A comma may mark thousands or decimals, and the parser would drop it.
	if err != nil || n > math.MaxInt64 || strings.Contains(text, ",") {
		return errors.New("want a size such as 4096, 32MiB or 1.5GB")
	}
	*s = Size(n)
	return nil
}

func (s Size) String() string {
	if s == 0 {
		return "0"
	}
	return Bytes(int64(s))
}

// Type names the value in a command's help.
func (Size) Type() string { return "size" }
