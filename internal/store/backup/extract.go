package backup

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"maps"
	"math"
	"slices"

	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/vfs"
)

// These bound the memory that a stream can ask for. A manifest holds two keys of each
// table, so it may be larger by as much as the files are, up to its own maximum.
const (
	maxFiles           = 1 << 20
	spareManifestBytes = 16 << 20
	maxManifestBytes   = 256 << 20
)

func manifestLimit(fileBytes int64) int64 { return min(spareManifestBytes+fileBytes, maxManifestBytes) }

// File is a numbered file of a store.
type File struct {
	Number uint64
	Ext    string
}

// Extract reads a whole stream, and writes and syncs each of its files where place
// says. It returns the manifest, which it does not write, once it knows that the
// stream was sound and held just the files that the manifest names. After an error
// the caller removes what was placed.
func Extract(ctx context.Context, stream io.Reader, fsys vfs.FS, place func(File) string) (*manifest.State, error) {
	r := &reader{ctx: ctx, r: bufio.NewReader(stream)}
	err := r.readHeader()
	if err == nil {
		err = r.next()
	}
	sizes := map[File]int64{}
	for err == nil && r.kind == fileRecord {
		if len(r.payload) != 9 || int(r.payload[0]) >= len(kinds) {
			return nil, r.corrupt("a record names no file that a store can have")
		}
		file := File{binary.LittleEndian.Uint64(r.payload[1:]), kinds[r.payload[0]]}
		if _, again := sizes[file]; again || file.Number == 0 || file.Number >= 1<<50 {
			return nil, r.corrupt("a file comes twice, or has an impossible number")
		}
		if len(sizes) == maxFiles {
			return nil, r.corrupt("the stream has more files than a store can")
		}
		err = vfs.CreateWith(fsys, place(file), 0o666, func(w io.Writer) (err error) {
			sizes[file], err = r.copyData(w, math.MaxInt64)
			r.fileBytes += sizes[file]
			return err
		})
	}
	if err != nil {
		return nil, err
	}
	state, err := r.readManifest()
	if err == nil && !matches(state, sizes) {
		return nil, r.corrupt("the files are not those that the manifest names")
	}
	return state, err
}

// readManifest reads the end of the stream.
func (r *reader) readManifest() (*manifest.State, error) {
	if r.kind != manifestRecord {
		return nil, r.corrupt("a record is out of place")
	}
	var data bytes.Buffer
	if _, err := r.copyData(&data, manifestLimit(r.fileBytes)); err != nil {
		return nil, err
	}
	if r.kind != endRecord {
		return nil, r.corrupt("a record is out of place")
	}
	if _, err := r.r.ReadByte(); err == nil {
		return nil, r.corrupt("more data follows the end of the backup")
	} else if !errors.Is(err, io.EOF) {
		return nil, err
	}
	return manifest.Decode(data.Bytes(), Name)
}

func matches(state *manifest.State, sizes map[File]int64) bool {
	want := map[File]int64{}
	for _, t := range slices.Concat(state.Runs...) {
		want[File{t.Number, manifest.TableExt}] = t.Size
	}
	for _, f := range state.ValueFiles {
		want[File{f.Number, manifest.ValuesExt}] = f.Size
	}
	for _, f := range state.DeletedFiles {
		want[File{f.Number, manifest.DeletedExt}] = f.Size
	}
	for _, number := range state.Logs {
		log, values := File{number, manifest.LogExt}, File{number, manifest.ValuesExt}
		want[log], want[values] = sizes[log], sizes[values]
	}
	return !state.Format1 && maps.Equal(want, sizes)
}
