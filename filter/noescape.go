package filter

import "unsafe"

// noEscape returns b, hidden from escape analysis. The assembly of package
// siphash keeps no reference to its input but does not declare so, which would
// move every caller's key to the heap: one allocation per query, keyed or not.
//
//go:nosplit
func noEscape(b []byte) []byte {
	address := uintptr(unsafe.Pointer(unsafe.SliceData(b)))
	return unsafe.Slice(*(**byte)(unsafe.Pointer(&address)), len(b))
}
