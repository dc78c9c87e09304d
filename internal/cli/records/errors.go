package records

import (
	"fmt"

	"github.com/tamisdb/tamis/internal/cli/term"
)

// A RowError reports one bad row. Reading may go on with the next row, which
// is not so after any other error.
type RowError struct {
	File   string
	Line   int64
	Reason string
}

func (e *RowError) Error() string { return fmt.Sprintf("%s line %d: %s", e.File, e.Line, e.Reason) }

// badRow returns a RowError whose place the Reader fills in.
func badRow(format string, args ...any) error {
	return &RowError{Reason: fmt.Sprintf(format, args...)}
}

func (l limit) exceeded() error {
	return badRow("the %s is longer than the limit of %s bytes", l.part, term.Count(int64(l.bytes)))
}
