package client_test

import (
	"fmt"
	"log/slog"
	"os"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/client"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/vfs"
)

// stop shuts the server down in order, and starts it again.
func (r *rig) stop(meanwhile func()) {
	check(r.server.Shutdown(r.Context()))
	meanwhile()
	r.serve()
}

func TestOrderlyRestartStallsNobody(t *testing.T) {
	eachOf(t, coherent, func(r *rig) {
		r.stateDir = r.TempDir()
		r.put("read", []byte("old"))
		a, b := r.client(), r.mount(client.Options{Protocol: client.NFS3})
		r.wantRead(a, "read", []byte("old"))
		check(a.WriteFile("written", []byte("delayed"), 0o644))
		r.quickly(func() {
			r.stop(func() {
				r.wantStored("written", []byte("delayed"))
				r.put("read", []byte("new"))
			})
			r.wantRead(a, "read", []byte("new"))
			r.wantRead(b, "written", []byte("delayed"))
		})
	})
}

func TestOnlyUnreturnedFilesWaitAfterARestart(t *testing.T) {
	for _, returns := range []bool{false, true} {
		eachOf(t, coherent, func(r *rig) {
			r.stateDir = r.TempDir()
			r.put("unrelated", []byte("free"))
			away, other := r.mount(client.Options{Hard: true}), r.mount(client.Options{Protocol: client.NFS3})
			check(away.WriteFile("held", []byte("delayed"), 0o644))
			granted := time.Now()
			r.network.Partition(r.host, r.clientHost(1))
			r.stop(func() {})
			r.stop(func() {})
			r.quickly(func() { r.wantRead(other, "unrelated", []byte("free")) })
			if returns {
				time.AfterFunc(5*time.Second, func() { r.network.Heal(r.host, r.clientHost(1)) })
				r.wantRead(other, "held", []byte("delayed"))
				return
			}
			if r.wantRead(other, "held", nil); time.Since(granted) < 30*time.Second {
				r.Errorf("the file was given away after %v", time.Since(granted))
			}
			r.network.Heal(r.host, r.clientHost(1))
			r.wantError(away.Sync(), nil)
		})
	}
}

func TestCrashAfterAnOrderlyRestartStillRecovers(t *testing.T) {
	eachOf(t, coherent, func(r *rig) {
		r.stateDir = r.TempDir()
		r.put("held", []byte("cached"))
		r.wantRead(r.client(), "held", []byte("cached"))
		r.network.Partition(r.host, r.clientHost(1))
		r.stop(func() {})
		time.Sleep(3 * time.Second)
		if r.restart(time.Second); !r.server.CoherenceStats().Recovering {
			r.Error("the server has forgotten a hold")
		}
	})
}

func TestChangesMadeWhileTheServerWasDownAreSeen(t *testing.T) {
	for _, step := range []time.Duration{0, -time.Hour} {
		eachOf(t, coherent, func(r *rig) {
			skew := r.skewClock(0)
			r.stateDir = r.TempDir()
			r.put("file", []byte("old"))
			c := r.client()
			r.wantRead(c, "file", []byte("old"))
			must(c.ReadDir("."))
			time.AfterFunc(time.Second, func() {
				skew.Store(int64(step))
				r.put("file", []byte("new"))
				r.put("added", []byte("too"))
			})
			for r.restart(2 * time.Second); r.server.CoherenceStats().Recovering; {
				time.Sleep(time.Second)
			}
			r.wantRead(c, "file", []byte("new"))
			r.wantRead(c, "added", []byte("too"))
		})
	}
}

// journal is a log that a test can read.
type journal struct {
	mu   sync.Mutex
	text strings.Builder
}

func (j *journal) Write(p []byte) (int, error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.text.Write(p)
}

func (j *journal) logger() *slog.Logger { return slog.New(slog.NewTextHandler(j, nil)) }

func (r *rig) wantLogged(j *journal, pattern string) {
	r.Helper()
	j.mu.Lock()
	defer j.mu.Unlock()
	if !regexp.MustCompile(pattern).MatchString(j.text.String()) {
		r.Errorf("the log lacks %s:\n%s", pattern, &j.text)
	}
}

func TestWaitsAreExplained(t *testing.T) {
	eachProtocol(t, func(r *rig) {
		var ours, servers journal
		r.logger, r.stateDir = servers.logger(), r.TempDir()
		killed := r.mount(client.Options{Protocol: client.NQNFS})
		c := r.mount(client.Options{Hard: true, Logger: ours.logger()})
		check(killed.WriteFile("file", []byte("delayed"), 0o644))
		r.network.Partition(r.host, r.clientHost(1))
		must(c.Stat("file"))
		for _, j := range []*journal{&ours, &servers} {
			r.wantLogged(j, `holder=198.51.100.1 if_it_stays_silent=3\ds`)
		}

		must(r.mount(client.Options{Protocol: client.NQNFS}).Stat("file"))
		r.restart(time.Second)
		check(c.Mkdir("after the crash", 0o755))
		r.wantLogged(&ours, `crashed.* left=[34]\ds`)
		r.wantLogged(&servers, `previous run.* at_most=[34]\ds`)

		r.network.Partition(r.host, r.clientHost(2))
		time.AfterFunc(time.Minute, func() { r.network.Heal(r.host, r.clientHost(2)) })
		check(c.Mkdir("after the outage", 0o755))
		r.wantLogged(&ours, "not answering")
	})
}

func TestChangeThatIsResentToAForgetfulServerSucceeds(t *testing.T) {
	for name, test := range map[string]struct {
		change func(*client.Client) error
		want   error
	}{
		"create":  {func(c *client.Client) error { return errorOf(c.OpenFile("new", os.O_CREATE|os.O_EXCL, 0o644)) }, nil},
		"mkdir":   {func(c *client.Client) error { return c.Mkdir("new", 0o755) }, nil},
		"symlink": {func(c *client.Client) error { return c.Symlink("old", "new") }, nil},
		"link":    {func(c *client.Client) error { return c.Link("old", "new") }, nil},
		"rename":  {func(c *client.Client) error { return c.Rename("old", "new") }, nil},
		"remove":  {func(c *client.Client) error { return c.Remove("old") }, nil},
		"taken":   {func(c *client.Client) error { return c.Mkdir("dir", 0o755) }, vfs.ErrExist},
	} {
		for _, crash := range []bool{false, true} {
			t.Run(fmt.Sprint(name, "/", crash), func(t *testing.T) {
				eachOf(t, coherent, func(r *rig) {
					r.stateDir = r.TempDir()
					c := r.mount(client.Options{Hard: true, Transport: "udp"})
					check(c.WriteFile("old", nil, 0o644))
					check(c.Mkdir("dir", 0o755))
					done := make(chan struct{})
					cut := sync.OnceFunc(func() { r.network.Partition(r.host, r.clientHost(1)); close(done) })
					r.beforeReply(func(event sunrpc.Event) {
						if event.Procedure.Mutates && event.Procedure.Name != "OPEN" {
							cut()
						}
					})
					result := make(chan error)
					go func() { result <- test.change(c) }()
					if <-done; crash {
						r.restart(2 * time.Second)
					} else {
						time.Sleep(10 * time.Minute)
					}
					r.network.Heal(r.host, r.clientHost(1))
					r.wantError(<-result, test.want)
				})
			})
		}
	}
}
