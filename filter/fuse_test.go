package filter

import (
	"testing"

	"github.com/FastFilter/xorfilter"
)

func TestFuseIsBuiltByTheLibrary(t *testing.T) {
	if f := build(t, Options{Kind: KindFuse}, randomHashes(5000, 1)); f.shape != shapeFuse {
		t.Error("the build fell back to Bloom: xorfilter no longer hashes as fuseSlots does")
	}
}

func TestFuseSurvivesAFailureOfTheLibrary(t *testing.T) {
	defer func(n int) { xorfilter.MaxIterations = n }(xorfilter.MaxIterations)
	xorfilter.MaxIterations = 0
	hashes := randomHashes(5000, 1)
	f := build(t, Options{Kind: KindFuse}, hashes)
	requireAll(t, f, hashes)
	if f.Kind() != KindFuse || f.Rate() > 0.011 {
		t.Errorf("got a %v filter with rate %v", f.Kind(), f.Rate())
	}
}
