package client_test

import (
	"context"
	"errors"
	"sync"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/client"
	"github.com/spritely-nfs/spritely/vfs"
	"github.com/spritely-nfs/spritely/vfs/memfs"
	"github.com/spritely-nfs/spritely/vfs/vfstest"
)

// volatileFS is a backend with one regular file, and remembers it as last synced.
type volatileFS struct {
	vfs.FS
	mu     sync.Mutex
	synced []byte
}

type volatileFile struct {
	vfs.Node
	fs *volatileFS
}

func (v *volatileFS) Open(ctx context.Context, id vfs.ID, purpose vfs.Purpose) (vfs.Node, error) {
	node, err := v.FS.Open(ctx, id, purpose)
	if err == nil && node.Attr().Type == vfs.Regular {
		node = volatileFile{node, v}
	}
	return node, err
}

func (f volatileFile) Sync() (err error) {
	f.fs.mu.Lock()
	defer f.fs.mu.Unlock()
	f.fs.synced, err = vfstest.ReadFile(context.Background(), f.fs.FS, "file")
	return err
}

func TestCrashBeforeCommit(t *testing.T) {
	for _, transport := range []string{"tcp", "udp"} {
		t.Run(transport, func(t *testing.T) {
			withRig(t, client.NFS3, func(r *rig) {
				disk := &volatileFS{FS: r.backend}
				r.backend, r.stateDir = disk, r.TempDir()
				data := noise(1, 150_000) // what is written fits the first window
				f := must(r.mount(client.Options{Transport: transport, CacheBytes: 8 << 20}).Create("file"))
				must(f.WriteAt(data[:50_000], 0))
				clear(data[50_000:100_000]) // a hole, so that it takes more than one call
				must(f.WriteAt(data[100_000:], 100_000))

				closed := make(chan error, 1)
				before := r.count(func() {
					go func() { closed <- f.Close() }()
					time.Sleep(roundTrip * 5 / 4) // the writes are answered, and the commit is on its way
				})
				r.wantStored("file", data)
				r.host.Crash()
				r.server.Close()
				if before["COMMIT"] > 0 || len(disk.synced) > 0 {
					r.Fatalf("the crash came too late, after %v", before)
				}
				r.put("file", disk.synced)
				r.wantStored("file", nil)
				time.Sleep(time.Second)
				r.host.Restart()
				r.serve()

				r.wantError(<-closed, nil)
				r.put("file", disk.synced) // a second loss of power costs nothing
				r.wantStored("file", data)
			})
		})
	}
}

func TestWriteErrorsSurface(t *testing.T) {
	eachProtocol(t, func(r *rig) {
		r.backend = memfs.New(memfs.Options{MaxBytes: 64 << 10})
		c := r.mount(client.Options{CacheBytes: 1 << 20})
		for _, report := range []func(*client.File) error{
			(*client.File).Sync,
			func(f *client.File) error { return errors.Join(f.Close(), c.Sync()) },
			func(f *client.File) error { return errorOf(f.Write(make([]byte, 4<<20))) },
			func(*client.File) error { return c.Sync() },
		} {
			f := must(c.Create("file"))
			must(f.Write(noise(1, 100<<10)))
			r.wantError(report(f), vfs.ErrNoSpace)
			f.Close()
			r.wantStored("file", must(c.ReadFile("file"))) // the cache shows nothing that was refused
		}
		r.wantError(c.WriteFile("file", []byte("fits"), 0o644), nil)
		r.wantError(c.Close(), nil)
	})
}
