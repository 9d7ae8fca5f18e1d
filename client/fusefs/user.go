package fusefs

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"strconv"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/spritely-nfs/spritely/internal/remote"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/vfs"
)

// callerOf returns who made a call, or nil if only the mount's own user can. The kernel
// does not send the groups. They are read for each call, as a thread can change them.
func (fs *fileSystem) callerOf(header *fuse.InHeader) *remote.User {
	if !fs.allowOther {
		return nil
	}
	return &remote.User{UID: header.Uid, GID: header.Gid, Groups: groupsIn(threadStatus(header.Pid), header.Uid)}
}

// groupsIn returns the groups that a status file of /proc lists, as many as a call can carry.
// There are none if the thread is not that user's, as when the kernel acts for someone else.
func groupsIn(status []byte, uid uint32) []uint32 {
	if !slices.Contains(numbersIn(status, "\nUid:"), uid) {
		return nil
	}
	return numbersIn(status, "\nGroups:")
}

func numbersIn(status []byte, label string) (numbers []uint32) {
	_, rest, _ := bytes.Cut(status, []byte(label))
	line, _, _ := bytes.Cut(rest, []byte("\n"))
	for field := range bytes.FieldsSeq(line) {
		n, err := strconv.ParseUint(string(field), 10, 32)
		if err != nil || len(numbers) == sunrpc.MaxGroups {
			break
		}
		numbers = append(numbers, uint32(n))
	}
	return numbers
}

func hasSetID(attr *vfs.Attr) bool {
	return attr.Type != vfs.Directory && attr.Mode&(vfs.SetUID|vfs.SetGID) != 0
}

// lendsRoot reports whether a call uses a file that root opened, for a caller who is
// not root. The server would take the change for root's, and keep the set-id bits.
func (f *openFile) lendsRoot(header *fuse.InHeader) bool {
	return f.user != nil && f.user.UID == 0 && header.Uid != 0
}

// clearSetID does to a file's mode what a write does, if the user in ctx may change it.
func (fs *fileSystem) clearSetID(ctx context.Context, in *inode) error {
	attr, err := fs.cache.Stat(ctx, in.handle)
	if err != nil || !hasSetID(&attr) {
		return err
	}
	mode := attr.Mode &^ vfs.SetUID
	if mode&0o010 != 0 { // otherwise the set-gid bit grants nothing
		mode &^= vfs.SetGID
	}
	if mode != attr.Mode {
		err = fs.cache.SetAttr(ctx, in.handle, vfs.Changes{Mode: &mode})
	}
	if errors.Is(err, vfs.ErrNotPermitted) || errors.Is(err, vfs.ErrAccess) {
		return nil
	}
	return err
}
