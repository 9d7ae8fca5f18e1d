//go:build darwin || freebsd

package osfs

import (
	"context"

	"golang.org/x/sys/unix"

	"github.com/spritely-nfs/spritely/vfs"
)

// These systems keep nothing open between operations.
type (
	pin  struct{}
	pins struct{}
)

func (*pins) drop(uint64) {}
func (*pins) sweep()      {}
func (*pins) close()      {}

func (*FS) openPinned(context.Context, vfs.ID) *node { return nil }
func (*FS) pinFound(*node)                           {}
func (*node) lookupPinned(string) *node              { return nil }
func (*node) pinUnder(*pin, string)                  {}
func (*node) unpin()                                 {}

func (n *node) readDescriptor() (int, error) {
	err := n.open(&n.reader, unix.O_RDONLY)
	return n.reader, err
}
