package compaction_test

import (
	"fmt"
	"log"

	"github.com/tamisdb/tamis/compaction"
)

// A store describes its tree, asks for a job, and takes it one step at a time.
func Example() {
	table := func(lower, upper string, mib int64) compaction.Table {
		return compaction.Table{Lower: []byte(lower), Upper: []byte(upper), Bytes: mib << 20, Entries: mib * 10_000}
	}
	tree := &compaction.Tree{MemtableBytes: 8 << 20, Runs: []compaction.Run{
		{Tables: []compaction.Table{table("b", "d", 2), table("x", "z", 2)}},
		{Tables: []compaction.Table{table("a", "h", 8), table("h", "p", 8)}},
	}}

	// While writes pour in, 4 MiB are not worth rewriting 8 MiB for.
	job, err := compaction.Pick(tree, compaction.Situation{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("a job while busy:", job != nil)

	// Once they stop, it is worth it, to spare every lookup a run.
	if job, err = compaction.Pick(tree, compaction.Situation{Calm: true}); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("when calm: %s, runs %d to %d\n", job.Reason, job.First, job.Last)

	next := func() *compaction.Step {
		step, err := compaction.Next(tree, job)
		if err != nil {
			log.Fatal(err)
		}
		return step
	}

	// Nothing lies beneath [x, z), so that table moves down without being read.
	fmt.Printf("move %+v\n", next().Move)
	newer, older := &tree.Runs[0], &tree.Runs[1]
	newer.Tables, older.Tables = newer.Tables[:1], append(older.Tables, newer.Tables[1])

	// [b, d) is merged with the table beneath it. [h, p) is never touched.
	step := next()
	fmt.Printf("merge [%s, %s), reading %d MiB\n", step.Lower, step.Upper, step.Bytes>>20)
	older.Tables[0] = table("a", "h", 10)

	// That has emptied the newer run, so the job's runs have new indexes.
	tree.Runs = tree.Runs[1:]
	job.Last, job.Lower = 0, step.Upper
	fmt.Println("done:", next() == nil)

	// Output:
	// a job while busy: false
	// when calm: merge down, runs 0 to 1
	// move [{Run:0 Table:1}]
	// merge [a, h), reading 10 MiB
	// done: true
}
