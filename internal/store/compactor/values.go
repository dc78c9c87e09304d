package compactor

import (
	"errors"

	"github.com/tamisdb/tamis/internal/fault"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/table"
	"github.com/tamisdb/tamis/internal/store/values"
)

// valueOutput is the part of an output that writes value files.
type valueOutput struct {
	relocate valueSet // values in these files are copied to new ones

	values      *values.Writer // nil between files
	stored, ref []byte
	moved       int64 // bytes written
	movedOut    int64 // those of them that were in tables before
	checked     int64 // moved, when the context was last looked at
}

// placeValue gives e a new reference if its value is large and in a table, or is in
// a file that is being emptied.
func (o *output) placeValue(e *entry.Entry) error {
	if e.Kind == entry.Put {
		return o.writeValue(e, func(w *values.Writer) (values.Ref, error) {
			ref, err := w.AddValue(e.Value, o.Table.Codec != table.Raw)
			o.movedOut += ref.Stored
			return ref, err
		})
	}
	if len(o.relocate) == 0 {
		return nil
	}
	ref := values.ParseRef(e.Value)
	file, err := o.Files.ValueFile(ref)
	if err != nil || !o.relocate[file] {
		return err
	}
	o.stored, err = file.AppendStored(o.stored[:0], ref)
	if errors.Is(err, fault.ErrCorrupt) {
		// The key keeps its reference, and its error. The other keys get their merge.
		if !file.Damaged.Swap(true) {
			o.OnDamage(err)
		}
		return nil
	} else if err != nil {
		return err
	}
	o.BytesRead.Add(ref.Stored)
	return o.writeValue(e, func(w *values.Writer) (values.Ref, error) { return w.Add(o.stored, ref) })
}

// writeValue has add write to the current value file, and makes e refer to that.
func (o *output) writeValue(e *entry.Entry, add func(*values.Writer) (values.Ref, error)) error {
	if o.values == nil {
		number, path := o.Files.NewPath(manifest.ValuesExt)
		file, err := o.Files.FS.Create(path, 0o666)
		if err != nil {
			return err
		}
		o.values, o.edit.NewValues = values.NewWriter(file, number), append(o.edit.NewValues, o.Files.OpenValues(number))
	}
	ref, err := add(o.values)
	if err != nil {
		return err
	}
	o.ref, o.moved = ref.Append(o.ref[:0]), o.moved+ref.Stored
	if e.Kind, e.Value = entry.Ref, o.ref; o.values.Size >= o.ValueFileBytes() {
		return o.finishValues()
	}
	return nil
}

func (o *output) finishValues() error {
	w := o.values
	if w == nil {
		return nil
	}
	o.values = nil
	o.edit.NewValues[len(o.edit.NewValues)-1].SetSize(w.Size)
	return w.Finish()
}
