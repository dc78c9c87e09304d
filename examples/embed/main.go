// Embed shows the first calls that a program makes on a store.
//
//	go run ./examples/embed [DIR]
//
// Without DIR it works in a temporary directory, which it removes.
package main

import (
	"errors"
	"fmt"
	"io"
	"log"
	"os"

	"github.com/tamisdb/tamis/engine"
)

func main() {
	log.SetFlags(0)
	if err := run(os.Args[1:], os.Stdout); err != nil {
		log.Print("embed: ", err)
		os.Exit(2)
	}
}

func run(args []string, out io.Writer) error {
	if len(args) == 1 && args[0] != "" && args[0][0] != '-' {
		return tour(args[0], out)
	}
	if len(args) > 0 {
		return errors.New("usage: embed [DIR]")
	}
	dir, err := os.MkdirTemp("", "tamis-embed-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	return tour(dir, out)
}

func tour(dir string, out io.Writer) (err error) {
	db, err := engine.Open(dir, nil)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, db.Close()) }()

	// With the default options, a write that has returned survives power loss.
	if err := db.Put([]byte("user/alice"), []byte("Lyon")); err != nil {
		return err
	}
	added, err := db.PutIfAbsent([]byte("user/bob"), []byte("Oslo"))
	if err != nil {
		return err
	}
	fmt.Fprintln(out, "bob is new:", added)

	for _, key := range []string{"user/alice", "user/carol"} {
		switch value, err := db.Get([]byte(key)); {
		case errors.Is(err, engine.ErrNotFound):
			fmt.Fprintf(out, "get %q: absent\n", key)
		case err != nil:
			return err
		default:
			fmt.Fprintf(out, "get %q: %q\n", key, value)
		}
	}

	for e, err := range db.Scan(&engine.IterOptions{Prefix: []byte("user/")}) {
		if err != nil {
			return err
		}
		fmt.Fprintf(out, "scan %q: %q\n", e.Key, e.Value)
	}
	return nil
}
