// Package raft keeps the log of github.com/hashicorp/raft in a Tamis store. It
// is tested with v1.7.2. Its name is that of the library, so import it under
// another:
//
//	import tamisraft "github.com/tamisdb/tamis/adapter/raft"
//
// A [LogStore] is both raft's log store and its stable store.
package raft
