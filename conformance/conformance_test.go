//go:build unix

package conformance_test

import (
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/spritely-nfs/spritely/conformance"
	"github.com/spritely-nfs/spritely/internal/testkit/simnet"
	"github.com/spritely-nfs/spritely/server"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/vfs"
	"github.com/spritely-nfs/spritely/vfs/memfs"
	"github.com/spritely-nfs/spritely/vfs/osfs"
)

var trusting = server.Rule{Hosts: "*", ReadWrite: true, NoRootSquash: true}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// serve starts a server on an in-memory network, and returns how to check it as root.
func serve(t *testing.T, files vfs.FS, rule server.Rule) conformance.Options {
	t.Helper()
	s, err := server.New(server.Config{
		Exports: []server.Export{{Path: "/export", FS: files, Rules: []server.Rule{rule}}},
		Logger:  slog.New(slog.DiscardHandler),
	})
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	network := simnet.New(1)
	host := network.Host("192.0.2.1")
	for _, address := range []string{":2049", ":111"} {
		listener, err := host.Listen(address)
		must(t, err)
		socket, err := host.ListenPacket(address)
		must(t, err)
		go s.ServeTCP(listener)
		go s.ServeUDP(socket)
	}
	synctest.Wait()
	return conformance.Options{Host: "192.0.2.1", Path: "/export", Credential: new(sunrpc.AuthSys), Dial: network.Host("192.0.2.2").Dial}
}

// check runs the suite, in which nothing may fail, and returns the IDs that passed
// and the reasons for skips.
func check(t *testing.T, options conformance.Options) (passed, skips map[string]bool) {
	t.Helper()
	passed, skips = make(map[string]bool), make(map[string]bool)
	must(t, conformance.Run(t.Context(), options, func(r conformance.Result) {
		switch r.Outcome {
		case conformance.Pass:
			passed[r.ID] = true
		case conformance.Skip:
			skips[r.Reason] = true
		case conformance.Fail:
			t.Errorf("%s over %s: %s", r.ID, r.Transport, r.Reason)
		}
	}))
	return passed, skips
}

func wantSkipsOnlyFor(t *testing.T, skips map[string]bool, cause string) {
	t.Helper()
	for reason := range skips {
		if !strings.Contains(reason, cause) {
			t.Errorf("skipped because %s", reason)
		}
	}
}

func TestCatalogue(t *testing.T) {
	form := regexp.MustCompile(`^(rpc|portmap|mount[13]|nfs[23]|snfs|nqnfs|spritely)(\.[a-z0-9_-]+)+$`)
	seen := make(map[string]bool)
	for _, c := range conformance.Checks() {
		if seen[c.ID] || !form.MatchString(c.ID) {
			t.Errorf("the ID %q is malformed or used twice", c.ID)
		}
		if c.Title == "" || c.Source == "" || c.Level != conformance.Required && c.Level != conformance.Expected {
			t.Errorf("%s lacks a title, a source or a level", c.ID)
		}
		seen[c.ID] = true
	}
}

func TestMemoryPassesEverything(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		passed, skips := check(t, serve(t, memfs.New(memfs.Options{}), trusting))
		if len(skips) > 0 || len(passed) != len(conformance.Checks()) {
			t.Errorf("%d of %d passed; skips: %v", len(passed), len(conformance.Checks()), skips)
		}
	})
}

func TestChecksForVersion2(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		options := serve(t, memfs.New(memfs.Options{}), trusting)
		options.Protocols, options.Transports = []string{"nfs2"}, []string{"udp"}
		if passed, _ := check(t, options); len(passed) < 150 {
			t.Errorf("only %d checks apply to an NFSv2 server", len(passed))
		}
	})
}

func TestReadOnlyExport(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		passed, skips := check(t, serve(t, memfs.New(memfs.Options{}), server.Rule{Hosts: "*"}))
		if wantSkipsOnlyFor(t, skips, "read-only"); len(skips) == 0 || !passed["rpc.null"] {
			t.Errorf("%d passed; skips: %v", len(passed), skips)
		}
	})
}

