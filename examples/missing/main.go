// Missing prints the lines whose digests the store in DIR lacks: the question
// that a backup or a build cache asks before it uploads. With -add it records
// the digests instead.
//
//	sha256sum filter/*.go | go run ./examples/missing -add digests
//	sha256sum */*.go | go run ./examples/missing digests
//
// A line starts with a digest of 32 to 128 hexadecimal digits, and blank lines
// are skipped. CRLF and a byte-order mark are heeded. The exit status is 0 if
// nothing is missing, 1 if something is, and 2 for an error.
package main

import (
	"bytes"
	"encoding/hex"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"os"

	"github.com/tamisdb/tamis/engine"
	"github.com/tamisdb/tamis/examples/internal/lines"
)

func main() {
	log.SetFlags(0)
	adding := flag.Bool("add", false, "record the digests, and create the store if need be")
	flag.Usage = func() {
		log.Print("usage: missing [-add] DIR < DIGESTS")
		flag.PrintDefaults()
	}
	if flag.Parse(); flag.NArg() != 1 {
		flag.Usage()
		os.Exit(2)
	}
	var missing int
	var err error
	if *adding {
		err = add(flag.Arg(0), os.Stdin)
	} else {
		missing, err = check(flag.Arg(0), os.Stdin, os.Stdout)
	}
	if err != nil {
		log.Print("missing: ", err)
		os.Exit(2)
	}
	os.Exit(min(missing, 1))
}

// check writes the lines whose digests are missing, and counts them.
func check(dir string, in io.Reader, out io.Writer) (count int, err error) {
	// Read-only, a mistyped DIR is an error and not an empty store that lacks everything.
	db, err := engine.Open(dir, &engine.Options{ReadOnly: true})
	if errors.Is(err, engine.ErrNoStore) {
		return 0, fmt.Errorf("%w; -add makes a store", err)
	} else if err != nil {
		return 0, err
	}
	err = readDigests(in, func(digests, texts [][]byte) error {
		present, err := db.HasMany(digests)
		if err != nil {
			return err
		}
		var missing [][]byte
		for i, text := range texts {
			if !present[i] {
				missing = append(missing, text)
			}
		}
		count += len(missing)
		return lines.Write(out, missing)
	})
	return count, errors.Join(err, db.Close())
}

func add(dir string, in io.Reader) error {
	db, err := engine.Open(dir, &engine.Options{Durability: engine.Buffered}) // Close makes it durable
	if err != nil {
		return err
	}
	err = readDigests(in, func(digests, _ [][]byte) error {
		items := make([]engine.Item, len(digests))
		for i, digest := range digests {
			items[i].Key = digest
		}
		_, err := db.PutManyIfAbsent(items)
		return err
	})
	return errors.Join(err, db.Close())
}

// readDigests passes on batches of digests with the lines that they came from,
// up to the first bad line.
func readDigests(in io.Reader, use func(digests, texts [][]byte) error) error {
	var number int
	return lines.Read(in, func(batch [][]byte) error {
		var digests, texts [][]byte
		for _, text := range batch {
			number++
			field := bytes.TrimSpace(text)
			if len(field) == 0 {
				continue
			}
			if bytes.ContainsRune(field, '\r') {
				// The digests after the CR would pass for a file's name, and never be checked.
				return errors.Join(use(digests, texts), fmt.Errorf("line %d: it holds a CR; lines must end in LF or CRLF", number))
			}
			if end := bytes.IndexAny(field, " \t"); end >= 0 {
				field = field[:end]
			}
			// sha256sum starts a line with a backslash if it escaped the file's name.
			digest, err := hex.AppendDecode(nil, bytes.TrimPrefix(field, []byte(`\`)))
			if err != nil || len(digest) < 16 || len(digest) > 64 {
				bad := fmt.Errorf("line %d: %.40q is not a digest; start each line with 32 to 128 hexadecimal digits", number, field)
				return errors.Join(use(digests, texts), bad)
			}
			digests, texts = append(digests, digest), append(texts, text)
		}
		return use(digests, texts)
	})
}
