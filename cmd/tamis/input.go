package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/tamisdb/tamis/internal/cli/records"
	"github.com/tamisdb/tamis/internal/cli/term"
)

// An input is a file that the user named, or standard input.
type input struct {
	io.Reader
	io.Closer
	name string
	size int64 // 0 unless it is a plain file
}

// openInput opens path, or standard input for "-". beforeWait, if not nil, is
// called before each read that may have to wait for another program.
func (a *app) openInput(ctx context.Context, path string, beforeWait func() error) (*input, error) {
	in := &input{Reader: a.stdin, name: "standard input", Closer: io.NopCloser(nil)}
	if path != "-" {
		f, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		in = &input{Reader: f, name: path, Closer: f}
	}
	if f, ok := in.Reader.(*os.File); ok {
		if info, err := f.Stat(); err == nil && (info.Mode().IsRegular() || info.IsDir()) {
			in.size = info.Size()
			return in, nil
		}
	}
	in.Reader = &pipeReader{ctx: ctx, r: in.Reader, beforeWait: beforeWait, buf: make([]byte, 256<<10)}
	return in, nil
}

// A pipeReader lets Ctrl-C end a read that would block.
type pipeReader struct {
	ctx        context.Context
	r          io.Reader
	beforeWait func() error
	buf        []byte // an abandoned read may still write here, never to the caller's slice
}

func (p *pipeReader) Read(dst []byte) (int, error) {
	err := p.ctx.Err()
	if err == nil && p.beforeWait != nil {
		err = p.beforeWait()
	}
	if err != nil {
		return 0, err
	}
	var n int
	done := make(chan error, 1)
	buf := p.buf[:min(len(dst), len(p.buf))]
	go func() {
		var err error
		n, err = p.r.Read(buf)
		done <- err
	}()
	select {
	case err := <-done:
		return copy(dst, buf[:n]), err
	case <-p.ctx.Done():
		return 0, p.ctx.Err()
	}
}

// fileArg returns the optional last argument, which defaults to standard input.
func (a *app) fileArg(cmd *cobra.Command, args []string, i int) (string, error) {
	if i < len(args) {
		return args[i], nil
	}
	if a.readsTerminal() {
		return "", usageError(cmd, "missing FILE; name one, pipe one in, or give - to type it")
	}
	return "-", nil
}

func (a *app) readsTerminal() bool {
	f, ok := a.stdin.(*os.File)
	return ok && term.IsTerminal(f)
}

// hasPipedInput reports whether standard input is a pipe or a file, and not a
// device such as the terminal or /dev/null.
func (a *app) hasPipedInput() bool {
	f, ok := a.stdin.(*os.File)
	if !ok {
		return a.stdin != nil
	}
	info, err := f.Stat()
	return err == nil && info.Mode()&os.ModeDevice == 0
}

// A rowReader reads the rows of a user's file as its flags describe.
type rowReader struct {
	opts    records.Options
	skipBad bool

	// Optional hooks.
	onHeader   func(text []byte)
	beforeWait func() error

	rows, skipped int64    // good and bad rows so far
	keys          int64    // in the good rows, some of which may have several
	firstKey      string   // a note that shows it
	messages      []string // held back until the progress bar is gone
}

func addRowFlags(cmd *cobra.Command) *rowReader {
	r := &rowReader{}
	cmd.Flags().SortFlags = false
	r.opts.AddFlags(cmd.Flags())
	cmd.Flags().BoolVar(&r.skipBad, "skip-bad", false, "report bad rows and go on without them")
	completeWith(cmd, "format", records.FormatNames()...)
	return r
}

// each calls visit for every key of the good rows. An empty label shows no progress.
func (r *rowReader) each(ctx context.Context, a *app, path, label string, visit func(records.Record) error) error {
	in, err := a.openInput(ctx, path, r.beforeWait)
	if err != nil {
		return err
	}
	defer in.Close()
	file, err := records.NewReader(in.Reader, in.name, r.opts)
	if err != nil {
		return err
	}
	defer file.Close()
	if r.onHeader != nil && file.Header() != nil {
		r.onHeader(file.Header())
	}
	progress := term.NewByteProgress(a.progressOutput(label != ""), label, file.Size())
	err = r.read(ctx, file, progress, visit)
	progress.Done()
	a.tellAll(r.messages)
	// What the reader assumed may be why a row is bad.
	if err == nil || errors.As(err, new(*records.RowError)) {
		a.tellAll(file.Notes())
	}
	r.firstKey = file.FirstKey()
	return err
}

func (r *rowReader) read(ctx context.Context, file *records.Reader, progress *term.Progress, visit func(records.Record) error) error {
	const mostReported = 20
	for ctx.Err() == nil {
		rec, err := file.Next()
		progress.Set(file.Offset())
		if err == nil {
			if r.keys++; !rec.SameRow {
				r.rows++
			}
			if err := visit(rec); err != nil {
				return err
			}
			continue
		}
		if errors.Is(err, io.EOF) {
			if r.skipped > mostReported {
				r.messages = append(r.messages, "skipped "+term.Plural(r.skipped-mostReported, "more bad row"))
			}
			if r.rows == 0 && r.skipped > 0 {
				return errors.New("every row is bad")
			}
			break
		}
		if !errors.As(err, new(*records.RowError)) {
			return err
		}
		if !r.skipBad {
			return fmt.Errorf("%w (--skip-bad passes over bad rows)", err)
		}
		if r.skipped++; r.skipped <= mostReported {
			r.messages = append(r.messages, "skipped "+err.Error())
		}
	}
	return ctx.Err()
}

// progressOutput returns where to draw a progress bar that may be unwanted.
func (a *app) progressOutput(wanted bool) io.Writer {
	if wanted {
		return a.stderr
	}
	return io.Discard
}
