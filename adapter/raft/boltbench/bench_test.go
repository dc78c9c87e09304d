// Package boltbench runs raft's own benchmarks on the Tamis log store and on
// raft-boltdb. From the root of the repository:
//
//	go test -C adapter/raft/boltbench -bench . -benchtime 2000x -count 5
//
// Every store syncs each write. They are made under TMPDIR, which should be on
// the disk that you care about.
package boltbench

import (
	"io"
	"path/filepath"
	"testing"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	raftbench "github.com/hashicorp/raft/bench"
	"go.etcd.io/bbolt"

	tamisraft "github.com/tamisdb/tamis/adapter/raft"
)

type store interface {
	raft.LogStore
	raft.StableStore
	io.Closer
}

var contenders = []struct {
	name string
	open func(path string) (store, error)
}{
	{"tamis", func(path string) (store, error) { return tamisraft.OpenLogStore(path, nil) }},
	{"boltdb", func(path string) (store, error) { return raftboltdb.NewBoltStore(path) }},
	// These options make bbolt's writes cheaper and lose no data, at the price of a slower start.
	{"boltdb-tuned", func(path string) (store, error) {
		tuned := &bbolt.Options{NoFreelistSync: true, FreelistType: bbolt.FreelistMapType}
		return raftboltdb.New(raftboltdb.Options{Path: path, BoltOptions: tuned})
	}},
}

// compare runs a benchmark of S, which is raft.LogStore or raft.StableStore, on a new store of each kind.
func compare[S any](b *testing.B, benchmark func(*testing.B, S)) {
	for _, c := range contenders {
		b.Run("store="+c.name, func(b *testing.B) {
			s, err := c.open(filepath.Join(b.TempDir(), "store"))
			if err != nil {
				b.Fatal(err)
			}
			b.ReportAllocs()
			b.ResetTimer()
			benchmark(b, s.(S))
			b.StopTimer()
			if err := s.Close(); err != nil {
				b.Fatal(err)
			}
		})
	}
}

func BenchmarkFirstIndex(b *testing.B)  { compare(b, raftbench.FirstIndex) }
func BenchmarkLastIndex(b *testing.B)   { compare(b, raftbench.LastIndex) }
func BenchmarkGetLog(b *testing.B)      { compare(b, raftbench.GetLog) }
func BenchmarkStoreLog(b *testing.B)    { compare(b, raftbench.StoreLog) }
func BenchmarkStoreLogs(b *testing.B)   { compare(b, raftbench.StoreLogs) }
func BenchmarkDeleteRange(b *testing.B) { compare(b, raftbench.DeleteRange) }
func BenchmarkSet(b *testing.B)         { compare(b, raftbench.Set) }
func BenchmarkGet(b *testing.B)         { compare(b, raftbench.Get) }
func BenchmarkSetUint64(b *testing.B)   { compare(b, raftbench.SetUint64) }
func BenchmarkGetUint64(b *testing.B)   { compare(b, raftbench.GetUint64) }
