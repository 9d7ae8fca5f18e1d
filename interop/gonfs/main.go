//go:build linux

// Gonfs serves a directory with github.com/willscott/go-nfs, as a peer for tests and
// benchmarks. That is NFSv3 and MOUNT on one TCP port, with no access control.
//
//	gonfs DIR HOST:PORT
package main

import (
	"fmt"
	"log"
	"net"
	"os"
	"time"

	"github.com/go-git/go-billy/v5"
	"github.com/go-git/go-billy/v5/osfs"
	nfs "github.com/willscott/go-nfs"
	"github.com/willscott/go-nfs/helpers"
	"golang.org/x/sys/unix"
)

// maxHandles is enough that no test or benchmark sees a handle evicted.
const maxHandles = 1 << 16

// changeable adds nfs.UnixChange, without which go-nfs cannot set attributes or make
// links and special files.
type changeable struct{ billy.Filesystem }

func (c changeable) onHost(name string) string { return c.Join(c.Root(), name) }

func (c changeable) Chmod(name string, mode os.FileMode) error { return os.Chmod(c.onHost(name), mode) }
func (c changeable) Chown(name string, uid, gid int) error     { return os.Chown(c.onHost(name), uid, gid) }
func (c changeable) Lchown(name string, uid, gid int) error {
	return os.Lchown(c.onHost(name), uid, gid)
}

func (c changeable) Chtimes(name string, accessed, modified time.Time) error {
	return os.Chtimes(c.onHost(name), accessed, modified)
}

func (c changeable) Link(target, name string) error        { return os.Link(c.onHost(target), c.onHost(name)) }
func (c changeable) Mkfifo(name string, mode uint32) error { return unix.Mkfifo(c.onHost(name), mode) }
func (c changeable) Socket(name string) error              { return c.Mknod(name, unix.S_IFSOCK|0o666, 0, 0) }

func (c changeable) Mknod(name string, mode, major, minor uint32) error {
	return unix.Mknod(c.onHost(name), mode, int(unix.Mkdev(major, minor)))
}

func main() {
	if len(os.Args) != 3 {
		log.Fatal("usage: gonfs DIR HOST:PORT")
	}
	listener, err := net.Listen("tcp", os.Args[2])
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("listening on", listener.Addr())
	handler := helpers.NewNullAuthHandler(changeable{osfs.New(os.Args[1])})
	log.Fatal(nfs.Serve(listener, helpers.NewCachingHandler(handler, maxHandles)))
}
