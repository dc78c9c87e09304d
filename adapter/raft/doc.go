// Package raft replicates a Tamis store with github.com/hashicorp/raft. It is
// tested with v1.7.2. Its name is that of the library, so import it under another:
//
//	import tamisraft "github.com/tamisdb/tamis/adapter/raft"
//
// A [LogStore] is both raft's log store and its stable store. A [StateMachine]
// is the replicated data, which each [Batch] changes on every server alike.
// Either is of use without the other. The program in examples/cluster joins them.
package raft
