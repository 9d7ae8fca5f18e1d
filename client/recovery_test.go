package client_test

import (
	"bytes"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/client"
	"github.com/spritely-nfs/spritely/sunrpc"
)

// wantRescued checks that dir holds one rescue, and returns its path.
func (r *rig) wantRescued(dir string, want []byte) string {
	r.Helper()
	saved := must(filepath.Glob(filepath.Join(dir, "*", "data")))
	if len(saved) != 1 || !bytes.Equal(must(os.ReadFile(saved[0])), want) {
		r.Fatalf("rescued: %v, want one file of %.20q", saved, want)
	}
	return filepath.Dir(saved[0])
}

// cutOff keeps the first client from the server during work, and long after its rights have ended.
func (r *rig) cutOff(work func()) {
	r.network.Partition(r.host, r.clientHost(1))
	work()
	time.Sleep(5 * time.Minute)
	r.network.Heal(r.host, r.clientHost(1))
	time.Sleep(2 * time.Minute)
}

func TestCutOffClientWritesBackAnUnchangedFile(t *testing.T) {
	eachPair(t, func(r *rig, a, b *client.Client) {
		check(a.WriteFile("file", []byte("delayed"), 0o644))
		r.cutOff(func() {
			r.wantRead(b, "file", nil)
			r.wantError(a.Sync(), sunrpc.ErrTimeout)
		})
		r.wantStored("file", []byte("delayed"))
		r.wantRead(b, "file", []byte("delayed"))
		r.wantError(a.Close(), nil)
	})
}

func TestCutOffClientRescuesAChangedFile(t *testing.T) {
	for name, next := range map[string]func(*client.File) error{
		"Write": func(f *client.File) error { return errorOf(f.WriteString("more")) },
		"Sync":  (*client.File).Sync,
		"Close": (*client.File).Close,
	} {
		t.Run(name, func(t *testing.T) {
			eachOf(t, coherent, func(r *rig) {
				dir, log := r.TempDir(), must(os.Create(filepath.Join(r.TempDir(), "log")))
				defer log.Close()
				c := r.mount(client.Options{RecoveryDir: dir, Logger: slog.New(slog.NewTextHandler(log, nil))})
				f := must(c.Create("file"))
				must(f.WriteString("ours, delayed"))
				r.cutOff(func() { check(r.client().WriteFile("file", []byte("theirs"), 0o644)) })
				err := next(f)
				r.wantError(err, client.ErrConflict)
				r.wantStored("file", []byte("theirs"))
				r.wantRead(c, "file", []byte("theirs"))
				where := r.wantRescued(dir, []byte("ours, delayed"))
				for _, text := range []string{fmt.Sprint(err), string(must(os.ReadFile(log.Name())))} {
					if !strings.Contains(text, where) {
						r.Errorf("%q does not name %s", text, where)
					}
				}
			})
		})
	}
}

func TestCloseWithoutAServerRescuesEverything(t *testing.T) {
	eachOf(t, coherent, func(r *rig) {
		const files = 20 // more than are written back at once
		dir := r.TempDir()
		c := r.mount(client.Options{RecoveryDir: dir, Timeout: 2 * time.Second})
		for i := range files {
			check(c.WriteFile(fmt.Sprint(i), []byte("delayed"), 0o644))
		}
		r.network.Partition(r.host, r.clientHost(1))
		err := c.Close()
		if saved := must(os.ReadDir(dir)); len(saved) != files || strings.Count(fmt.Sprint(err), dir) != files {
			r.Errorf("%d files are rescued, with error %v", len(saved), err)
		}
	})
}

func TestServerRestartLosesNothing(t *testing.T) {
	for _, downtime := range []time.Duration{time.Second, 10 * time.Minute} {
		for _, transport := range []string{"tcp", "udp"} {
			t.Run(fmt.Sprint(downtime, "/", transport), func(t *testing.T) {
				eachOf(t, coherent, func(r *rig) {
					r.stateDir = r.TempDir()
					// More than two pipelines full, so that replies still on their way cannot finish it.
					c, large := r.mount(client.Options{Transport: transport}), noise(1, 18<<20)
					check(c.WriteFile("delayed", []byte("delayed"), 0o644))
					f := must(c.Create("large"))
					must(f.Write(large))
					synced := make(chan error, 1)
					sent := r.count(func() {
						go func() { synced <- f.Sync() }()
						time.Sleep(roundTrip * 7 / 4)
					})
					if sent.writes() == 0 || len(synced) > 0 {
						r.Fatalf("the crash is not in the middle of the write-back: %v", sent)
					}
					r.restart(downtime)
					if err := <-synced; downtime < time.Minute {
						r.wantError(err, nil)
					} else {
						r.wantError(err, sunrpc.ErrTimeout)
					}
					if downtime > time.Minute { // until it is back, others rightly see the file without its writes
						r.wantError(c.Sync(), nil)
					}
					other := r.mount(client.Options{Hard: true})
					r.wantRead(other, "delayed", []byte("delayed"))
					r.wantRead(other, "large", large)
					r.wantError(c.Close(), nil)
				})
			})
		}
	}
}

func TestDefaultTimeoutOutlastsRecovery(t *testing.T) {
	eachProtocol(t, func(r *rig) {
		r.stateDir = r.TempDir()
		r.put("file", []byte("leased"))
		c := r.mount(client.Options{Timeout: client.DefaultTimeout})
		r.wantRead(r.mount(client.Options{Protocol: client.NQNFS}), "file", []byte("leased"))
		r.restart(time.Second)
		start := time.Now()
		if r.wantError(c.Rename("file", "moved"), nil); time.Since(start) < 30*time.Second {
			r.Errorf("recovery took only %v", time.Since(start))
		}
	})
}

func TestSyncAsTheLeaseEnds(t *testing.T) {
	const term = 10 * time.Second
	for early := time.Duration(0); early < 3*roundTrip; early += roundTrip / 4 {
		withRig(t, client.NQNFS, func(r *rig) {
			f := must(r.mount(client.Options{LeaseTerm: term}).Create("file"))
			time.Sleep(term - early)
			must(f.Write([]byte("just in time")))
			if err := f.Sync(); err != nil {
				r.Errorf("%v before the end: %v", early, err)
			}
			r.wantStored("file", []byte("just in time"))
		})
	}
}

func TestSuspendEndsTrust(t *testing.T) {
	eachOf(t, coherent, func(r *rig) {
		var leap atomic.Int64
		start := time.Now()
		c := r.mount(client.Options{Clock: func() time.Duration { return time.Since(start) + time.Duration(leap.Load()) }})
		r.put("file", []byte("before"))
		f := must(c.Open("file"))
		r.wantError(compare(f, []byte("before"), 0, 10), nil)
		r.put("file", []byte("after")) // with no recall, like one that a sleeping client missed
		r.wantError(compare(f, []byte("before"), 0, 10), nil)
		leap.Store(int64(time.Hour))
		r.wantError(compare(f, []byte("after"), 0, 10), nil)
	})
}
