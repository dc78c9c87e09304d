//go:build unix

package vfs

import "golang.org/x/sys/unix"

func (f osFile) Map(size int) (data []byte, err error) {
	err = control(f.File, "map", func(fd int) (err error) {
		data, err = unix.Mmap(fd, 0, size, unix.PROT_READ, unix.MAP_SHARED)
		return err
	})
	if err == nil {
		adviseRandomMap(data)
	}
	return data, err
}

// Advice that is refused costs speed and nothing else.
func adviseRandomMap(data []byte) { _ = unix.Madvise(data, unix.MADV_RANDOM) }

// Munmap fails only for a slice that Mmap did not return.
func unmap(data []byte) { _ = unix.Munmap(data) }
