package tree

import (
	"sync"
	"sync/atomic"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/table"
)

// Filters are a file's filters in memory. Nothing may be asked of them before Load.
type Filters struct {
	loaded atomic.Bool
	// other is set if the file was hashed otherwise than the store now hashes.
	other    *filter.Hasher
	keys     table.Filter
	prefixes table.Filter
	ranges   table.RangeFilter

	file    *File
	policy  *FilterPolicy
	allowed int64 // the bytes that they are loaded within
	loading sync.Mutex
	refs    atomic.Int32
}

// Load reads the filters and makes their file readable, unless that is done. If it
// fails, the next call tries again.
func (f *Filters) Load() error {
	if f.loaded.Load() {
		return nil
	}
	return f.load()
}

func (f *Filters) load() (err error) {
	f.loading.Lock()
	defer f.loading.Unlock()
	if f.loaded.Load() {
		return nil
	}
	file, p, due := f.file, f.policy, f.due()
	if hasher := file.Hasher(p.Secret); hasher != p.Hasher {
		f.other = &hasher
	}
	if err = file.Load(); err == nil {
		f.prefixes, err = file.LoadPrefixFilter(p.Secret, due.PrefixFilterBytes)
	}
	if err == nil {
		f.ranges, err = file.LoadRangeFilter(due.RangeFilterBytes)
	}
	if err == nil {
		f.keys, err = file.LoadFilter(p.Secret, f.allowed-f.prefixes.Size()-f.ranges.Size())
	}
	if err != nil {
		f.free()
	}
	f.loaded.Store(err == nil)
	return err
}

// due divides the allowance among the filters, in proportion to their stored sizes.
func (f *Filters) due() table.FilterSizes {
	due := f.policy.stored(f.file)
	if all := total(due); f.allowed < all {
		for _, size := range []*int64{&due.KeyFilterBytes, &due.PrefixFilterBytes, &due.RangeFilterBytes} {
			*size = int64(float64(*size) * float64(f.allowed) / float64(all))
		}
	}
	return due
}

func total(s table.FilterSizes) int64 {
	return s.KeyFilterBytes + s.PrefixFilterBytes + s.RangeFilterBytes
}

// MayContain probes for key, whose hash under the store's hasher is given.
func (f *Filters) MayContain(key []byte, hash uint64) bool {
	if f.other != nil {
		hash = f.other.Sum64(key)
	}
	return f.keys.MayContain(hash)
}

// MayContainRange reports false if the file has no key in span.
func (f *Filters) MayContainRange(span entry.Span) bool { return f.ranges.MayContain(span) }

// MayHavePrefix reports false if no key of the file starts with prefix. It goes by
// the file's own rule, whatever the store's rule is now.
func (f *Filters) MayHavePrefix(prefix []byte) bool {
	if prefix = f.file.Prefix.Cut(prefix); prefix == nil {
		return true
	}
	return f.prefixes.MayContain(f.file.Hasher(f.policy.Secret).Sum64(prefix))
}

// Present reports whether there is a whole-key filter, and HasRanges whether there
// is a range filter.
func (f *Filters) Present() bool   { return f.keys.Size() > 0 }
func (f *Filters) HasRanges() bool { return f.ranges.Size() > 0 }

// The rest may be called before Load too.

// Prefetch starts loading what MayContain will read.
func (f *Filters) Prefetch(hash uint64) {
	if f.loaded.Load() {
		f.keys.Prefetch(hash)
	}
}

// Rate returns the predicted false-positive rate for whole keys.
func (f *Filters) Rate() float64 {
	switch due := f.due().KeyFilterBytes; {
	case f.loaded.Load():
		return f.keys.Rate()
	case due == 0:
		return 1
	case due < f.file.KeyFilterBytes:
		return filter.Rate(f.file.FilterKind, 8*float64(due)/float64(f.file.Keys))
	}
	return f.file.FilterRate
}

// Sizes returns the bytes of memory that the filters take once they are loaded.
func (f *Filters) Sizes() table.FilterSizes {
	if !f.loaded.Load() {
		return f.due()
	}
	return table.FilterSizes{KeyFilterBytes: f.keys.Size(), PrefixFilterBytes: f.prefixes.Size(), RangeFilterBytes: f.ranges.Size()}
}

// Size returns the sum of Sizes.
func (f *Filters) Size() int64 { return total(f.Sizes()) }

func (f *Filters) unref() {
	if f.refs.Add(-1) == 0 {
		f.free()
	}
}

func (f *Filters) free() {
	f.keys.Free()
	f.prefixes.Free()
	f.ranges.Free()
	f.keys, f.prefixes, f.ranges = table.Filter{}, table.Filter{}, table.RangeFilter{}
}
