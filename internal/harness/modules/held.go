//go:build held

package modules

// This import is never compiled. It keeps go mod tidy from dropping a peer of
// the benchmark that no other file imports.
import _ "go.etcd.io/bbolt"
