// Package engine is Tamis: an embedded, ordered key-value store whose lookups
// for absent keys almost never touch the disk.
//
// Keys and values are byte strings, and keys sort as bytes. Empty keys and
// values are ordinary. No call keeps or changes a slice that it was given. A
// [DB] and its snapshots are safe for concurrent use; a [Batch], a [Tx] or an
// [Iterator] belongs to one goroutine at a time.
//
// One process at a time writes to a store, and others may follow it: see
// [Options]. There is no custom key order.
package engine
