package main

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/portmap"
	"github.com/spritely-nfs/spritely/sunrpc"
)

func (r *running) mkdir(dir nfsv2.Handle, name string) error {
	args := &nfsv2.CreateArgs{Where: nfsv2.DirOpArgs{Dir: dir, Name: name}, Attr: nfsv2.Unchanged()}
	result, err := nfsv2.Mkdir.Call(r.Context(), r.client(), args)
	r.must(err)
	return result.Err()
}

func TestUsage(t *testing.T) {
	m := newMachine(t)
	m.expect(0, `^spritely version \S+ \(go`, "--version")
	m.expect(0, "--portmap auto", "serve", "--help")
	for line, want := range map[string]string{
		"srve":                          "Did you mean",
		"serve --bogus":                 "unknown flag",
		"serve a b":                     "one directory",
		"serve --exports f --rw":        "say those in the file",
		"serve --port 65536":            "0 to 65535",
		"serve --portmap yes":           "choose auto",
		"serve --allow 10.0.0.0/33":     "--allow: .*10.0.0.0/33",
		"serve --listen 127.0.0.1:7":    "add --port 7",
		"serve --metrics 9249":          "HOST:PORT",
		"serve --log-level loud":        "choose debug",
		"serve --statfs-max-size 2MK":   "whole number",
		"serve --statfs-block-size 600": "power of two",
		"info":                          "name one server",
		"info localhost:nfs":            "not a number",
		"info localhost:/srv":           "not HOST",
	} {
		m.expect(2, want, strings.Fields(line)...)
	}
}

func TestStartFailures(t *testing.T) {
	m := newMachine(t)
	dir, state := m.dir(), filepath.Join(t.TempDir(), "state")
	m.expect(1, "does not exist", "serve", dir+"/gone")
	m.expect(1, "not a directory", "serve", m.file(""))
	m.expect(1, "directories below it", "serve", "/")
	m.expect(1, "cannot read the exports file", "serve", "--exports", dir+"/gone")
	m.expect(1, "save that as UTF-8", "serve", "--exports", m.file(dir+"/caf\xe9 localhost"))
	m.expect(1, "exports nothing", "serve", "--exports", m.file("# empty\n"))
	m.expect(1, "exports:2: cannot export", "serve", "--exports", m.file("\n"+dir+"/gone localhost"))

	first := m.serve(dir, "--state", state)
	m.expect(1, "port "+first.port+" is in use.*--port", "serve", dir)
	m.expect(1, "another server.*--state", "serve", dir, "--port", "0", "--state", state)
	m.expect(1, "give --metrics another", "serve", dir, "--port", "0", "--metrics", local(first.port))
	first.top(dir)
}

func TestDefaults(t *testing.T) {
	m := newMachine(t)
	dir := m.dir()
	t.Chdir(dir)
	r := m.serve()
	r.printed("Exporting "+dir+"\n  to 127.0.0.0/8, ::1 (read-only, root squashed)\n",
		"Listening on "+local(m.nfsPort),
		fmt.Sprintf("State: %s/.local/state/spritely/port-%d\n", m.home, m.nfsPort),
		"  mount -t nfs -o nolock 127.0.0.1:"+dir+" /mnt\nOr with NFS version 2",
		"busybox mount -i -t nfs -o vers=2,tcp,nolock 127.0.0.1:"+dir+" /mnt\n")
	top := r.top("/")
	if err := r.mkdir(top, "new"); !errors.Is(err, nfsv2.ErrROFS) {
		t.Errorf("MKDIR: %v, want ROFS", err)
	}
	r.await(&r.stderr, "--rw")

	m.must(syscall.Kill(os.Getpid(), syscall.SIGTERM))
	<-r.done
	m.must(m.serve().getAttr(top)) // the handle outlives the server
}

func TestWritingNeedsNoSetUp(t *testing.T) {
	m := newMachine(t)
	dir := m.dir()
	r := m.serve(dir, "--rw")
	if os.Geteuid() != 0 {
		r.printed("act as you")
	} else {
		if err := r.mkdir(r.top(dir), "new"); !errors.Is(err, nfsv2.ErrAccess) {
			t.Errorf("MKDIR by a squashed root: %v, want ACCES", err)
		}
		r.await(&r.stderr, "--no-root-squash")
		r.stop()
		r = m.serve(dir, "--rw", "--no-root-squash")
	}
	m.must(r.mkdir(r.top(dir), "new"))
	_, err := os.Stat(dir + "/new")
	m.must(err)
}

func TestAllowKeepsLoopback(t *testing.T) {
	m := newMachine(t)
	r := m.serve(m.dir(), "--allow", "192.0.2.0/24, 192.0.2.7", "--listen", "127.0.0.1")
	r.printed("to 192.0.2.0/24, 192.0.2.7, 127.0.0.0/8, ::1 (", "--listen keeps the server on loopback")
	r.top("/")
}

