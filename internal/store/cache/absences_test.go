package cache

import (
	"fmt"
	"testing"
)

// All keys have one of a few hashes, so only the comparison of whole keys tells them apart.
func TestAbsencesNeverClaimAnotherKeyOrFile(t *testing.T) {
	c, err := New(64 << 10)
	if err != nil {
		t.Fatal(err)
	}
	defer c.Free()
	key := func(i int) []byte { return fmt.Appendf(nil, "k%0*d", i%40, i) }
	for i := 0; i < 20_000; i += 2 { // many times around the ring
		hash := uint64(i % 6)
		if c.Absences.Add(1, key(i), hash); !c.Absences.Has(1, key(i), hash) {
			t.Fatalf("key %d is forgotten at once", i)
		}
		if c.Absences.Has(1, key(i+1), hash) || c.Absences.Has(1, key(i)[1:], hash) || c.Absences.Has(2, key(i), hash) {
			t.Fatalf("after key %d, one that was never added is known to be absent", i)
		}
	}
}
