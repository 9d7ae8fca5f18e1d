package client_test

import (
	"cmp"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/client"
	"github.com/spritely-nfs/spritely/vfs"
	"github.com/spritely-nfs/spritely/vfs/vfstest"
)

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

func TestHostsWriteDuringAWriteBackIsKept(t *testing.T) {
	eachOf(t, coherent, func(r *rig) {
		const far = 4 << 20
		disk := r.backend
		r.put("file", nil)
		var once sync.Once
		r.backend = &hookedFS{FS: disk, wrote: func(int) {
			once.Do(func() {
				node := must(vfstest.Open(r.Context(), disk, "file"))
				defer node.Close()
				check(node.WriteAt([]byte("the host's"), far))
			})
		}}
		c := r.client()
		check(c.WriteFile("file", noise(1, 2*far), 0o644))
		r.wantError(c.Sync(), client.ErrConflict)
		if got := must(vfstest.ReadFile(r.Context(), disk, "file")); string(got[far:far+10]) != "the host's" {
			r.Error("the host's write is overwritten")
		}
	})
}

func TestDelayedWritesOutlastTheHostsChown(t *testing.T) {
	eachProtocol(t, func(r *rig) {
		c := r.client()
		check(c.WriteFile("file", []byte("closed"), 0o644))
		time.Sleep(time.Second)
		r.onHost("file", func(n vfs.Node) error { return n.SetAttr(vfs.Changes{UID: new(uint32(33))}) })
		r.wantError(c.Sync(), nil)
		r.wantStored("file", []byte("closed"))
	})
}

// This is rsync --inplace --times on the host, or an editor of tags that keeps the date.
func TestHostsWriteWithItsTimePutBackIsKept(t *testing.T) {
	eachOf(t, coherent, func(r *rig) {
		r.put("file", []byte("old"))
		time.Sleep(time.Minute)
		f := must(r.client().OpenFile("file", os.O_WRONLY, 0))
		must(f.WriteString("our"))
		time.Sleep(time.Second)
		r.onHost("file", func(n vfs.Node) error {
			was := n.Attr().Modified
			check(n.WriteAt([]byte("new"), 0))
			return n.SetAttr(vfs.Changes{Modified: &vfs.NewTime{Time: was}})
		})
		r.wantError(f.Sync(), client.ErrConflict)
		r.wantStored("file", []byte("new"))
	})
}

// interruptWriteBack crashes the server between the storing of a write-back's data and of its time.
func (r *rig) interruptWriteBack(meanwhile func()) error {
	r.put("file", []byte("old"))
	time.Sleep(time.Hour)
	plain, struck := r.backend, make(chan struct{})
	disk := &hookedFS{FS: plain}
	strike := sync.OnceFunc(func() {
		r.network.Partition(r.host, r.clientHost(1))
		disk.dead.Store(true)
		close(struck)
	})
	disk.wrote = func(int) { strike() }
	r.backend, r.stateDir = disk, r.TempDir()
	f := must(r.mount(client.Options{Hard: true}).OpenFile("file", os.O_WRONLY, 0))
	must(f.WriteString("our"))
	synced := make(chan error)
	go func() { synced <- f.Sync() }()
	<-struck
	r.backend = plain
	time.AfterFunc(time.Second, meanwhile)
	r.restart(3 * time.Second)
	r.network.Heal(r.host, r.clientHost(1))
	return <-synced
}

func TestHostsWriteJustAfterACrashIsKept(t *testing.T) {
	eachOf(t, coherent, func(r *rig) {
		r.wantError(r.interruptWriteBack(func() {
			r.onHost("file", func(n vfs.Node) error { return n.WriteAt([]byte("the host's"), 0) })
		}), client.ErrConflict)
		r.wantStored("file", []byte("the host's"))
	})
}

// Neither change moves the size, the mode or the modification time.
func TestHostsHiddenWriteIsToldFromAHarmlessChange(t *testing.T) {
	for data, want := range map[string]error{"": nil, "its": client.ErrConflict} {
		eachOf(t, coherent, func(r *rig) {
			r.put("file", []byte("old"))
			time.Sleep(time.Minute)
			c := r.client()
			r.wantRead(c, "file", []byte("old"))
			f := must(c.OpenFile("file", os.O_WRONLY, 0))
			must(f.WriteString("new"))
			time.Sleep(time.Second)
			r.onHost("file", func(n vfs.Node) error {
				was := n.Attr().Modified
				check(n.WriteAt([]byte(data), 0))
				return n.SetAttr(vfs.Changes{Modified: &vfs.NewTime{Time: was}})
			})
			r.wantError(f.Sync(), want)
			r.wantStored("file", []byte(cmp.Or(data, "new")))
		})
	}
}