func TestStateStaysOutsideExports(t *testing.T) {
	m := newMachine(t)
	link := filepath.Join(t.TempDir(), "link")
	m.must(os.Symlink(m.home, link))
	m.expect(1, "inside the export", "serve", m.home, "--state", link+"/a/b")

	private := fmt.Sprintf("%s/spritely-%d", m.varTmp, os.Geteuid())
	r := m.serve(link)
	r.printed("State: "+private+"/port-", "is inside the export")
	r.stop()
	if entries, _ := os.ReadDir(m.home); len(entries) != 0 {
		t.Errorf("the export gained %v", entries)
	}

	t.Setenv("HOME", "")
	r = m.serve(m.dir())
	r.printed("State: "+private+"/port-", "no home directory")
	r.stop()

	m.must(os.Chmod(private, 0o777))
	m.expect(1, "not a directory private to this user.*--state", "serve", m.home)
	m.must(os.RemoveAll(private))
	m.must(os.Symlink(t.TempDir(), private))
	m.expect(1, "not a directory private to this user.*--state", "serve", m.home)
}

func TestReload(t *testing.T) {
	m := newMachine(t)
	kept, dropped, added := m.dir(), m.dir(), m.dir()
	const open = " 127.0.0.1(insecure)\n"
	file := m.file(kept + open + dropped + open)
	r := m.serve("--exports", file)
	keptTop, droppedTop := r.top(kept), r.top(dropped)
	reload := func(content, log string) {
		t.Helper()
		m.must(os.WriteFile(file, []byte(content), 0o600))
		m.must(syscall.Kill(os.Getpid(), syscall.SIGHUP))
		r.await(&r.stderr, log)
	}

	reload(kept+open+added+" 127.0.0.1(sec=krb5)", "reload failed.*exports:2: .*krb5")
	reload(m.home+open, "reload failed.*inside the export")
	m.must(r.getAttr(droppedTop))

	reload(kept+open+added+" 127.0.0.1 192.0.2.7", "(?s)exports reloaded.*restart it")
	m.must(r.getAttr(keptTop))
	if r.getAttr(droppedTop) == nil {
		t.Error("an export that was removed is still served")
	}
	if _, err := r.mount(added); err == nil {
		t.Error("a secure export was mounted from an ordinary port")
	}
	r.await(&r.stderr, "insecure")

	reload(dropped+open, "exports reloaded.*exports=1")
	m.must(r.getAttr(droppedTop))
}

func TestMetricsDebugLogAndStatFS(t *testing.T) {
	m := newMachine(t)
	r := m.serve(m.dir(), "--metrics", local(0), "--log-level", "debug", "--statfs-max-size", "1MiB", "--statfs-block-size", "512", "--32bit-fileids")
	top := r.top("/")
	usage, err := nfsv2.StatFS.Call(t.Context(), r.client(), &top)
	m.must(err)
	if usage.BlockSize != 512 || usage.Blocks != 2048 {
		t.Errorf("STATFS: %+v, want 2048 blocks of 512", usage)
	}

	_, err = nfsv2.Lookup.Call(t.Context(), r.client(), &nfsv2.DirOpArgs{Dir: top, Name: "odd\x1b[2J"})
	m.must(err)
	r.await(&r.stderr, `LOOKUP.*odd\\+x1b`)

	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, r.await(&r.stdout, `Metrics: (\S+)`)[1], nil)
	m.must(err)
	response, err := http.DefaultClient.Do(request)
	m.must(err)
	defer func() { _ = response.Body.Close() }()
	page, err := io.ReadAll(response.Body)
	m.must(err)
	if want := `spritely_rpc_errors_total{procedure="LOOKUP",program="nfs",status="NOENT",version="2"} 1`; !strings.Contains(string(page), want) {
		t.Errorf("no %s in\n%s", want, page)
	}
}

func TestPortmapModes(t *testing.T) {
	m := newMachine(t)
	dir := m.dir()
	m.expect(1, "no portmapper is running", "serve", dir, "--portmap", "register")

	r := m.serve(dir, "--portmap", "off", "--port", "0")
	r.printed("Portmapper: none", "  mount -t nfs -o vers=3,tcp,nolock,port="+r.port+",mountport="+r.port+" ")
	m.expect(1, "no NFS server answers", "info", "127.0.0.1")

	r = m.serve(dir, "--port", "0")
	r.printed("Portmapper: built in")
	m.expect(0, `nfs +100003 +2 +`+r.port+` +tcp,udp`, "info", "127.0.0.1")
	m.expect(1, "is in use: try --portmap register", "serve", dir, "--portmap", "own")
	m.serve(dir).printed("will not find this server", "another server, on port "+r.port)
}

func TestRegister(t *testing.T) {
	m := newMachine(t)
	dir := m.dir()
	mux := new(sunrpc.Mux)
	new(portmap.Service).Register(mux)
	m.foreign(m.portmapPort, mux)
	client, err := m.dialPortmapper(t.Context())
	m.must(err)
	defer func() { _ = client.Close() }()
	dead := portmap.Mapping{Program: nfsv2.Program.Number, Version: 2, Protocol: portmap.TCP, Port: uint32(m.freePort())}
	m.must(portmap.Register(t.Context(), client, dead))

	r := m.serve(dir)
	r.printed("Portmapper: registered")
	r.await(&r.stderr, "server that is gone")
	m.expect(1, "another server, on port "+r.port, "serve", dir, "--port", "0", "--portmap", "register")
	m.expect(0, `nfs +100003 +2 +`+r.port+` +tcp,udp`, "info", "127.0.0.1")

	r.stop()
	if left, err := portmap.Dump(t.Context(), client); err != nil || len(left) != 0 {
		t.Errorf("after exit the portmapper has %v, %v", left, err)
	}
}
