// Package engine is Tamis: an embedded, ordered key-value store whose lookups
// for absent keys almost never touch the disk.
//
// Keys and values are byte strings, and keys sort as bytes. Empty keys and
// values are ordinary. No call keeps or changes a slice that it was given. A
// [DB] and its snapshots are safe for concurrent use; a [Batch] or an [Iterator]
// belongs to one goroutine at a time.
//
// One process at a time writes to a store. There are no transactions beyond
// atomic batches and [DB.PutIfAbsent], and no custom key order.
package engine
