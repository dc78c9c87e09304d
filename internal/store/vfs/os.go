package vfs

import (
	"errors"
	"io/fs"
	"os"
	"slices"
)

// OS is the real file system.
type OS struct {
	pinned *osDir // nil unless Pin made this value
}

var processDescriptors = Descriptors{Limit: descriptorLimit, patience: 10}

func (OS) Descriptors() *Descriptors { return &processDescriptors }

// A place is a path, and how to reach it.
type place struct {
	dir  *osDir // nil is the working directory
	name string // relative to dir
	path string // as the caller knows it
}

func (o OS) locate(path string) place {
	if o.pinned != nil {
		if name, ok := Within(o.pinned.path, path); ok {
			return place{o.pinned, name, path}
		}
	}
	return place{nil, path, path}
}

// open takes a descriptor from an idle table if there is no other.
func (p place) open(flag int, perm fs.FileMode) (f *os.File, err error) {
	err = processDescriptors.Retry(func() error {
		f, err = p.openOnce(flag, perm)
		return err
	})
	return f, err
}

type osFile struct {
	*os.File
	place place
}

func (f osFile) Size() (int64, error) {
	info, err := f.Stat()
	if err != nil {
		return 0, err
	}
	return info.Size(), nil
}

func (f osFile) origin() place { return f.place }

func (o OS) Create(path string, perm fs.FileMode) (File, error) {
	p := o.locate(path)
	f, err := p.open(os.O_WRONLY|os.O_CREATE|os.O_EXCL, perm)
	if err != nil {
		return nil, err
	}
	return osFile{f, p}, nil
}

func (o OS) Open(path string) (File, error) { return o.locate(path).openForReading() }
func (o OS) Remove(path string) error       { return o.locate(path).remove() }
func (o OS) Mkdir(path string) error        { return o.locate(path).mkdir() }
func (o OS) SyncDir(dir string) error       { return o.locate(dir).syncDir() }

func (o OS) Rename(oldPath, newPath string) error {
	return o.locate(oldPath).rename(o.locate(newPath))
}

// Link links to the file itself, never to a symbolic link that names it.
func (o OS) Link(file File, path string) error {
	source, ok := file.(interface{ origin() place })
	if !ok {
		return &fs.PathError{Op: "link", Path: path, Err: errors.ErrUnsupported}
	}
	return source.origin().link(o.locate(path))
}

func (o OS) SyncFile(path string) error {
	p := o.locate(path)
	f, err := p.open(openToSync, 0)
	if err != nil {
		return err
	}
	return errors.Join(osFile{f, p}.Sync(), f.Close())
}

func (o OS) List(dir string) ([]string, error) {
	f, err := o.locate(dir).open(openDirectory, 0)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	names, err := f.Readdirnames(0)
	if err != nil { // not every system says why a plain file cannot be listed
		if info, statErr := f.Stat(); statErr == nil && !info.IsDir() {
			err = pathError("list", dir, errNotDir)
		}
	}
	slices.Sort(names)
	return names, err
}

func (o OS) Pin(dir string) (FS, Anchor, error) {
	pinned, err := o.locate(dir).pin()
	if err != nil {
		return nil, nil, err
	}
	return OS{pinned}, pinned, nil
}
