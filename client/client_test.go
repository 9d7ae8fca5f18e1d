package client_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/spritely-nfs/spritely/client"
	"github.com/spritely-nfs/spritely/server"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/vfs"
	"github.com/spritely-nfs/spritely/vfs/memfs"
)

func TestFS(t *testing.T) {
	eachProtocol(t, func(r *rig) {
		c := r.client()
		check(c.MkdirAll("a/b/empty", 0o755))
		check(c.WriteFile("a/b/one", noise(1, 500), 0o644))
		check(c.WriteFile("two", nil, 0o600))
		check(c.Symlink("b/one", "a/link"))
		for _, viewer := range []*client.Client{c, r.client()} {
			r.wantError(fstest.TestFS(viewer.FS(), "a/b/one", "a/b/empty", "a/link", "two"), nil)
		}
	})
}

func TestPathsStayBelowTheRoot(t *testing.T) {
	eachProtocol(t, func(r *rig) {
		c := r.client()
		check(c.Mkdir("dir", 0o755))
		r.put("file", []byte("top"))
		for i, target := range []string{"../file", "../../../file", "/file", "/export/file", "/../file"} {
			name := fmt.Sprint("dir/link", i)
			check(c.Symlink(target, name))
			r.wantRead(c, name, []byte("top"))
		}
		r.wantRead(c, "/../dir/../../file", []byte("top"))
		r.wantError(c.RemoveAll("dir/.."), fs.ErrInvalid)
	})
}

func TestOwnersDevicesAndUsage(t *testing.T) {
	eachProtocol(t, func(r *rig) {
		root, user := r.mount(client.Options{Credential: &sunrpc.AuthSys{}}), r.client()
		device := vfs.Device{Major: 1, Minor: 3}
		check(root.Mknod("null", fs.ModeDevice|fs.ModeCharDevice|0o600, device))
		check(root.Chown("null", 7, 8))
		if attr := must(user.Stat("null")).Sys().(*vfs.Attr); attr.Type != vfs.CharDevice || attr.Device != device || attr.UID != 7 || attr.GID != 8 {
			r.Errorf("got %+v", attr)
		}
		r.wantError(root.Mknod("dir", fs.ModeDir, vfs.Device{}), fs.ErrInvalid)
		check(root.WriteFile("secret", []byte("x"), 0o600))
		r.wantError(errorOf(user.ReadFile("secret")), fs.ErrPermission)
		r.wantError(user.Chmod("secret", 0o666), fs.ErrPermission)
		if usage := must(user.Usage(".")); usage.TotalBytes != 1<<30 || user.Protocol() != r.protocol || user.URL().String() != serverURL {
			r.Errorf("got %+v from %v by %s", usage, user.URL(), user.Protocol())
		}
		f := must(user.Create("unclosed"))
		must(f.WriteString("saved"))
		check(user.Close())
		r.wantStored("unclosed", []byte("saved"))
		r.wantError(errorOf(f.WriteString("late")), fs.ErrClosed)
	})
}

func TestOpenFilesOutliveTheirNames(t *testing.T) {
	eachProtocol(t, func(r *rig) {
		c := r.mount(client.Options{CacheBytes: 1 << 20})
		data := noise(1, 2<<20) // more than the cache holds
		for _, unname := range []func() error{
			func() error { return c.Remove("file") },
			func() error { r.put("new", nil); return c.Rename("new", "file") },
		} {
			f := must(c.Create("file"))
			must(f.Write(data[:1<<20]))
			check(unname())
			must(f.Write(data[1<<20:]))
			must(f.Seek(0, io.SeekStart))
			if got := must(io.ReadAll(f)); string(got) != string(data) {
				r.Error("the open file lost its data")
			}
			check(f.Close())
			check(c.RemoveAll("file"))
			if left := must(r.client().ReadDir(".")); len(left) > 0 {
				r.Errorf("left behind: %v", left)
			}
		}
	})
}

func TestRemovedFileIsSavedForAnotherClientsLink(t *testing.T) {
	eachProtocol(t, func(r *rig) {
		c := r.client()
		f := must(c.Create("file"))
		must(f.WriteString("data"))
		check(r.client().Link("file", "other"))
		check(c.Remove("file"))
		check(f.Close())
		r.wantStored("other", []byte("data"))
	})
}

