package osfs

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/spritely-nfs/spritely/vfs"
)

var direntBuffers = sync.Pool{New: func() any { return new([32 << 10]byte) }}

// lister reads a directory in batches.
type lister struct {
	dir *node
	fd  int
}

func newLister(dir *node) (*lister, error) {
	fd, err := dir.fs.host.open(dir.ref, unix.O_RDONLY|unix.O_DIRECTORY)
	return &lister{dir, fd}, err
}

func (l *lister) close() { closeFD(l.fd) }

// next appends more entries to batch, or returns io.EOF.
func (l *lister) next(batch []entry) ([]entry, error) {
	buf := direntBuffers.Get().(*[32 << 10]byte)
	defer direntBuffers.Put(buf)
	n, err := uninterrupted(func() (int, error) { return unix.Getdents(l.fd, buf[:]) })
	if n == 0 || errors.Is(err, unix.ENOENT) { // a removed directory is empty
		return nil, io.EOF
	}
	if err != nil {
		return nil, err
	}
	const lengthAt, typeAt, nameAt = 16, 18, 19 // in struct linux_dirent64
	for rest := buf[:n]; len(rest) > 0; {
		record := rest[:binary.NativeEndian.Uint16(rest[lengthAt:])]
		rest = rest[len(record):]
		name, _, _ := bytes.Cut(record[nameAt:], []byte{0})
		e := entry{string(name), binary.NativeEndian.Uint64(record), record[typeAt] == unix.DT_DIR}
		if e.name == "." || e.name == ".." {
			continue
		}
		if !l.trusts(record[typeAt]) {
			child, err := l.dir.child(e.name)
			switch {
			case err == nil:
				e.inode, e.isDir = child.attr.ID.Inode, child.attr.Type == vfs.Directory
				child.Close()
			case isAbsent(err):
				continue
			case !isBarred(err):
				return nil, err
			}
		} else if l.dir.fs.host.magic == unix.BTRFS_SUPER_MAGIC {
			e.inode |= l.dir.attr.ID.Inode >> volumeShift << volumeShift
		}
		batch = append(batch, e)
	}
	return batch, nil
}

// trusts reports whether an entry of this type is known to list its true inode number.
func (l *lister) trusts(kind byte) bool {
	switch l.dir.fs.host.magic {
	case unix.EXT4_SUPER_MAGIC, unix.XFS_SUPER_MAGIC, unix.TMPFS_MAGIC, unix.F2FS_SUPER_MAGIC:
		return kind != unix.DT_UNKNOWN
	case unix.BTRFS_SUPER_MAGIC:
		return kind != unix.DT_UNKNOWN && kind != unix.DT_DIR // which may be a subvolume
	}
	return false
}
