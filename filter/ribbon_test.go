package filter

import (
	"math"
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