func TestSparseFileOf5GiB(t *testing.T) {
	const offset = 5 << 30
	eachOf(t, []client.Protocol{client.NFS3, client.NQNFS}, func(r *rig) {
		f := must(r.client().Create("big"))
		must(f.WriteAt([]byte("end"), offset))
		check(f.Close())
		got := make([]byte, 8)
		if n, err := must(r.client().Open("big")).ReadAt(got, offset-2); string(got[:n]) != "\x00\x00end" || !errors.Is(err, io.EOF) {
			r.Errorf("read %q, %v", got[:n], err)
		}
		for _, r.protocol = range []client.Protocol{client.NFS2, client.SNFS} {
			old := r.client()
			for _, err := range []error{
				errorOf(old.Open("big")), errorOf(must(old.Create("new")).WriteAt(got, offset)), old.Truncate("new", offset),
			} {
				if r.wantError(err, vfs.ErrTooLarge); !strings.Contains(fmt.Sprint(err), string(r.protocol)+" is limited") {
					r.Errorf("%q does not name the cause", err)
				}
			}
		}
	})
}

func TestCancellation(t *testing.T) {
	eachProtocol(t, func(r *rig) {
		r.put("old", []byte("old"))
		c := r.mount(client.Options{Hard: true})
		ctx, cancel := context.WithTimeout(r.Context(), time.Second)
		defer cancel()
		view := c.WithContext(ctx)
		reader, writer := must(view.Open("old")), must(view.Create("new"))
		must(writer.WriteString("new"))
		r.network.Partition(r.host, r.clientHost(1))
		start := time.Now()
		r.wantError(errorOf(reader.Read(make([]byte, 1))), context.DeadlineExceeded)
		r.wantError(writer.Sync(), context.DeadlineExceeded)
		r.wantError(view.Mkdir("dir", 0o755), context.DeadlineExceeded)
		if took := time.Since(start); took > time.Second {
			r.Errorf("took %v", took)
		}
		r.network.Heal(r.host, r.clientHost(1))
		check(c.Sync())
		r.wantStored("new", []byte("new"))
		r.wantRead(c, "old", []byte("old"))
	})
}

// dialOnly keeps a client that looks for ports away from the machine's other sockets.
func dialOnly(transport, address string) func(context.Context, string, string) (net.Conn, error) {
	return func(ctx context.Context, network, to string) (net.Conn, error) {
		if network != transport || to != address {
			return nil, os.ErrPermission
		}
		return new(net.Dialer).DialContext(ctx, network, to)
	}
}

// serveLoopback serves a backend in real time, and returns a function that mounts it.
func serveLoopback(t *testing.T, backend vfs.FS, transport string) (mount func(client.Protocol) *client.Client) {
	s := must(server.New(server.Config{Exports: exportOf(backend, ""), Logger: quiet}))
	t.Cleanup(func() { s.Close() })
	var address string
	if transport == "tcp" {
		listener := must(net.Listen(transport, "127.0.0.1:0"))
		address = listener.Addr().String()
		go s.ServeTCP(listener)
	} else {
		conn := must(net.ListenPacket(transport, "127.0.0.1:0"))
		address = conn.LocalAddr().String()
		go s.ServeUDP(conn)
	}
	return func(protocol client.Protocol) *client.Client {
		c := must(client.Dial(t.Context(), "nfs://"+address+"/export", client.Options{
			Protocol: protocol, Transport: transport, CacheBytes: 1 << 20,
			Dial: dialOnly(transport, address), RecoveryDir: t.TempDir(),
		}))
		t.Cleanup(func() { c.Close() })
		return c
	}
}

func TestLoopback(t *testing.T) {
	for _, protocol := range append(client.Protocols(), client.Auto) {
		for _, transport := range []string{"tcp", "udp"} {
			t.Run(string(protocol)+"/"+transport, func(t *testing.T) {
				c := serveLoopback(t, memfs.New(memfs.Options{}), transport)(protocol)
				if err := exercise(c, "file", 1, 60); err != nil {
					t.Error(err)
				}
			})
		}
	}
}

func FuzzParseURL(f *testing.F) {
	for text, want := range map[string]client.URL{
		"nfs://host:20/a%20b?c": {Host: "host", Port: 20, Path: "/a b?c"},
		"NFS://[::1]":           {Host: "::1", Path: "/"},
		"host:/100%25":          {Host: "host", Path: "/100%25"},
		"nfs://host:0/":         {},
		"http://host/":          {},
		"nfs:///path":           {},
		"path":                  {},
	} {
		if got, err := client.ParseURL(text); got != want || (err == nil) != (want.Host != "") {
			f.Errorf("%q: got %+v, %v", text, got, err)
		}
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if u, err := client.ParseURL(text); err == nil {
			if again, err := client.ParseURL(u.String()); again != u {
				t.Errorf("%#v comes back as %#v, %v", u, again, err)
			}
		}
	})
}
