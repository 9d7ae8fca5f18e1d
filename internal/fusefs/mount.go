// Package fusefs mounts a client's cache with FUSE.
//
// The kernel has caches of its own, for attributes, names and pages. It is given each
// only while the cache beneath is trusted, and they are taken back before a recall is
// answered: see revoke.go.
package fusefs

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/spritely-nfs/spritely/internal/cache"
	"github.com/spritely-nfs/spritely/internal/remote"
)

const maxTransfer = 1 << 20

// Options configures a mount.
type Options struct {
	Source     string // shown by df and mount
	ReadOnly   bool
	AllowOther bool // other users may use it, as far as the mode bits let them
	Logger     *slog.Logger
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

	mu       sync.Mutex
	inodes   map[uint64]*inode
	byHandle map[remote.Handle]*inode
	files    map[uint64]*openFile
	lastID   uint64

	lastRelease time.Time
}

// New mounts a client on dir. The client stays the caller's to close, after Done.
func New(client cache.Embedder, dir string, options Options) (*Mount, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	c, root := cache.TreeOf(client)
	fs := &fileSystem{
		RawFileSystem: fuse.NewDefaultRawFileSystem(), cache: c, logger: options.Logger,
		inodes: make(map[uint64]*inode), byHandle: make(map[remote.Handle]*inode), files: make(map[uint64]*openFile),
	}
	fs.rememberLocked(root, nil, "") // the first is FUSE_ROOT_ID
	if fs.server, err = fuse.NewServer(fs, dir, mountOptions(options)); err != nil {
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

func mountOptions(options Options) *fuse.MountOptions {
	mount := &fuse.MountOptions{
		FsName: options.Source, Name: "spritely", AllowOther: options.AllowOther,
		DirectMount: os.Geteuid() == 0, MaxWrite: maxTransfer, MaxBackground: 64,
		DisableXAttrs: true, DisableReadDirPlus: true, DisableSplice: true,
		ExtraCapabilities: fuse.CAP_ATOMIC_O_TRUNC | fuse.CAP_DIRECT_IO_ALLOW_MMAP,
		Logger:            slog.NewLogLogger(options.Logger.Handler(), slog.LevelDebug),
	}
	if options.ReadOnly {
		mount.Options = append(mount.Options, "ro")
	}
	if options.AllowOther { // the server sees one user, so the kernel must tell the others apart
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
	if m.fs.server.Unmount() == nil {
		<-m.done
		return nil
	}
	m.fs.logger.Warn("the file system is in use; detaching it, so those programs will get errors", "dir", m.dir)
	m.fs.collectMappedWrites()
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
	stalled := make(chan struct{})
	go func() {
		for before := m.fs.cache.Writes(); ; {
			select {
			case <-time.After(patience):
			case <-ctx.Done():
				return
			}
			now := m.fs.cache.Writes()
			if now == before {
				close(stalled)
				return
			}
			before = now
		}
	}()
	return stalled
}
