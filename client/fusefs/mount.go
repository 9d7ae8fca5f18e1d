// Package fusefs mounts a client's cache with FUSE.
//
// The kernel has caches of its own, for attributes, names and pages. It is given each
// only while the cache beneath is trusted, and they are taken back before a recall is
// answered: see revoke.go.
package fusefs

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/spritely-nfs/spritely/client"
	"github.com/spritely-nfs/spritely/client/internal/cache"
	"github.com/spritely-nfs/spritely/internal/remote"
	"github.com/spritely-nfs/spritely/vfs"
)

const (
	maxTransfer = 1 << 20

	// callPatience is how long calls under way may take once an unmount has begun.
	callPatience = time.Second

	// unmountPatience is how long the kernel may take to end the connection.
	unmountPatience = 2 * time.Second
)

// ErrInsideExport refuses a mount on the exported directory or below it, where the
// server would end up calling its own client.
var ErrInsideExport = errors.New("it is the exported directory, or inside it")

// Options configures a mount.
type Options struct {
	Source     string // shown by df and mount
	ReadOnly   bool
	AllowOther bool         // other users may use it, each with their own user and groups
	Logger     *slog.Logger // nil means slog.Default()

	// Kernel is further options for the kernel, such as "noexec" and "sync".
	// The mount is nosuid and nodev, unless root gives "suid" or "dev".
	Kernel []string
}

// Mount is a mounted file system.
type Mount struct {
	dir  string
	fs   *fileSystem
	done chan struct{}
}

// fileSystem answers the kernel. What it leaves out is refused with ENOSYS.
type fileSystem struct {
	fuse.RawFileSystem
	cache  *cache.Cache
	logger *slog.Logger
	server *fuse.Server
	calls  *gate

	allowOther bool

	mu       sync.Mutex
	inodes   map[uint64]*inode
	byHandle map[remote.Handle]*inode
	files    map[uint64]*openFile
	retries  map[dirName]time.Time // see Rename
	lastID   uint64

	lastRelease time.Time
}

// New mounts a client on dir. The client stays the caller's to close, after Done.
func New(from *client.Client, dir string, options Options) (*Mount, error) {
	options.Logger = cmp.Or(options.Logger, slog.Default())
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	c, root := cache.TreeOf(from)
	top, err := c.Stat(context.Background(), root)
	if err != nil {
		return nil, err
	}
	if isInside(dir, &top) {
		return nil, ErrInsideExport
	}
	fs := &fileSystem{
		RawFileSystem: fuse.NewDefaultRawFileSystem(), cache: c, logger: options.Logger, calls: newGate(),
		inodes: make(map[uint64]*inode), byHandle: make(map[remote.Handle]*inode), files: make(map[uint64]*openFile),
		retries: make(map[dirName]time.Time), allowOther: options.AllowOther,
	}
	fs.rememberLocked(root, nil, "") // the first is FUSE_ROOT_ID
	if fs.server, err = fuse.NewServer(fs, dir, mountOptions(c, options)); err != nil {
		return nil, err
	}
	c.OnRecall(fs.revoke)
	m := &Mount{dir: dir, fs: fs, done: make(chan struct{})}
	go func() {
		fs.server.Serve()
		c.OnRecall(nil)
		close(m.done)
	}()
	if err := fs.server.WaitMount(); err != nil {
		return nil, errors.Join(err, m.Unmount())
	}
	return m, nil
}

// isInside reports whether dir, or a directory above it, is the one that the server described.
func isInside(dir string, top *vfs.Attr) bool {
	if resolved, err := filepath.EvalSymlinks(dir); err == nil {
		dir = resolved
	}
	for ; ; dir = filepath.Dir(dir) {
		// Version 2 has only 32 bits of the number, and microseconds.
		var local unix.Stat_t
		if unix.Stat(dir, &local) == nil && uint32(local.Ino) == uint32(top.ID.Inode) &&
			time.Unix(local.Ctim.Unix()).UnixMicro() == top.Changed.UnixMicro() {
			return true
		}
		if dir == filepath.Dir(dir) {
			return false
		}
	}
}

func mountOptions(c *cache.Cache, options Options) *fuse.MountOptions {
	mount := &fuse.MountOptions{
		FsName: options.Source, Name: "spritely", AllowOther: options.AllowOther,
		Options:     slices.Clone(options.Kernel),
		DirectMount: os.Geteuid() == 0, MaxWrite: maxTransfer, MaxBackground: 64,
		DisableXAttrs: true, DisableReadDirPlus: true, DisableSplice: true,
		// The server clears set-id bits. The kernel would do it with a chmod, which only the owner may.
		ExtraCapabilities: fuse.CAP_ATOMIC_O_TRUNC | fuse.CAP_DIRECT_IO_ALLOW_MMAP | fuse.CAP_HANDLE_KILLPRIV,
		Logger:            slog.NewLogLogger(options.Logger.Handler(), slog.LevelDebug),
	}
	if options.ReadOnly {
		mount.Options = append(mount.Options, "ro")
	}
	// Only the kernel can guard FIFOs, sockets and devices. But it goes by the owner
	// that a file shows, and so would keep users from their own if the server maps them.
	if options.AllowOther && !c.MapsUsers(context.Background()) {
		mount.Options = append(mount.Options, "default_permissions")
	}
	return mount
}

// Done is closed when the file system has been unmounted, by anyone.
func (m *Mount) Done() <-chan struct{} { return m.done }

// Unmount unmounts. If programs are still using the file system, it is detached from
// under them, and what they have written so far, through mappings too, is in the cache.
func (m *Mount) Unmount() error {
	select {
	case <-m.done:
		return nil
	default:
	}
	// From here on no write is accepted that closing the cache could miss, and no
	// call waits for a dead server while it holds a lock in the kernel.
	m.fs.collectMappedWrites()
	m.fs.calls.shut(callPatience)
	unmounted := make(chan error, 1)
	go func() { unmounted <- m.fs.server.Unmount() }()
	select {
	case err := <-unmounted:
		if err == nil {
			<-m.done
			return nil
		}
	case <-time.After(unmountPatience):
		// The kernel keeps the connection while a container has a copy of the mount.
		return nil
	}
	m.fs.logger.Warn("the file system is in use; detaching it, so those programs will get errors", "dir", m.dir)
	return detach(m.dir)
}

func runDetach(command ...string) error {
	if output, err := exec.CommandContext(context.Background(), command[0], command[1:]...).CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w: %s", command[0], err, output)
	}
	return nil
}

// Stalled returns a channel that is closed if the server takes no written data for that long.
func (m *Mount) Stalled(ctx context.Context, patience time.Duration) <-chan struct{} {
	return stalled(ctx, patience, m.fs.cache.Writes)
}

func stalled(ctx context.Context, patience time.Duration, progress func() uint64) <-chan struct{} {
	const poll = 100 * time.Millisecond
	stopped := make(chan struct{})
	go func() {
		for before, since := progress(), time.Now(); time.Since(since) < patience; {
			select {
			case <-time.After(poll):
			case <-ctx.Done():
				return
			}
			if now := progress(); now != before {
				before, since = now, time.Now()
			}
		}
		close(stopped)
	}()
	return stopped
}
