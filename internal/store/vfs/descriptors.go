package vfs

import (
	"sync"
	"time"
)

// Descriptors is the supply of open files that all stores of a process draw on.
// Most are held by pools for tables that could as well be opened again later, so
// whoever finds none left takes one from there. The zero value has no limit.
type Descriptors struct {
	// Limit, if set, returns how many files the process may have open.
	Limit func() int
	// patience is how many times Retry waits a millisecond when no pool has a file
	// to close. Another goroutine may hold the last descriptor for a moment.
	patience int

	mu     sync.Mutex    // guards the fields below; taken after a pool's lock
	pools  map[*Pool]int // the open files of each pool that has any
	shared int           // their sum over the pools that have the default limit
}

// Retry calls open, and again as long as it fails for lack of descriptors and a
// pool can spare one.
func (d *Descriptors) Retry(open func() error) error {
	for waits := 0; ; {
		err := open()
		if !isOutOfDescriptors(err) {
			return err
		}
		if pool := d.fullest(false); pool != nil {
			pool.shrink(0)
		} else if waits++; waits <= d.patience {
			time.Sleep(time.Millisecond)
		} else {
			return err
		}
	}
}

// makeRoom keeps the pools that have the default limit to a quarter of the
// descriptors between them, which leaves the rest to the program.
func (d *Descriptors) makeRoom() {
	if d.Limit == nil {
		return
	}
	for share := max(d.Limit()/4, 1); ; {
		d.mu.Lock()
		full := d.shared >= share
		d.mu.Unlock()
		if !full {
			return
		}
		if pool := d.fullest(true); pool != nil {
			pool.shrink(0)
		}
	}
}

// fullest returns the pool with the most open files, or nil if none has any.
func (d *Descriptors) fullest(onlySharing bool) (fullest *Pool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	most := 0
	for pool, open := range d.pools {
		if open > most && (pool.shares || !onlySharing) {
			fullest, most = pool, open
		}
	}
	return fullest
}

// count records that a pool has opened or closed files.
func (d *Descriptors) count(p *Pool, change int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.pools == nil {
		d.pools = map[*Pool]int{}
	}
	if d.pools[p] += change; d.pools[p] == 0 {
		delete(d.pools, p)
	}
	if p.shares {
		d.shared += change
	}
}
