package simfs

// ActLikeWindows adds that system's rules: a rename cannot replace a file that is
// open, and a file that is open for writing can be neither moved nor removed.
// Those calls fail with EBUSY. Its rule that only a writer can sync a file always
// applies.
func (f *FS) ActLikeWindows() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.windows = true
}

func (f *FS) isOpen(n *node) bool {
	for open := range f.files {
		if open.node == n {
			return true
		}
	}
	return false
}