func TestSquashedRoot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, skips := check(t, serve(t, memfs.New(memfs.Options{}), server.Rule{Hosts: "*", ReadWrite: true}))
		if wantSkipsOnlyFor(t, skips, "squashed"); len(skips) == 0 {
			t.Error("nothing was skipped")
		}
	})
}

// disk returns a directory with something in it, and a server's view of that.
func disk(t *testing.T) (string, vfs.FS) {
	t.Helper()
	dir := t.TempDir()
	must(t, os.Mkdir(filepath.Join(dir, "kept"), 0o755))
	must(t, os.WriteFile(filepath.Join(dir, "kept", "a"), []byte("precious"), 0o644))
	files, err := osfs.New(dir, osfs.Options{})
	must(t, err)
	t.Cleanup(func() { must(t, files.Close()) })
	before := snapshot(t, dir)
	t.Cleanup(func() {
		if after := snapshot(t, dir); !maps.Equal(before, after) {
			t.Errorf("the export was %v and is now %v", before, after)
		}
	})
	return dir, files
}

func snapshot(t *testing.T, dir string) map[string]string {
	t.Helper()
	all := make(map[string]string)
	must(t, filepath.Walk(dir, func(name string, info fs.FileInfo, err error) error {
		if err != nil {
			return err
		}
		if all[name] = info.Mode().String(); name != dir { // whose times the scratch directory changes
			all[name] = fs.FormatFileInfo(info) + info.ModTime().String()
		}
		return nil
	}))
	return all
}

// unwatched hides the disk's change notices, whose goroutine would stop a fake clock.
// It skips fsync too, which would take most of the time.
type (
	unwatched     struct{ vfs.FS }
	unwatchedNode struct{ vfs.Node }
)

func hide(node vfs.Node, err error) (vfs.Node, error) {
	if err != nil {
		return nil, err
	}
	return unwatchedNode{node}, nil
}

func (u unwatched) Open(ctx context.Context, id vfs.ID, purpose vfs.Purpose) (vfs.Node, error) {
	return hide(u.FS.Open(ctx, id, purpose))
}

func (n unwatchedNode) Sync() error                          { return nil }
func (n unwatchedNode) Parent() (vfs.Node, error)            { return hide(n.Node.Parent()) }
func (n unwatchedNode) Lookup(name string) (vfs.Node, error) { return hide(n.Node.Lookup(name)) }

func (n unwatchedNode) Create(name string, spec vfs.Spec) (vfs.Node, error) {
	return hide(n.Node.Create(name, spec))
}

func (n unwatchedNode) Link(name string, target vfs.Node) error {
	return n.Node.Link(name, target.(unwatchedNode).Node)
}

func (n unwatchedNode) Rename(name string, toDir vfs.Node, toName string) error {
	return n.Node.Rename(name, toDir.(unwatchedNode).Node, toName)
}

func TestDiskPassesEverythingAndIsLeftAsItWas(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, files := disk(t)
		options := serve(t, unwatched{files}, trusting)
		options.Credential = nil
		_, skips := check(t, options)
		if wantSkipsOnlyFor(t, skips, "needs root"); os.Geteuid() == 0 && len(skips) > 0 {
			t.Errorf("skipped as root: %v", skips)
		}
	})
}

func TestInterruptionRemovesScratchDirectory(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir, files := disk(t)
		options := serve(t, unwatched{files}, trusting)
		options.Credential = nil
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		err := conformance.Run(ctx, options, func(conformance.Result) {
			if made, _ := filepath.Glob(dir + "/spritely-conform-*/*/*"); len(made) > 0 {
				cancel()
			}
		})
		if !errors.Is(err, context.Canceled) {
			t.Errorf("got %v", err)
		}
	})
}
