package vfs

const pageBytes = 4096

// Forgiving is a file system on which the pages that the device cannot read are
// zeros. Checksums then tell what is lost, and the rest can be salvaged.
type Forgiving struct{ FS }

type forgivingFile struct{ File }

func (f Forgiving) Open(path string) (File, error) {
	file, err := f.FS.Open(path)
	if err != nil {
		return nil, err
	}
	return forgivingFile{file}, nil
}

func (f forgivingFile) ReadAt(b []byte, offset int64) (int, error) {
	if n, err := f.File.ReadAt(b, offset); !IsUnreadable(err) {
		return n, err
	}
	for done := 0; done < len(b); {
		at := offset + int64(done)
		page := b[done:min(len(b), done+int(pageBytes-at%pageBytes))]
		if n, err := f.File.ReadAt(page, at); IsUnreadable(err) {
			clear(page)
		} else if err != nil {
			return done + n, err
		}
		done += len(page)
	}
	return len(b), nil
}
