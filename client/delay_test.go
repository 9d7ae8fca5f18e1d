package client_test

import (
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/client"
	"github.com/spritely-nfs/spritely/vfs"
	"github.com/spritely-nfs/spritely/vfs/memfs"
)

func (c counts) writes() int { return c["WRITE"] + c["WRITEBACK"] }

func TestTemporaryFileSendsNoWrite(t *testing.T) {
	eachOf(t, coherent, func(r *rig) {
		c, data := r.client(), noise(1, 1<<20)
		for name, discard := range map[string]func(name string) error{
			"removed":   c.Remove,
			"truncated": func(name string) error { return c.Truncate(name, 0) },
			"emptied":   func(name string) error { return c.WriteFile(name, nil, 0o644) },
			"replaced":  func(name string) error { check(c.WriteFile("empty", nil, 0o644)); return c.Rename("empty", name) },
			"removed while open": func(name string) error {
				f := must(c.Open(name))
				check(c.Remove(name))
				return f.Close()
			},
		} {
			calls := r.count(func() {
				check(c.WriteFile(name, data, 0o644))
				r.wantRead(c, name, data)
				check(discard(name))
				time.Sleep(time.Minute)
				r.wantError(c.Sync(), nil)
			})
			if calls.writes()+calls["READ"] > 0 {
				r.Errorf("a file that was %s cost %v", name, calls)
			}
		}
	})
}

func TestRemovingEveryLinkIsNoFailure(t *testing.T) {
	eachOf(t, coherent, func(r *rig) {
		c := r.client()
		f := must(c.Create("one"))
		check(c.Link("one", "two"))
		must(f.WriteString("delayed"))
		check(f.Close())
		check(c.Remove("one"))
		check(c.Remove("two"))
		r.wantError(c.Sync(), nil)
	})
}

func TestWritesAreDelayedPastClose(t *testing.T) {
	for option, delay := range map[time.Duration]time.Duration{0: 30 * time.Second, 5 * time.Minute: 5 * time.Minute} {
		eachOf(t, coherent, func(r *rig) {
			c := r.mount(client.Options{WriteDelay: option})
			check(c.WriteFile("file", []byte("delayed"), 0o644))
			calls := r.count(func() { time.Sleep(delay - time.Second) })
			r.wantStored("file", nil)
			if renewals := calls["GETLEASE"] + calls["KEEPALIVE"]; renewals == 0 || renewals > int(delay/(5*time.Second)) {
				r.Errorf("keeping the right for %v cost %v", delay, calls)
			}
			time.Sleep(3 * time.Second)
			r.wantStored("file", []byte("delayed"))
		})
	}
}

func TestReadsRenewTheLease(t *testing.T) {
	withRig(t, client.NQNFS, func(r *rig) {
		data := noise(1, 10<<20)
		r.put("file", data)
		f := must(r.client().Open("file"))
		calls := r.count(func() {
			for i := 9; i > 0; i-- {
				check(compare(f, data, i<<20, 100))
				time.Sleep(20 * time.Second)
			}
		})
		if calls["READ"] != calls.total() {
			r.Errorf("three minutes of reading cost %v", calls)
		}
	})
}

func TestManySmallFilesDoNotOutgrowTheCache(t *testing.T) {
	eachOf(t, coherent, func(r *rig) {
		c := r.mount(client.Options{CacheBytes: 1 << 20, WriteDelay: time.Hour})
		for i := range 200 {
			check(c.WriteFile(fmt.Sprint(i), []byte("x"), 0o644))
		}
		r.wantStored("0", []byte("x"))
	})
}

func TestFailureAfterCloseIsReported(t *testing.T) {
	for name, report := range map[string]func(*client.Client) error{
		"Sync":   (*client.Client).Sync,
		"Close":  (*client.Client).Close,
		"Rename": func(c *client.Client) error { return c.Rename("file", "precious") },
		"later":  func(c *client.Client) error { time.Sleep(time.Minute); return c.Close() },
	} {
		t.Run(name, func(t *testing.T) {
			eachOf(t, coherent, func(r *rig) {
				r.backend = memfs.New(memfs.Options{MaxBytes: 64 << 10})
				r.put("precious", []byte("old"))
				dir, data := r.TempDir(), noise(1, 200<<10)
				c := r.mount(client.Options{RecoveryDir: dir})
				check(c.WriteFile("file", data, 0o644))
				r.wantError(report(c), vfs.ErrNoSpace)
				r.wantStored("precious", []byte("old"))
				r.wantRescued(dir, data)
			})
		})
	}
}

func TestRefusalThatTheWriterHearsIsNotRescued(t *testing.T) {
	eachOf(t, coherent, func(r *rig) {
		r.backend = memfs.New(memfs.Options{MaxBytes: 64 << 10})
		dir := r.TempDir()
		f := must(r.mount(client.Options{RecoveryDir: dir}).Create("file"))
		must(f.Write(noise(1, 200<<10)))
		r.wantError(f.Sync(), vfs.ErrNoSpace)
		if saved := must(os.ReadDir(dir)); len(saved) > 0 {
			r.Errorf("rescued: %v", saved)
		}
	})
}
