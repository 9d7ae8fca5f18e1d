package main

import (
	"fmt"
	"io/fs"
	"log/slog"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/spritely-nfs/spritely/client"
	"github.com/spritely-nfs/spritely/server"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/vfs"
	"github.com/spritely-nfs/spritely/vfs/osfs"
)

func TestMain(m *testing.M) {
	syscall.Umask(0o022)
	testscript.Main(m, map[string]func(){"spritely": main})
}

// TestScripts runs testdata/script under each protocol, whose flag is $P. In a script,
// $A and $B are exports of the directories a and b, $RO is a read-only export of a,
// $EVIL is a hostile server, and $DEAD is a port where nothing answers.
func TestScripts(t *testing.T) {
	for _, protocol := range client.Protocols() {
		t.Run(string(protocol), func(t *testing.T) {
			testscript.Run(t, testscript.Params{
				Dir:   "testdata/script",
				Setup: func(env *testscript.Env) error { return setUpScript(env, protocol) },
				Condition: func(name string) (bool, error) { // [nfs2] and the like
					return name == string(protocol), nil
				},
				Cmds: map[string]func(*testscript.TestScript, bool, []string){
					"status": scriptStatus, "attr": scriptAttr, "fill": scriptFill, "temp": scriptTemp,
				},
			})
		})
	}
}

// startServer serves on loopback, and returns the server's URL. wrap may be nil.
func startServer(cleanup func(func()), wrap func(net.Listener) net.Listener, exports ...server.Export) (string, error) {
	s, err := server.New(server.Config{Exports: exports, Logger: slog.New(slog.DiscardHandler)})
	if err != nil {
		return "", err
	}
	cleanup(func() { _ = s.Close() })
	tcp, udp, err := sunrpc.Listen(local(0))
	if err != nil {
		return "", err
	}
	if wrap != nil {
		tcp = wrap(tcp)
	}
	go s.ServeTCP(tcp)
	go s.ServeUDP(udp)
	return "nfs://" + tcp.Addr().String(), nil
}

var writable = []server.Rule{{ReadWrite: true, NoRootSquash: true, Async: true}}

func openDir(cleanup func(func()), dir string) (vfs.FS, error) {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return nil, err
	}
	tree, err := osfs.New(dir, osfs.Options{})
	if err == nil {
		cleanup(func() { _ = tree.Close() })
	}
	return tree, err
}

func setUpScript(env *testscript.Env, protocol client.Protocol) error {
	trees := map[string]vfs.FS{}
	for _, dir := range []string{"a", "b", "evil"} {
		tree, err := openDir(env.Defer, filepath.Join(env.WorkDir, dir))
		if err != nil {
			return err
		}
		trees[dir] = tree
	}
	url, err := startServer(env.Defer, nil,
		server.Export{Path: "/a", FS: trees["a"], Rules: writable},
		server.Export{Path: "/b", FS: trees["b"], Rules: writable},
		server.Export{Path: "/a/nested", FS: trees["evil"], Rules: writable},
		server.Export{Path: "/refused", FS: trees["b"], Rules: []server.Rule{{Hosts: "192.0.2.1"}}})
	if err != nil {
		return err
	}
	alias, err := startServer(env.Defer, nil,
		server.Export{Path: "/alias", FS: trees["a"], Rules: writable},
		server.Export{Path: "/ro", FS: trees["a"], Rules: []server.Rule{{NoRootSquash: true}}})
	if err != nil {
		return err
	}
	evil, err := startServer(env.Defer, func(l net.Listener) net.Listener { return forgingListener{l} },
		server.Export{Path: "/evil", FS: hostileFS{trees["evil"]}, Rules: writable})
	if err != nil {
		return err
	}
	tcp, udp, err := sunrpc.Listen(local(0))
	if err != nil {
		return err
	}
	env.Defer(func() { tcp.Close(); udp.Close() })
	env.Vars = append(env.Vars, "P=--proto="+string(protocol), "PROTOCOL="+string(protocol), "SERVER="+url,
		"A="+url+"/a", "B="+url+"/b", "ALIAS="+alias+"/alias", "RO="+alias+"/ro", "EVIL="+evil+"/evil",
		"DEAD=nfs://"+tcp.Addr().String(), "TZ=UTC", "GORACE=atexit_sleep_ms=0")
	return nil
}

// status N ARG... runs spritely, and checks its exit status.
func scriptStatus(ts *testscript.TestScript, _ bool, args []string) {
	got := "exit status 0"
	if err := ts.Exec("spritely", args[1:]...); err != nil {
		got = err.Error()
	}
	if got != "exit status "+args[0] {
		ts.Fatalf("%s, want %s", got, args[0])
	}
}

// attr FILE prints what a script may want to check of a local file.
func scriptAttr(ts *testscript.TestScript, _ bool, args []string) {
	info, err := os.Lstat(ts.MkAbs(args[0]))
	ts.Check(err)
	target, _ := os.Readlink(ts.MkAbs(args[0]))
	fmt.Fprintf(ts.Stdout(), "%v size=%d year=%d sparse=%t target=%s\n", info.Mode(), info.Size(), info.ModTime().Year(),
		info.Sys().(*syscall.Stat_t).Blocks*512 < info.Size()/2, target)
}

// fill FILE SIZE OFFSET COUNT makes a file, dated 2001, that is a hole but for COUNT bytes at OFFSET.
func scriptFill(ts *testscript.TestScript, _ bool, args []string) {
	var size, offset, count byteSize
	for i, n := range []*byteSize{&size, &offset, &count} {
		ts.Check(n.Set(args[1+i]))
	}
	data := make([]byte, count)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	f, err := os.Create(ts.MkAbs(args[0]))
	ts.Check(err)
	_, err = f.WriteAt(data, int64(offset))
	ts.Check(err)
	ts.Check(f.Truncate(int64(size)))
	ts.Check(f.Close())
	then := time.Date(2001, 6, 1, 0, 0, 0, 0, time.UTC)
	ts.Check(os.Chtimes(f.Name(), then, then))
}

// temp SIZE waits for a temporary file of at least that size; "! temp" checks that there is none.
func scriptTemp(ts *testscript.TestScript, negated bool, args []string) {
	find := func(size int64) (found string) {
		_ = filepath.Walk(ts.MkAbs("."), func(name string, info fs.FileInfo, err error) error {
			if temp, _ := filepath.Match(".spritely-*", filepath.Base(name)); temp && err == nil && info.Size() >= size {
				found = name
			}
			return nil
		})
		return found
	}
	if negated {
		if name := find(0); name != "" {
			ts.Fatalf("%s was left behind", name)
		}
		return
	}
	size, err := strconv.ParseInt(args[0], 10, 64)
	ts.Check(err)
	for deadline := time.Now().Add(20 * time.Second); find(size) == ""; time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			ts.Fatalf("no temporary file appeared")
		}
	}
}
