package fusefs

import (
	"context"
	"path"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/spritely-nfs/spritely/internal/remote"
	"github.com/spritely-nfs/spritely/vfs"
)

// maxLabel is how much of a path is kept for messages.
const maxLabel = 256

// inode is an object that the kernel knows. The kernel bounds their number.
type inode struct {
	id      uint64
	handle  remote.Handle
	lookups uint64
	label   string // a path that it was found by
	parent  uint64 // the inode number of the directory that it was found in
	number  uint64
	files   map[*openFile]struct{}

	// What the kernel may have cached.
	attrUntil time.Time
	names     map[string]time.Time
	namesKept int // the size of names when it was last pruned
	pages
}

func (fs *fileSystem) newID() uint64 {
	fs.lastID++
	return fs.lastID
}

// rememberLocked counts one more reference of the kernel's to an object.
func (fs *fileSystem) rememberLocked(h remote.Handle, dir *inode, name string) *inode {
	in := fs.byHandle[h]
	if in == nil {
		in = &inode{id: fs.newID(), handle: h}
		fs.inodes[in.id], fs.byHandle[h] = in, in
	}
	if in.lookups++; dir != nil {
		in.label, in.parent = path.Join(dir.label, name), dir.number
		in.label = in.label[max(len(in.label)-maxLabel, 0):]
	}
	return in
}

func (fs *fileSystem) Forget(id, lookups uint64) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	in := fs.inodes[id]
	if in == nil || id == fuse.FUSE_ROOT_ID {
		return
	}
	if in.lookups -= min(lookups, in.lookups); in.lookups == 0 {
		delete(fs.inodes, id)
		delete(fs.byHandle, in.handle)
	}
}

func (fs *fileSystem) inode(id uint64) *inode {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	return fs.inodes[id]
}

// serve runs a call from the kernel on the object that it names, as its caller.
func (fs *fileSystem) serve(cancel <-chan struct{}, header *fuse.InHeader, op func(context.Context, *inode) error) fuse.Status {
	return fs.serveAs(fs.callerOf(header), cancel, header, op)
}

func (fs *fileSystem) serveAs(user *remote.User, cancel <-chan struct{}, header *fuse.InHeader, op func(context.Context, *inode) error) fuse.Status {
	in := fs.inode(header.NodeId)
	if in == nil {
		return fs.status(vfs.ErrStale)
	}
	if !fs.calls.enter() {
		return fuse.Status(syscall.ENOTCONN)
	}
	defer fs.calls.leave()
	ctx := newRequest(fs.calls.ctx, cancel, header.Pid)
	defer ctx.cancel()
	return fs.status(op(remote.WithUser(ctx, user), in))
}
