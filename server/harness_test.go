package server_test

import (
	"bytes"
	"context"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/server"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/vfs"
	"github.com/spritely-nfs/spritely/vfs/memfs"
	"github.com/spritely-nfs/spritely/vfs/osfs"
	"github.com/spritely-nfs/spritely/xdr"
)

// This file is the part of the harness that is the same for every protocol.

const patience = 30 * time.Second

var transports = []sunrpc.Transport{sunrpc.TCP, sunrpc.UDP}

// trusting lets loopback do anything.
var trusting = server.Rule{ReadWrite: true, NoRootSquash: true}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func newMemFS() vfs.FS { return memfs.New(memfs.Options{}) }

func newOSFS(t *testing.T, dir string) vfs.FS {
	fs := must(osfs.New(dir, osfs.Options{}))
	t.Cleanup(func() { fs.Close() })
	return fs
}

// onEachBackend runs test as root on an empty export of each backend.
func onEachBackend(t *testing.T, test func(t *testing.T, c *clientV2)) {
	t.Run("memfs", func(t *testing.T) { test(t, serve(t, newMemFS(), trusting).mountV2()) })
	t.Run("osfs", func(t *testing.T) { test(t, serve(t, newOSFS(t, t.TempDir()), trusting).mountV2()) })
}

// exporting is a server's configuration with the one export "/export".
func exporting(fs vfs.FS, rules ...server.Rule) server.Config {
	return server.Config{Exports: []server.Export{{Path: "/export", FS: fs, Rules: rules}}}
}

// testServer is a server on a loopback port. It stops when its test ends.
type testServer struct {
	*server.Server
	t       *testing.T
	address string
	log     logBuffer
}

func serve(t *testing.T, fs vfs.FS, rules ...server.Rule) *testServer {
	return start(t, exporting(fs, rules...))
}

// start runs a server, after prepare has had it.
func start(t *testing.T, config server.Config, prepare ...func(*server.Server)) *testServer {
	s := &testServer{t: t}
	if config.Logger == nil {
		config.Logger = slog.New(slog.NewTextHandler(&s.log, nil))
	}
	s.Server = must(server.New(config))
	for _, p := range prepare {
		p(s.Server)
	}
	listener, socket, err := sunrpc.Listen("127.0.0.1:0")
	check(err)
	s.address = listener.Addr().String()
	go s.ServeTCP(listener)
	go s.ServeUDP(socket)
	t.Cleanup(func() { s.Close() })
	return s
}

type logBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *logBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

// caller is a connection and a credential.
type caller struct {
	t          *testing.T
	via        sunrpc.Caller
	credential sunrpc.Auth
}

func user(uid, gid uint32, groups ...uint32) sunrpc.Auth {
	return sunrpc.AuthSys{UID: uid, GID: gid, Groups: groups}.Credential()
}

// dial connects as root.
func dial(t *testing.T, transport sunrpc.Transport, address string, options sunrpc.ClientOptions) caller {
	options.Timeout = patience
	client := must(sunrpc.Dial(t.Context(), transport, address, options))
	t.Cleanup(func() { client.Close() })
	return caller{t, client, user(0, 0)}
}

func (s *testServer) dial(transport sunrpc.Transport) caller {
	return dial(s.t, transport, s.address, sunrpc.ClientOptions{})
}

// dialFrom connects over UDP, and seems to the server to call from source.
func (s *testServer) dialFrom(source string) caller {
	return dial(s.t, sunrpc.UDP, s.doorFor(source), sunrpc.ClientOptions{})
}

// doorFor opens a loopback UDP socket for one client, whose calls seem to come from source.
func (s *testServer) doorFor(source string) (address string) {
	socket := must(net.ListenPacket("udp", "127.0.0.1:0"))
	go s.ServeUDP(&disguise{PacketConn: socket, seeming: net.UDPAddrFromAddrPort(netip.MustParseAddrPort(source))})
	return socket.LocalAddr().String()
}

// disguise shows its one peer under another address, to which nothing is ever sent.
type disguise struct {
	net.PacketConn
	seeming net.Addr
	actual  atomic.Value
}

func (d *disguise) ReadFrom(p []byte) (int, net.Addr, error) {
	n, from, err := d.PacketConn.ReadFrom(p)
	if err == nil {
		d.actual.Store(from)
	}
	return n, d.seeming, err
}

func (d *disguise) WriteTo(p []byte, _ net.Addr) (int, error) {
	return d.PacketConn.WriteTo(p, d.actual.Load().(net.Addr))
}

func (c caller) context() context.Context { return sunrpc.WithCredential(c.t.Context(), c.credential) }

// invoke makes a call that RPC must accept, whatever the status in its result.
func invoke[A, R any](c caller, proc sunrpc.Proc[A, R], args *A) *R {
	c.t.Helper()
	result, err := proc.Call(c.context(), c.via, args)
	if err != nil {
		c.t.Fatalf("%v: %v", proc, err)
	}
	return result
}

// ok returns a result that must have a good status.
func ok[R interface{ Err() error }](t *testing.T, result R) R {
	t.Helper()
	succeeds(t, result)
	return result
}

func succeeds(t *testing.T, result interface{ Err() error }) {
	t.Helper()
	if err := result.Err(); err != nil {
		t.Fatalf("%T: %v", result, err)
	}
}

// callMessage encodes a call from root.
func callMessage(xid uint32, proc *sunrpc.Procedure, args xdr.Marshaler) []byte {
	header := sunrpc.CallHeader{
		XID: xid, RPCVersion: sunrpc.RPCVersion, Credential: user(0, 0),
		Program: proc.Program.Number, Version: proc.Program.Version, Procedure: proc.Number,
	}
	return must(xdr.Append(must(xdr.Append(nil, &header)), args))
}

// rawSocket exchanges datagrams that a test has made itself.
type rawSocket struct{ net.Conn }

func dialRaw(t *testing.T, address string) rawSocket {
	conn := must(net.Dial("udp", address))
	t.Cleanup(func() { conn.Close() })
	check(conn.SetDeadline(time.Now().Add(patience)))
	return rawSocket{conn}
}

func (s rawSocket) send(message []byte) { must(s.Write(message)) }

func (s rawSocket) receive(result xdr.Unmarshaler) (message []byte) {
	message = make([]byte, sunrpc.MaxDatagram)
	message = message[:must(s.Read(message))]
	var header sunrpc.ReplyHeader
	d := xdr.NewDecoder(message)
	header.DecodeXDR(d)
	check(header.Err)
	result.DecodeXDR(d)
	check(d.Err())
	return message
}

func (s rawSocket) exchange(message []byte, result xdr.Unmarshaler) []byte {
	s.send(message)
	return s.receive(result)
}
