package client_test

import (
	"context"
	"fmt"
	"os"
	"sync/atomic"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/client"
	"github.com/spritely-nfs/spritely/client/internal/cache"
	"github.com/spritely-nfs/spritely/vfs"
	"github.com/spritely-nfs/spritely/vfs/memfs"
)

func TestCloseSendsTheDataByDefault(t *testing.T) {
	eachProtocol(t, func(r *rig) {
		check(r.dial(client.Options{}).WriteFile("file", []byte("kept"), 0o644))
		r.wantStored("file", []byte("kept"))
	})
}

func TestReplacingDataIsSentAtClose(t *testing.T) {
	eachOf(t, coherent, func(r *rig) {
		for _, name := range []string{"emptied", "overwritten", "cut first", "appended"} {
			r.put(name, []byte("old"))
		}
		c := r.client()
		check(c.Truncate("cut first", 0))
		for name, flag := range map[string]int{"emptied": os.O_TRUNC, "overwritten": 0, "cut first": 0, "appended": os.O_APPEND} {
			f := must(c.OpenFile(name, os.O_WRONLY|flag, 0))
			must(f.WriteString("new"))
			if check(f.Close()); name == "appended" {
				r.wantStored(name, []byte("old"))
			} else {
				r.wantStored(name, []byte("new"))
			}
		}
	})
}

func TestAnyDescriptorHearsOfAFailedWriteBack(t *testing.T) {
	eachProtocol(t, func(r *rig) {
		r.backend = memfs.New(memfs.Options{MaxBytes: 64 << 10})
		c := r.client()
		check(c.WriteFile("file", nil, 0o644))
		early := must(c.Open("file"))
		_ = c.WriteFile("file", noise(1, 200<<10), 0o644) // as a shell ignores the error of close
		time.Sleep(time.Minute)
		late := must(c.Open("file"))
		for _, f := range []*client.File{late, early} {
			r.wantError(f.Sync(), vfs.ErrNoSpace)
			r.wantError(f.Sync(), nil)
		}
		r.wantError(must(c.Open("file")).Sync(), nil)
	})
}

// refusingFS fails each change to its top directory's links and names.
type refusingFS struct {
	vfs.FS
	err error
}

type refusingDir struct {
	vfs.Node
	err error
}

func (f *refusingFS) Open(ctx context.Context, id vfs.ID, purpose vfs.Purpose) (vfs.Node, error) {
	node, err := f.FS.Open(ctx, id, purpose)
	if err == nil && id == f.Root() {
		node = refusingDir{node, f.err}
	}
	return node, err
}

func (d refusingDir) Link(string, vfs.Node) error               { return d.err }
func (d refusingDir) Rename(string, vfs.Node, string) error     { return d.err }
func (d refusingDir) Create(string, vfs.Spec) (vfs.Node, error) { return nil, d.err }

func TestHostsErrorsKeepTheirMeaning(t *testing.T) {
	eachOf(t, []client.Protocol{client.NFS3, client.SNFS, client.NQNFS}, func(r *rig) {
		r.put("file", nil)
		disk := &refusingFS{FS: r.backend}
		r.backend = disk
		c := r.client()
		for want := vfs.ErrNotPermitted; want < vfs.ErrBusy; want++ {
			if disk.err = want; want != vfs.ErrStale && want != vfs.ErrExist {
				r.wantError(c.Link("file", "new"), want)
				r.wantError(c.Rename("file", "new"), want)
				r.wantError(c.Symlink("file", "new"), want)
			}
		}
	})
}

func TestSyncOfAllReportsWhatACloseWasTold(t *testing.T) {
	eachOf(t, coherent, func(r *rig) {
		r.backend = memfs.New(memfs.Options{MaxBytes: 64 << 10})
		r.put("file", []byte("old"))
		c := r.client()
		_ = c.WriteFile("file", noise(1, 100<<10), 0o644) // a shell ignores what close says
		below, _ := cache.TreeOf(c)
		r.wantError(below.SyncMount(r.Context()), vfs.ErrNoSpace)
		r.wantError(below.SyncMount(r.Context()), nil)
	})
}

// failingFS fails writes and changes of size with an error.
type failingFS struct {
	vfs.FS
	err atomic.Pointer[vfs.Error]
}

type failingFile struct {
	vfs.Node
	fs *failingFS
}

func (f *failingFS) Open(ctx context.Context, id vfs.ID, purpose vfs.Purpose) (vfs.Node, error) {
	node, err := f.FS.Open(ctx, id, purpose)
	if err == nil && node.Attr().Type == vfs.Regular {
		node = failingFile{node, f}
	}
	return node, err
}

func (f failingFile) WriteAt([]byte, int64) error       { return *f.fs.err.Load() }
func (f failingFile) ReadAt([]byte, int64) (int, error) { return 0, *f.fs.err.Load() }
func (f failingFile) SetAttr(c vfs.Changes) error {
	if c.Size != nil {
		return *f.fs.err.Load()
	}
	return f.Node.SetAttr(c)
}

func TestErrorsAreThoseOfVersion3(t *testing.T) {
	said := map[string]string{}
	eachOf(t, []client.Protocol{client.NFS3, client.SNFS, client.NQNFS}, func(r *rig) {
		for e := vfs.Error(1); e <= vfs.ErrUnsupported; e++ {
			r.put(fmt.Sprint(int(e)), []byte("old"))
		}
		disk := &failingFS{FS: r.backend}
		r.backend = disk
		c := r.client()
		for e := vfs.Error(1); e <= vfs.ErrUnsupported; e++ {
			if e == vfs.ErrStale {
				continue
			}
			disk.err.Store(new(e))
			name := fmt.Sprint(int(e))
			f := must(c.OpenFile(name, os.O_RDWR, 0))
			read, cut := errorOf(f.ReadAt(make([]byte, 2), 0)), f.Truncate(1)
			_, wrote := f.WriteString("new")
			if wrote == nil {
				wrote = f.Sync()
			}
			for op, err := range map[string]error{"read": read, "truncate": cut, "write": wrote} {
				if key := op + name; r.protocol == client.NFS3 {
					said[key] = fmt.Sprint(err)
				} else if fmt.Sprint(err) != said[key] {
					r.Errorf("got %v, where version 3 has %v", err, said[key])
				}
			}
		}
	})
}
