package engine

import (
	"bufio"
	"bytes"
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"strconv"
	"sync/atomic"
	"testing"
	"time"
)

var killCount = flag.Int("kill.count", 0, "how many times the kill test kills a writer")

// The child process learns its directory and its seed from these.
const victimDirVar, victimSeedVar = "TAMIS_VICTIM_DIR", "TAMIS_VICTIM_SEED"

// nthWrite makes write n of an endless sequence, to a state and to a batch.
// Each also stores n under key 0.
func nthWrite(t *testing.T, n int, s *simState, b *Batch) {
	r := rand.New(rand.NewPCG(uint64(n), 9))
	s[0] = strconv.Itoa(n)
	must(t, b.Put(simKey(0), []byte(s[0])))
	for range 1 + r.IntN(3) {
		if i := 1 + r.IntN(simKeys-1); r.IntN(4) > 0 {
			s[i] = fmt.Sprint(n, string(valueOf(n, pick(r, 10, 200, 200, 5000))))
			must(t, b.Put(simKey(i), []byte(s[i])))
		} else if s[i] = ""; r.IntN(10) > 0 {
			must(t, b.Delete(simKey(i)))
		} else {
			clear(s[i:])
			must(t, b.DeleteRange(simKey(i), nil))
		}
	}
}

func writesIn(s simState) int {
	n, _ := strconv.Atoi(s[0]) // an empty store has had none
	return n
}

// writeUntilKilled prints 0 before it opens the store, and then the number of
// each write that must survive it.
func writeUntilKilled(t *testing.T, dir string) {
	seed, err := strconv.ParseUint(os.Getenv(victimSeedVar), 10, 64)
	must(t, err)
	r := rand.New(rand.NewPCG(seed, 0))
	opts := tinyOptions(r)
	opts.MemtableBytes *= 8
	fmt.Println(0)
	db, err := Open(dir, &opts)
	must(t, err)
	s, err := readState(db)
	must(t, err)
	for n := writesIn(s) + 1; ; n++ {
		b := db.NewBatch()
		nthWrite(t, n, &s, b)
		must(t, b.Commit())
		switch choice := r.IntN(200); {
		case choice == 0:
			must(t, db.Close())
			db, err = Open(dir, &opts)
			must(t, err)
		case choice < 10:
			must(t, db.Sync())
		case opts.Durability == Buffered:
			continue
		}
		_, err := fmt.Println(n) // which fails if the parent has gone
		must(t, err)
	}
}

func TestKilledProcessLosesNoAcknowledgedWrite(t *testing.T) {
	if dir := os.Getenv(victimDirVar); dir != "" {
		writeUntilKilled(t, dir)
	}
	name := t.Name()
	var refreshes atomic.Int64
	perStore := sized(min(*killCount, 50), 10, 2)
	kills, stores := eachSeed(t, "kill.count", sized(*killCount, 20, 2), func(t *testing.T, seed int) int {
		dir, r := t.TempDir(), rand.New(rand.NewPCG(uint64(seed), 0))
		var want simState
		follower := &killFollower{T: t, dir: dir}
		defer func() { refreshes.Add(follower.refreshes) }()
		for range perStore {
			acknowledged := runAndKill(t, name, dir, r, follower.check)
			follower.check(acknowledged)
			// Read-only, so that the next victim has to recover, and may die at it.
			db, err := Open(dir, &Options{ReadOnly: true, CacheBytes: 1})
			if errors.Is(err, ErrNoStore) && max(acknowledged, writesIn(want)) == 0 {
				continue
			}
			must(t, err)
			got, err := readState(db)
			for b := db.NewBatch(); writesIn(want) < max(acknowledged, writesIn(got)); b.Reset() {
				nthWrite(t, writesIn(want)+1, &want, b)
			}
			if must(t, errors.Join(err, db.Close())); got != want {
				t.Fatalf("write %d was acknowledged; the store holds\n%v\nwant\n%v", acknowledged, got, want)
			}
		}
		return perStore
	})
	t.Logf("%d kills on %d stores, and %d refreshes of their followers", kills, stores, refreshes.Load())
}

// A killFollower stays open while the writers of its store come and die.
type killFollower struct {
	*testing.T
	dir       string
	db        *DB
	seen      simState
	refreshes int64
}

func (f *killFollower) check(acknowledged int) {
	if f.db == nil && acknowledged == 0 { // there may be no store yet
		return
	} else if f.db == nil {
		f.db = openAt(f, f.dir, Options{Follow: true, CacheBytes: 1, MemtableBytes: 16 << 10})
	}
	must(f, f.db.Refresh())
	f.refreshes++
	got, err := readState(f.db)
	must(f, err)
	for writesIn(f.seen) < max(acknowledged, writesIn(got)) {
		nthWrite(f.T, writesIn(f.seen)+1, &f.seen, new(Batch))
	}
	if got != f.seen {
		f.Fatalf("write %d was acknowledged; the follower holds\n%v\nwant\n%v", acknowledged, got, f.seen)
	}
}

// runAndKill returns the last write that the victim acknowledged. While that lives, it
// calls watch with some of the earlier ones.
func runAndKill(t *testing.T, test, dir string, r *rand.Rand, watch func(acknowledged int)) (acknowledged int) {
	cmd := exec.Command(os.Args[0], "-test.run=^"+test+"$")
	cmd.Env = append(os.Environ(), victimDirVar+"="+dir, fmt.Sprint(victimSeedVar, "=", r.Uint64()))
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	stdout, err := cmd.StdoutPipe()
	must(t, errors.Join(err, cmd.Start()))
	defer func() { _ = cmd.Process.Kill() }() // in case the test fails first

	// It dies a moment after one of its lines. After the first, it is recovering.
	fatalLine, delay := pick(r, 0, r.IntN(10), r.IntN(100)), time.Duration(r.IntN(3000))*time.Microsecond
	output := bufio.NewReader(stdout)
	lines, complaint := 0, ""
	for ; complaint == ""; lines++ {
		line, err := output.ReadString('\n')
		if err != nil {
			break
		}
		if acknowledged, err = strconv.Atoi(line[:len(line)-1]); err != nil {
			complaint = line
		} else if lines == fatalLine {
			time.Sleep(delay)
			must(t, cmd.Process.Kill())
		} else if lines < fatalLine && lines%4 == 1 {
			watch(acknowledged)
		}
	}
	rest, _ := io.ReadAll(output) // only for the message
	if err := cmd.Wait(); lines <= fatalLine || complaint != "" || stderr.Len() > 0 {
		t.Fatalf("the writer died by itself: %v\n%s%s%s", err, complaint, rest, &stderr)
	}
	return acknowledged
}
