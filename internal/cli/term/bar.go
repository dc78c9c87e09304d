package term

import (
	"fmt"
	"io"
	"os"
	"strings"
	"time"
	"unicode/utf8"

	xterm "golang.org/x/term"
)

const (
	barCells      = 20
	frameInterval = 100 * time.Millisecond
)

// A bar is the look of a Progress.
type bar struct {
	label string
	total int64 // not positive if it is unknown
	bytes bool
}

// line describes the work in at most width columns. A longer line would wrap, and
// could not be drawn over.
func (b bar) line(done int64, elapsed time.Duration, width int) string {
	var state string
	if b.total > 0 {
		share := min(max(float64(done)/float64(b.total), 0), 1)
		filled := int(share * barCells)
		state = fmt.Sprintf(" %3d%% [%s%s]", int(100*share), strings.Repeat("=", filled), strings.Repeat(" ", barCells-filled))
	} else {
		state = fmt.Sprintf(" %c", `|/-\`[elapsed/frameInterval%4])
	}
	if b.bytes && elapsed > 0 {
		state += fmt.Sprintf(" %s, %s/s,", Bytes(done), Bytes(int64(float64(done)/elapsed.Seconds())))
	}
	state += " " + elapsed.Truncate(time.Second).String()
	if 0 < done && done < b.total {
		left := elapsed.Seconds() * float64(b.total-done) / float64(done)
		if left < 1e6 { // more than that says nothing, and could overflow
			state += fmt.Sprintf(", %v left", time.Duration(left)*time.Second)
		}
	}
	// The label gives way first, but keeps a quarter of the line.
	return clip(clip(b.label, max(width-len(state), width/4))+state, width)
}

// columns is the most that text can take, since any character beyond ASCII may be wide.
func columns(text string) (n int) {
	for _, r := range text {
		if n++; r >= utf8.RuneSelf {
			n++
		}
	}
	return n
}

func clip(text string, width int) string {
	for text != "" && columns(text) > width {
		_, size := utf8.DecodeLastRuneInString(text)
		text = text[:len(text)-size]
	}
	return text
}

// lineWidth leaves the last column free: some terminals wrap as soon as it is written.
func lineWidth(w io.Writer) int {
	if f, ok := w.(*os.File); ok {
		if width, _, err := xterm.GetSize(int(f.Fd())); err == nil && width > 0 {
			return width - 1
		}
	}
	return 79
}
