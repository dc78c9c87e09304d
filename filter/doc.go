// Package filter answers "is this key in the set?" from a few bits per key.
// "No" is certain. "Maybe" is wrong for a small, known share of absent keys,
// so it always needs an exact check behind it.
//
// This package has the filters for a set that is known in full: a [Builder]
// takes the keys and writes an encoding, and [Load] probes that encoding in
// place. See [Kind] for the choice among blocked Bloom, ribbon and binary fuse.
// Sets that change are served by the sub-packages:
//
//	classic    add, also concurrently; union
//	scalable   add, without knowing how many
//	counting   add, delete, merge
//	cuckoo     add and delete in less space, up to a fixed capacity
//	quotient   add, delete, merge, grow
//	hll        not a filter: how many distinct keys
//	countmin   not a filter: how often each key
//	sizing     items, bits, probes and rate from one another
//
// They share the [Hasher] and the errors of this package. Every method that
// takes a key has a twin that takes its hash, so that one hash can serve many
// filters. No query allocates, given room for its answers. Encodings are
// checksummed, and the same on every platform.
package filter
