package compare

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"os"
	"runtime"
	"runtime/pprof"
	"time"

	"github.com/tamisdb/tamis/bench/internal/dataset"
	"github.com/tamisdb/tamis/bench/internal/driver"
	"github.com/tamisdb/tamis/bench/internal/meter"
)

// TrialCommand is the argument with which the program must call RunTrial.
const TrialCommand = "trial"

// job is what a child process is asked to do: one round of one workload on one engine.
type job struct {
	Workload   string
	Dir        string
	Config     driver.Config
	Duration   time.Duration
	Round      int
	CPUProfile string
}

// Sample is what one trial measured. Figures are per operation, and an operation
// is one key, but the percentiles of batched calls are per call.
type Sample struct {
	Ops        int64        `json:"operations"`
	PerSecond  meter.Figure `json:"per_second"`
	P50        meter.Figure `json:"p50_ns"`
	P99        meter.Figure `json:"p99_ns"`
	P999       meter.Figure `json:"p999_ns"`
	Allocs     meter.Figure `json:"allocations"` // of the whole process
	Reads      meter.Figure `json:"reads"`
	WriteAmp   meter.Figure `json:"write_amplification"`
	Stalls     meter.Figure `json:"stalls"`
	WriterRate meter.Figure `json:"writer_per_second"` // of a writer beside the measured reader
	DiskBytes  meter.Figure `json:"disk_bytes"`
	IdleMemory meter.Figure `json:"idle_memory_bytes"` // before the store was opened
	PeakMemory meter.Figure `json:"peak_memory_bytes"`
	Shape      driver.Shape `json:"tree"`
	Retries    meter.Figure `json:"retries"` // of a transaction

	Content *ContentSample `json:"content_store,omitempty"`
}

// trial is a job under way, in a process of its own.
type trial struct {
	job
	ctx      context.Context
	cold     bool
	store    driver.Store
	keys     *dataset.Generated
	client   *driver.Client // the first of clients
	clients  []*driver.Client
	openTime time.Duration
	sample   Sample
}

// RunTrial reads a job from in, does it, and writes its Sample to out.
func RunTrial(ctx context.Context, in io.Reader, out io.Writer) error {
	t := &trial{ctx: ctx}
	if err := json.NewDecoder(in).Decode(&t.job); err != nil {
		return err
	}
	found, err := selectWorkloads([]string{t.Workload})
	if err != nil {
		return err
	}
	if err := t.run(found[0]); err != nil {
		return err
	}
	return json.NewEncoder(out).Encode(t.sample)
}

func (t *trial) run(w workload) (err error) {
	none := meter.Missing()
	t.sample = Sample{Allocs: none, Reads: none, WriteAmp: none, Stalls: none, WriterRate: none, Retries: none, IdleMemory: meter.PeakMemory()}
	t.keys, t.cold = dataset.Generate(t.Config.Keys, w.data.order(), t.Config.Seed), w.has(cold)
	if err := t.open(); err != nil {
		return err
	}
	if err = w.run(t); err == nil {
		t.sample.PeakMemory = meter.PeakMemory()
		t.sample.Shape, err = t.store.Shape()
	}
	if err := errors.Join(err, t.close()); err != nil {
		return err
	}
	size, err := driver.DiskBytes(t.Dir)
	t.sample.DiskBytes = meter.Figure(size)
	return err
}

func (t *trial) open() (err error) {
	start := time.Now()
	if t.store, err = driver.Open(t.ctx, t.Dir, t.Config); err != nil {
		return err
	}
	t.openTime = time.Since(start)
	t.client = t.newClient()
	return nil
}

func (t *trial) close() (err error) {
	if t.store == nil {
		return nil
	}
	for _, c := range t.clients {
		err = errors.Join(err, c.Close())
	}
	err = errors.Join(err, t.store.Close())
	t.store, t.client, t.clients = nil, nil, nil
	return err
}

func (t *trial) reopen() error {
	if err := t.close(); err != nil {
		return err
	}
	return t.open()
}

func (t *trial) newClient() *driver.Client {
	c := driver.NewClient(t.store, t.keys, t.Config.ValueBytes)
	t.clients = append(t.clients, c)
	return c
}

