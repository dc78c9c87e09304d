package filter

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/tamisdb/tamis/filter/internal/mix"
)

func TestRibbonIsNearTheInformationLimit(t *testing.T) {
	if testing.Short() {
		t.Skip("builds filters of a million keys in all")
	}
	for _, c := range []struct {
		keys, filters int
		space         float64 // on average, over log2(1/p)
	}{{30_000, 20, 1.016}, {200_000, 2, 1.011}} {
		var sum float64
		for salt := range uint64(c.filters) {
			f := build(t, Options{Kind: KindRibbon, Salt: salt}, randomHashes(c.keys+int(salt)*7, salt))
			if f.Rate() > 1.25/1024 {
				t.Errorf("%d keys at 10 bits: rate %g", f.Len(), f.Rate())
			}
			sum += 8 * float64(f.Size()) / float64(f.Len()) / -math.Log2(f.Rate())
		}
		if mean := sum / float64(c.filters); mean > c.space {
			t.Errorf("%d keys take %.4f times the limit", c.keys, mean)
		}
	}
}

// Keys that crowd the same rows in layer after layer outlast the layers.
func TestRibbonKeepsKeysThatNoLayerCanHold(t *testing.T) {
	const keys = minSolvedKeys
	var hashes []uint64
	for h := uint64(0); len(hashes) < keys; h++ {
		x, crowds := mix.Salted(h, mix.Seed(0)), true
		for range maxLayers {
			x, crowds = nextLayer(x), crowds && x>>63 == 0
		}
		if crowds {
			hashes = append(hashes, h)
		}
	}
	f := build(t, Options{Kind: KindRibbon}, hashes)
	if f.ribbon.buckets[maxLayers-1] == 0 {
		t.Fatalf("the keys fit in layers of %v buckets, so they test nothing", f.ribbon.buckets)
	}
	requireAll(t, f, hashes)
	requireRate(t, f, randomHashes(200_000, 2), 0)
}

func TestVectorAndPlainRibbonAgree(t *testing.T) {
	if !useAVX2 {
		t.Skip("only the plain code runs here")
	}
	present, absent := randomHashes(3000, 1), randomHashes(1000, 2)
	whole := build(t, Options{Kind: KindRibbon, BitsPerKey: maxColumns, Salt: 5}, present)
	r := rand.New(rand.NewPCG(1, 1))
	// Every width of a group, from none to the most, with wide groups among them.
	for size := whole.Size(); size > 100; size -= 97 {
		data, _ := whole.AppendShrunk(nil, size)
		f, err := Load(data, Hasher{})
		if err != nil {
			t.Fatal(err)
		}
		// Wrong bits make present keys fail in late columns too.
		for range size / 300 {
			data[r.Uint64N(f.cells.units()*columnBytes)] ^= 1
		}
		if size%3 == 0 { // keys then pass through every layer
			for i := range f.ribbon.codes {
				f.ribbon.codes[i] |= byte(r.Uint32() | r.Uint32())
			}
		}
		for _, h := range slices.Concat(present, absent) {
			if probeRibbonAVX2(f, h) != f.probeRibbon(mix.Salted(h, f.seed)) {
				t.Fatalf("in %d bytes, the two disagree on %#x", size, h)
			}
		}
	}
}

func TestRibbonEncodingLeavesRoomForTheVectorLoad(t *testing.T) {
	if commonTail < 3*columnBytes {
		t.Errorf("only %d bytes are sure to follow the last group", commonTail)
	}
}
