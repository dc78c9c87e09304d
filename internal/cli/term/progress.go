package term

import (
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"
)

// A Progress is a bar that is drawn only on a terminal, and only for work that
// lasts long enough to need one. Add and Set cost one atomic operation, so they
// may sit in a measured loop; another goroutine draws.
type Progress struct {
	done atomic.Int64
	stop func()
}

// NewProgress starts a bar for total steps, or a spinner if total is not
// positive. The caller must call Done.
func NewProgress(w io.Writer, label string, total int64) *Progress {
	return startProgress(w, label, total, false)
}

// NewByteProgress is NewProgress for steps that are bytes.
func NewByteProgress(w io.Writer, label string, total int64) *Progress {
	return startProgress(w, label, total, true)
}

func startProgress(w io.Writer, label string, total int64, bytes bool) *Progress {
	p := &Progress{stop: func() {}}
	if !IsTerminal(w) {
		return p
	}
	quit := make(chan struct{})
	var drawing sync.WaitGroup
	drawing.Go(func() { p.draw(w, bar{Escape([]byte(label)), total, bytes}, quit) })
	p.stop = sync.OnceFunc(func() {
		close(quit)
		drawing.Wait()
	})
	return p
}

// draw ignores write errors: a bar that cannot be drawn must not stop the work.
func (p *Progress) draw(w io.Writer, b bar, quit <-chan struct{}) {
	start, shown := time.Now(), ""
	// Spaces erase the old line, since not every console knows escape sequences.
	show := func(line string) {
		_, _ = fmt.Fprintf(w, "\r%*s\r%s", columns(shown), "", line)
		shown = line
	}
	for wait := 2 * frameInterval; ; wait = frameInterval {
		select {
		case <-quit:
			if shown != "" {
				show("")
			}
			return
		case <-time.After(wait):
			show(b.line(p.done.Load(), time.Since(start), lineWidth(w)))
		}
	}
}

// Add records n more steps.
func (p *Progress) Add(n int64) { p.done.Add(n) }

// Set records that n steps are done.
func (p *Progress) Set(n int64) { p.done.Store(n) }

// Done erases the bar. It may be called more than once.
func (p *Progress) Done() { p.stop() }