// allCores stands for as many workers as there are cores.
const allCores = 0

// workers returns n operations, each with a client of its own.
func (t *trial) workers(n int, op func(*driver.Client) meter.Op) []meter.Op {
	if n == allCores {
		n = runtime.GOMAXPROCS(0)
	}
	ops := make([]meter.Op, n)
	for i := range ops {
		ops[i] = op(t.newClient())
	}
	return ops
}

// measure records what work took, counted and allocated. Each of its operations
// handles keysPerOp keys.
func (t *trial) measure(keysPerOp int64, work func() (meter.Timing, error)) (meter.Timing, error) {
	if t.CPUProfile != "" {
		f, err := os.Create(t.CPUProfile)
		if err != nil {
			return meter.Timing{}, err
		}
		defer f.Close()
		if err := pprof.StartCPUProfile(f); err != nil {
			return meter.Timing{}, err
		}
		defer pprof.StopCPUProfile()
	}
	var before, after runtime.MemStats
	countersBefore := t.store.Counters()
	runtime.ReadMemStats(&before)
	timing, err := work()
	runtime.ReadMemStats(&after)
	var counted driver.Counters
	counted.Add(countersBefore, t.store.Counters())

	s := &t.sample
	s.Ops = timing.Ops * keysPerOp
	keys := meter.Figure(s.Ops)
	s.PerSecond = keys / meter.Figure(timing.Elapsed.Seconds())
	s.Allocs = meter.Figure(after.Mallocs-before.Mallocs) / keys
	s.Reads, s.Stalls = counted.Reads/keys, counted.Stalls
	s.WriteAmp = counted.BytesWritten / (keys * meter.Figure(dataset.KeyBytes+t.Config.ValueBytes))
	if s.WriteAmp == 0 && !counted.Reads.Known() {
		s.WriteAmp = meter.Missing() // without a device, the kernel counts no writes
	}
	t.setPercentiles(timing)
	return timing, err
}

func (t *trial) setPercentiles(timing meter.Timing) {
	t.sample.P50, t.sample.P99, t.sample.P999 = timing.Percentile(50), timing.Percentile(99), timing.Percentile(99.9)
}

// warmUp fills the cache and loads the indexes.
func (t *trial) warmUp() error {
	_, err := meter.Loop{First: t.firstOp(0), Limit: t.Config.FillLookups()}.Run(t.ctx, t.client.RandomHit)
	// The last lookup would pin the tree that it saw.
	return errors.Join(err, t.client.Close())
}

// firstOp keeps the passes of all rounds from asking for the same keys.
func (t *trial) firstOp(pass int64) int64 { return (int64(t.Round)*4 + pass) << 32 }

// steady measures operations that can go on for ever: once to reach their steady
// state, once bare for the throughput, and once with a clock for the percentiles.
func (t *trial) steady(keysPerOp int64, ops ...meter.Op) error {
	pass := func(loop meter.Loop) (meter.Timing, error) {
		if t.cold {
			return loop.RunCold(t.ctx, t.Dir, ops[0])
		}
		return loop.Run(t.ctx, ops...)
	}
	if err := t.warmUp(); err != nil {
		return err
	}
	// Bounded by time, this pass would leave the slower engine the colder.
	first := meter.Loop{First: t.firstOp(1), Limit: max(1, t.Config.WarmUpLookups()/keysPerOp)}
	if t.cold {
		first.Box = t.Duration / 4
	}
	if _, err := pass(first); err != nil {
		return err
	}
	_, err := t.measure(keysPerOp, func() (meter.Timing, error) { return pass(meter.Loop{First: t.firstOp(2), Box: t.Duration}) })
	if err != nil {
		return err
	}
	timed, err := pass(meter.Loop{First: t.firstOp(3), Box: t.Duration / 3, TimeEvery: 1})
	t.setPercentiles(timed)
	t.sample.WriteAmp = meter.Missing()
	if t.cold {
		t.sample.Allocs = meter.Missing() // evicting allocates too
	}
	return err
}
