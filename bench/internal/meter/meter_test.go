package meter

import (
	"context"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"
)

func TestWorkersDoEachOperationOnce(t *testing.T) {
	done := make([]int, 1000)
	op := func(i int64) error { done[i-50]++; return nil }
	timing, err := Loop{First: 50, Limit: 1000, TimeEvery: 1}.Run(t.Context(), op, op, op)
	if err != nil || timing.Ops != 1000 || timing.Gapless != 1000 || timing.latency.TotalCount() != 1000 {
		t.Fatalf("%+v, %v", timing, err)
	}
	if slices.Min(done) != 1 || slices.Max(done) != 1 {
		t.Errorf("done: %v", done)
	}
}

func TestABareLoopTimesNoOperation(t *testing.T) {
	timing, _ := Loop{Limit: 10}.Run(t.Context(), func(int64) error { return nil })
	if timing.Percentile(50).Known() {
		t.Error("it has percentiles")
	}
}

func TestAnEndlessLoopStopsAtAnErrorOrWhenCancelled(t *testing.T) {
	wrong := errors.New("wrong")
	if _, err := (Loop{}).Run(t.Context(), func(int64) error { return wrong }); !errors.Is(err, wrong) {
		t.Errorf("got %v", err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	if _, err := (Loop{}).Run(ctx, func(int64) error { cancel(); return nil }); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestAMissingFigureIsNullAndNotZero(t *testing.T) {
	data, err := json.Marshal([]Figure{Missing(), 0, 1.5})
	if string(data) != "[null,0,1.5]" || err != nil {
		t.Fatalf("%s, %v", data, err)
	}
	var back []Figure
	if err := json.Unmarshal(data, &back); err != nil || back[0].Known() || back[1] != 0 || back[2] != 1.5 {
		t.Errorf("%v, %v", back, err)
	}
}

func TestMedianAndSpreadSkipMissingRounds(t *testing.T) {
	rounds, same := []Figure{12, Missing(), 7, 10}, func(f Figure) Figure { return f }
	if m, s := Median(rounds, same), Spread(rounds, same); m != 10 || s != 0.5 {
		t.Errorf("median %v, spread %v", m, s)
	}
	if Spread(rounds[:2], same).Known() {
		t.Error("one round has a spread")
	}
}

func TestColdReadsComeFromTheDeviceEveryTime(t *testing.T) {
	dir := t.TempDir()
	if err := CheckCold(dir); err != nil {
		t.Skip(err)
	}
	path := filepath.Join(dir, "data")
	const size, reads = 128 << 10, 10
	if err := os.WriteFile(path, make([]byte, size), 0o600); err != nil {
		t.Fatal(err)
	}
	before := ReadKernel()
	timing, err := Loop{Limit: reads}.RunCold(t.Context(), dir, func(int64) error {
		_, err := os.ReadFile(path)
		return err
	})
	// The kernel may decline to evict a page now and then.
	if got := ReadKernel().Sub(before).DeviceBytes; err != nil || timing.Ops != reads || got < reads*size/2 {
		t.Errorf("%d reads of %d bytes took %v from the device, %v", timing.Ops, size, got, err)
	}
}
