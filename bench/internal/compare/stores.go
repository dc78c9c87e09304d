package compare

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/cespare/xxhash/v2"

	"github.com/tamisdb/tamis/bench/internal/driver"
	"github.com/tamisdb/tamis/bench/internal/meter"
)

// storeDir names a loaded store after all that shaped it, so that a kept store
// is never taken for another.
func (r *runner) storeDir(w workload, mode Mode, row row) string {
	c := r.config(w.loader(), mode, row)
	shaped := fmt.Sprint(c.Settings, c.Defaults, c.Filter, c.PrefixBytes, c.Mapped)
	return filepath.Join(r.Stores, fmt.Sprintf("%s-%s-%016x", c.Engine, w.loader().name, xxhash.Sum64String(shaped)))
}

// trial gives j its workload and the store that this asks for, and runs it.
func (r *runner) trial(ctx context.Context, w workload, row row, mode Mode, j job) (Sample, error) {
	j.Workload, j.Config = w.name, r.config(w, mode, row)
	j.Dir = filepath.Join(r.dir, "scratch")
	if w.use == loads {
		j.Dir = r.storeDir(w, mode, row) + ".loading"
	}
	defer os.RemoveAll(j.Dir)
	if w.use == ignores {
		return spawn(ctx, j)
	}

	loaded := r.storeDir(w, mode, row)
	if w.use == loads {
		if err := errors.Join(os.RemoveAll(loaded), os.RemoveAll(j.Dir)); err != nil {
			return Sample{}, err
		}
		if err := j.Config.CheckRoom(r.Stores, 1); err != nil {
			return Sample{}, err
		}
		sample, err := spawn(ctx, j)
		if r.unloadable[loaded] = err; err != nil {
			return sample, err
		}
		// Only a whole store gets the name.
		return sample, os.Rename(j.Dir, loaded)
	}

	if _, err := os.Stat(loaded); err != nil {
		if err = r.unloadable[loaded]; err == nil {
			_, err = r.trial(ctx, w.loader(), row, mode, job{})
		}
		if err != nil {
			return Sample{}, fmt.Errorf("loading its store: %w", err)
		}
	}
	if err := meter.Warm(loaded); err != nil {
		return Sample{}, err
	}
	if w.use == reads {
		j.Dir = loaded
	} else if err := clone(loaded, j.Dir, j.Config.Engine); err != nil {
		return Sample{}, err
	}
	return spawn(ctx, j)
}

func (r *runner) dropStores(s step) error {
	if s.data == ascending || s.data == chunks || s.data == accounts { // these have no loaded store
		return nil
	}
	for _, row := range allRows {
		if err := os.RemoveAll(r.storeDir(s.workload, s.mode, row)); err != nil {
			return err
		}
	}
	return nil
}

// clone copies a closed store. Tables never change, so a link will do for them,
// except with Badger, which truncates a table before it deletes it.
func clone(from, to string, engine driver.Engine) error {
	if err := os.Mkdir(to, 0o755); err != nil {
		return err
	}
	return meter.EachFile(from, func(src *os.File) error {
		target, ext := filepath.Join(to, filepath.Base(src.Name())), filepath.Ext(src.Name())
		if (ext == ".table" || ext == ".sst") && engine != driver.Badger && os.Link(src.Name(), target) == nil {
			return nil
		}
		dst, err := os.Create(target)
		if err != nil {
			return err
		}
		_, err = io.Copy(dst, src)
		// Unsynced, the copy would be written back during the trial.
		return errors.Join(err, dst.Sync(), dst.Close())
	})
}
