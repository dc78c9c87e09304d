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
//	ranges     a fixed set again: whether any key lies in a range
//	hll        not a filter: how many distinct keys
//	countmin   not a filter: how often each key
//	anykind    load or describe an encoding, whichever package wrote it
//	sizing     items, bits, probes and rate from one another
//
// They share the [Hasher] and the errors of this package. Every method that
// takes a key has a twin that takes its hash, so that one hash can serve many
// filters. No query allocates, given room for its answers. Encodings are
// checksummed, and the same on every platform.
//
// # Saving and loading
//
// Every filter and sketch implements the binary and text interfaces of package
// encoding, and so can be a field of a value that goes through json, gob or
// xml. It is also an io.WriterTo and an io.ReaderFrom. All of these use the one
// encoding that Load reads; as text it is in base64.
//
// An encoding never holds the secret of a [KeyedHasher]. Decoding keeps the
// Hasher of the value that it replaces, so decode a keyed filter with Load, or
// into a filter that has the same secret. Anything else is [ErrWrongHasher].
package filter
