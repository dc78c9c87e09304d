package wal

import (
	"io"

	"github.com/tamisdb/tamis/internal/store/batch"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/wire"
)

// frameBytes is about the size of an Encoder's frames. One could not hold 4 GiB.
const frameBytes = 1 << 20

// Encoder writes one file of a log that is made all at once, as for a copy of a store.
// The writes are numbered afresh, and lose their grouping. The Encoders of the two
// files must be given the same writes, and each keeps those of its sort.
type Encoder struct {
	W      io.Writer
	Number uint64
	Values bool   // it is the value file
	Seq    uint64 // the first write follows this one

	frame  []byte
	count  uint64 // of the writes in it
	offset int64

	afterOther bool // the write before the frame is in the other file
}

// Add appends a write, whatever its size. The value of a PutLarge is packed.
func (e *Encoder) Add(op *entry.Entry) error {
	if (op.Kind == entry.PutLarge) != e.Values {
		err := e.flush()
		e.Seq, e.afterOther = e.Seq+1, true
		return err
	}
	if e.count++; e.count == 1 {
		e.frame = append(e.frame[:0], zeros[:headerBytes]...)
	}
	if e.frame = batch.Append(e.frame, op.Kind, op.Key, op.Value, op.Expires); len(e.frame) < frameBytes {
		return nil
	}
	return e.flush()
}

// Finish ends the file with a frame that says that all the writes are durable, so that
// damage to the last of them does not pass for a torn tail.
func (e *Encoder) Finish() error {
	if err := e.flush(); err != nil {
		return err
	}
	e.frame = append(e.frame[:0], zeros[:headerBytes]...)
	return e.write(synced)
}

func (e *Encoder) flush() error {
	if e.count == 0 {
		return nil
	}
	return e.write(barrier)
}

func (e *Encoder) write(kind byte) error {
	payload := e.frame[headerBytes:]
	f := frame{kind: kind, afterLarge: e.afterOther, firstSeq: e.Seq + 1}
	if e.Values {
		f.afterLarge = !e.afterOther && e.offset > 0
	}
	f.fillHeader(e.frame, e.Number, e.offset, len(payload), wire.Checksum(0, payload))
	e.Seq, e.count, e.offset, e.afterOther = e.Seq+e.count, 0, e.offset+int64(len(e.frame)), false
	_, err := e.W.Write(e.frame)
	return err
}
