package term

import (
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/schollz/progressbar/v3"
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
	drawing.Go(func() { p.draw(w, Escape([]byte(label)), total, bytes, quit) })
	p.stop = sync.OnceFunc(func() {
		close(quit)
		drawing.Wait()
	})
	return p
}

// draw ignores write errors: a bar that cannot be drawn must not stop the work.
func (p *Progress) draw(w io.Writer, label string, total int64, bytes bool, quit <-chan struct{}) {
	if total <= 0 {
		total = -1
	}
	bar := progressbar.NewOptions64(total,
		progressbar.OptionSetWriter(w),
		progressbar.OptionSetDescription(label),
		progressbar.OptionSetWidth(20),
		progressbar.OptionShowBytes(bytes),
		progressbar.OptionUseIECUnits(true),
		progressbar.OptionSetSpinnerChangeInterval(0),
	)
	bar.StartWithoutRender()
	select {
	case <-quit:
		return
	case <-time.After(200 * time.Millisecond):
	}
	tick := time.NewTicker(100 * time.Millisecond)
	defer tick.Stop()
	for {
		n := p.done.Load()
		if total > 0 {
			// A full bar would finish itself and stay on the screen.
			n = min(n, total-1)
		}
		_ = bar.Set64(n)
		select {
		case <-quit:
			_ = bar.Clear()
			return
		case <-tick.C:
		}
	}
}

// Add records n more steps.
func (p *Progress) Add(n int64) { p.done.Add(n) }

// Set records that n steps are done.
func (p *Progress) Set(n int64) { p.done.Store(n) }

// Done erases the bar. It may be called more than once.
func (p *Progress) Done() { p.stop() }
