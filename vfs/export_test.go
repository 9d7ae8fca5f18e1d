package vfs

// SetLimits shrinks the limits of a backend made by FromFS.
func SetLimits(fsys FS, tableBytes, walkEntries int) {
	index := fsys.(*ioFS).index
	index.tableLimit, index.walkLimit = tableBytes, walkEntries
}

// Remembered counts the paths that a backend made by FromFS holds.
func Remembered(fsys FS) int {
	index := fsys.(*ioFS).index
	index.mu.Lock()
	defer index.mu.Unlock()
	return len(index.recent) + len(index.older)
}
