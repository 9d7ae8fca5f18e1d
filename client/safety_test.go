package client_test

import (
	"context"
	"os"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/client"
	"github.com/spritely-nfs/spritely/vfs"
	"github.com/spritely-nfs/spritely/vfs/memfs"
	"github.com/spritely-nfs/spritely/vfs/vfstest"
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

// onHost changes a file straight on the backend.
func (r *rig) onHost(name string, change func(vfs.Node) error) {
	node := must(vfstest.Open(r.Context(), r.backend, name))
	defer node.Close()
	check(change(node))
}

func TestDelayedWritesNeverLandOnTheHosts(t *testing.T) {
	for name, between := range map[string]func(*client.Client){
		"at once":       func(*client.Client) {},
		"after a chmod": func(c *client.Client) { check(c.Chmod("file", 0o660)) },
		"after a wait":  func(*client.Client) { time.Sleep(2 * time.Minute) },
	} {
		for _, step := range []time.Duration{0, -time.Hour} {
			t.Run(name+"/"+step.String(), func(t *testing.T) {
				eachOf(t, coherent, func(r *rig) {
					skew, dir := r.skewClock(0), r.TempDir()
					c := r.mount(client.Options{RecoveryDir: dir, WriteDelay: time.Hour})
					check(c.WriteFile("file", []byte("ours"), 0o644))
					time.Sleep(3 * time.Second)
					skew.Store(int64(step))
					r.onHost("file", func(n vfs.Node) error { return n.WriteAt([]byte("the host's"), 0) })
					between(c)
					r.wantError(c.Sync(), client.ErrConflict)
					r.wantStored("file", []byte("the host's"))
					r.wantRead(c, "file", []byte("the host's"))
					r.wantRescued(dir, []byte("ours"))
				})
			})
		}
	}
}

func TestHostsChmodIsNoConflict(t *testing.T) {
	eachOf(t, coherent, func(r *rig) {
		r.put("file", []byte("old"))
		f := must(r.client().OpenFile("file", os.O_WRONLY, 0))
		must(f.WriteString("new"))
		r.onHost("file", func(n vfs.Node) error { return n.SetAttr(vfs.Changes{Mode: new(vfs.Mode(0o777))}) })
		r.wantError(f.Close(), nil)
		r.wantStored("file", []byte("new"))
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
