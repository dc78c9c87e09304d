package filter

import (
	"bytes"
	"testing"
)

func shrink(t *testing.T, f *Filter, maxBytes int) *Filter {
	t.Helper()
	data, ok := f.AppendShrunk(nil, maxBytes)
	if !ok || len(data) > maxBytes || len(data) <= maxBytes-columnBytes {
		t.Fatalf("%v shrunk from %d to at most %d bytes: got %d, %v", f.Kind(), f.Size(), maxBytes, len(data), ok)
	}
	return load(t, data, f.hasher)
}

func TestShrunkFilterIsNearlyAsGoodAsOneBuiltSmall(t *testing.T) {
	if testing.Short() {
		t.Skip("makes millions of queries")
	}
	hashes, absent := randomHashes(30_000, 1), randomHashes(100_000, 2)
	for kind, factor := range []float64{KindBloom: 1.35, KindRibbon: 1.02, KindFuse: 1.02} {
		for _, bits := range []float64{5, 10, 20, 24} {
			full := build(t, Options{Kind: Kind(kind), BitsPerKey: bits}, hashes)
			for _, share := range []float64{0.97, 0.75, 0.6, 0.5, 0.25} {
				f := shrink(t, full, int(share*float64(full.Size())))
				requireAll(t, f, hashes)
				requireRate(t, f, absent, 0.05)
				if built := build(t, Options{Kind: Kind(kind), BitsPerKey: share * bits}, hashes); f.Rate() > factor*built.Rate() {
					t.Errorf("%v from %v to %v bits: rate %g, but %g when built so", f.Kind(), bits, share*bits, f.Rate(), built.Rate())
				}
			}
		}
	}
}

func TestShrinkingInStepsLosesNothing(t *testing.T) {
	for kind := range KindNone {
		for _, n := range []int{1, 100, 3000} {
			hashes := randomHashes(n, 1)
			full := build(t, Options{Kind: kind, Salt: 9, Hasher: KeyedHasher([16]byte{1})}, hashes)
			f, size := full, full.Size()
			for ; ; size -= 1 + size/30 {
				if _, ok := f.AppendShrunk(nil, size); !ok {
					break
				}
				smaller := shrink(t, f, size)
				requireAll(t, smaller, hashes)
				for _, h := range hashes {
					smaller.Prefetch(h)
				}
				if !bytes.Equal(smaller.data, shrink(t, full, size).data) || smaller.Rate() < f.Rate() || smaller.Rate() > 1 {
					t.Fatalf("%v of %d keys: %d bytes reached in steps differ from one step", kind, n, size)
				}
				f = smaller
			}
			if size > 120 {
				t.Errorf("%v of %d keys does not shrink to %d bytes", kind, n, size)
			}
		}
	}
}

func TestShrinkingCopiesWhatFitsAndRefusesWhatCannot(t *testing.T) {
	for kind := range KindNone + 1 {
		f := build(t, Options{Kind: kind}, randomHashes(1000, 1))
		if out, ok := f.AppendShrunk([]byte("x"), 1<<30); !ok || !bytes.Equal(out[1:], f.data) {
			t.Errorf("%v was not copied", kind)
		}
		for _, size := range []int{-1, 0, commonTail - 1} {
			if out, ok := f.AppendShrunk([]byte("x"), size); ok || string(out) != "x" {
				t.Errorf("%v in %d bytes: got %q, %v", kind, size, out, ok)
			}
		}
	}
}
