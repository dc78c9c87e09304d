package backup

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"testing"

	"github.com/tamisdb/tamis/internal/fault"
	"github.com/tamisdb/tamis/internal/harness/simfs"
	"github.com/tamisdb/tamis/internal/store/manifest"
)

type record struct {
	kind    byte
	payload []byte
}

// sealed returns a stream of any records, with the right checksums.
func sealed(records ...record) []byte {
	var stream bytes.Buffer
	w, _ := NewWriter(&stream) // a buffer takes every write
	for _, r := range records {
		_ = w.record(r.kind, r.payload)
	}
	_ = w.w.Flush()
	return stream.Bytes()
}

// extract fails the test if a file gets a name that is not a store's, or is left open.
func extract(t *testing.T, stream io.Reader) (*manifest.State, error) {
	fsys := simfs.New()
	state, err := Extract(context.Background(), stream, fsys, func(f File) string { return manifest.Path("", f.Number, f.Ext) })
	for name := range fsys.Files("/") {
		if _, ext := manifest.ParseName(name); ext == "" {
			t.Errorf("a file is named %q", name)
		}
	}
	if fsys.Handles() > 0 || (state == nil) == (err == nil) {
		t.Errorf("%d files are open after %v, %v", fsys.Handles(), state, err)
	}
	return state, err
}

func TestMalformedStreamsWithSoundChecksumsAreRefused(t *testing.T) {
	file := func(kind, number byte) record { return record{fileRecord, []byte{kind, number, 0, 0, 0, 0, 0, 0, 0}} }
	end := func(state manifest.State) []record {
		state.NextFile = 10
		return []record{{manifestRecord, nil}, {dataRecord, state.Encode()}, {endRecord, nil}}
	}
	oneFile, data := end(manifest.State{ValueFiles: []manifest.File{{Number: 1, Size: 1}}}), record{dataRecord, []byte{0}}
	if _, err := extract(t, bytes.NewReader(sealed(append([]record{file(1, 1), data}, oneFile...)...))); err != nil {
		t.Fatal(err)
	}
	for name, records := range map[string][]record{
		"a path for a name":  append([]record{{fileRecord, []byte("../../outside")}}, oneFile...),
		"an unknown kind":    append([]record{file(9, 1), data}, oneFile...),
		"the number zero":    append([]record{file(1, 0), data}, oneFile...),
		"a huge number":      append([]record{{fileRecord, bytes.Repeat([]byte{1}, 9)}, data}, oneFile...),
		"a file twice":       append([]record{file(1, 1), data, file(1, 1), data}, oneFile...),
		"a file too many":    append([]record{file(1, 1), data, file(0, 2)}, oneFile...),
		"a file too long":    append([]record{file(1, 1), data, data}, oneFile...),
		"a missing file":     oneFile,
		"a missing log":      end(manifest.State{Logs: []uint64{1}}),
		"data of no file":    append([]record{data}, oneFile...),
		"no manifest":        {{endRecord, nil}},
		"an unknown record":  append([]record{{9, nil}}, end(manifest.State{})...),
		"more after the end": append(end(manifest.State{}), data),
	} {
		if _, err := extract(t, bytes.NewReader(sealed(records...))); !errors.Is(err, fault.ErrCorrupt) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestEndlessManifestIsRefusedEarly(t *testing.T) {
	r, out := io.Pipe()
	written := make(chan int)
	go func() {
		w, err := NewWriter(out)
		size, piece := 0, make([]byte, maxRecordBytes)
		for err = errors.Join(err, w.record(manifestRecord, nil)); err == nil; size += len(piece) {
			_, err = w.Write(piece)
		}
		written <- size
	}()
	_, err := extract(t, r)
	r.CloseWithError(err)
	if size := <-written; !errors.Is(err, fault.ErrCorrupt) || size > spareManifestBytes+4*maxRecordBytes {
		t.Errorf("got %v after %d bytes", err, size)
	}
}

func TestWriterRefusesWhatNoReaderWouldTake(t *testing.T) {
	w, err := NewWriter(io.Discard)
	if err == nil {
		err = w.Finish(&manifest.State{Runs: [][]manifest.Table{{{Summary: make([]byte, spareManifestBytes)}}}})
	}
	if !errors.Is(err, fault.ErrTooLarge) {
		t.Errorf("got %v", err)
	}
}

// The input is tried as a stream, and as records that are given the right checksums.
func FuzzExtract(f *testing.F) {
	fixture, err := os.ReadFile("../../../engine/testdata/backup1")
	if err != nil {
		f.Fatal(err)
	}
	f.Add(fixture)
	empty := (&manifest.State{NextFile: 2, Logs: []uint64{1}}).Encode()
	f.Add(append(append([]byte("\x01\x09\x03\x01\x00\x00\x00\x00\x00\x00\x00\x01\x09\x01\x01\x00\x00\x00\x00\x00\x00\x00\x02\x00\x03"), byte(len(empty))), append(empty, 4, 0)...))
	f.Fuzz(func(t *testing.T, data []byte) {
		var records []record
		for rest := data; len(rest) >= 2; {
			size := min(int(rest[1]), len(rest)-2)
			records, rest = append(records, record{rest[0], rest[2:][:size]}), rest[2+size:]
		}
		for _, stream := range [][]byte{data, sealed(records...)} {
			if _, err := extract(t, bytes.NewReader(stream)); err != nil && !errors.Is(err, fault.ErrCorrupt) && !errors.Is(err, fault.ErrNewerFormat) {
				t.Errorf("the error has no name: %v", err)
			}
		}
	})
}
