package remote

import (
	"log/slog"
	"net"
	"strconv"
	"testing"

	"github.com/spritely-nfs/spritely/internal/testkit/simnet"
	"github.com/spritely-nfs/spritely/mount"
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/nfsv3"
	"github.com/spritely-nfs/spritely/portmap"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/xdr"
)

const serverAddress = "192.0.2.1"

var quiet = slog.New(slog.DiscardHandler)

// rig is two hosts on a simulated network.
type rig struct {
	t              *testing.T
	network        *simnet.Network
	server, client *simnet.Host
}

func newRig(t *testing.T) *rig {
	t.Helper()
	network := simnet.New(1)
	return &rig{t, network, network.Host(serverAddress), network.Host("192.0.2.2")}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

type rpcServer interface {
	ServeTCP(net.Listener) error
	ServeUDP(net.PacketConn) error
	Close() error
}

func (r *rig) listen(s rpcServer, port int, transports ...sunrpc.Transport) {
	r.t.Cleanup(func() { _ = s.Close() })
	for _, transport := range transports {
		if address := ":" + strconv.Itoa(port); transport == sunrpc.TCP {
			listener, err := r.server.Listen(address)
			must(r.t, err)
			go func() { _ = s.ServeTCP(listener) }()
		} else {
			conn, err := r.server.ListenPacket(address)
			must(r.t, err)
			go func() { _ = s.ServeUDP(conn) }()
		}
	}
}

// mock serves on a port whatever the parts register.
func (r *rig) mock(port int, transports []sunrpc.Transport, parts ...func(*sunrpc.Mux)) {
	mux := new(sunrpc.Mux)
	for _, part := range parts {
		part(mux)
	}
	r.listen(&sunrpc.Server{Mux: mux, Logger: quiet}, port, transports...)
}

func (r *rig) portmapper(mappings ...portmap.Mapping) {
	service := new(portmap.Service)
	for _, m := range mappings {
		service.Set(m)
	}
	r.mock(portmap.Port, bothTransports, service.Register)
}

func (r *rig) mount(options Options) (*Mounted, error) {
	options.Host, options.Dial, options.Logger = serverAddress, r.client.Dial, quiet
	m, err := Mount(r.t.Context(), options)
	if err == nil {
		r.t.Cleanup(func() { _ = m.Close() })
	}
	return m, err
}

// mountMock mounts a server that has the parts, and MOUNT for any path.
func mountMock(t *testing.T, options Options, parts ...func(*sunrpc.Mux)) *Mounted {
	t.Helper()
	r := newRig(t)
	r.mock(nfsv2.Port, bothTransports, append(parts, mountd(nil, nil))...)
	m, err := r.mount(options)
	must(t, err)
	return m
}

// on answers a procedure with a function of its arguments.
func on[A, R any](proc sunrpc.Proc[A, R], answer func(*A) R) func(*sunrpc.Mux) {
	return func(mux *sunrpc.Mux) {
		proc.Handle(mux, func(_ *sunrpc.Request, args *A, result *R) error {
			*result = answer(args)
			return nil
		})
	}
}

func always[A, R any](proc sunrpc.Proc[A, R], result R) func(*sunrpc.Mux) {
	return on(proc, func(*A) R { return result })
}

var (
	bareV2 = always(nfsv2.Null, xdr.Void{})
	bareV3 = always(nfsv3.Null, xdr.Void{})
)

// mountd lists exports, and mounts the paths for which status is nil or says OK.
func mountd(exports []string, status func(string) nfsv2.Status) func(*sunrpc.Mux) {
	if status == nil {
		status = func(string) nfsv2.Status { return nfsv2.OK }
	}
	var list mount.ExportResult
	for _, path := range exports {
		list.Exports = append(list.Exports, mount.Export{Path: path})
	}
	return func(mux *sunrpc.Mux) {
		for _, version := range []mount.Common{mount.V1.Common, mount.V3.Common} {
			always(version.Null, xdr.Void{})(mux)
			always(version.Export, list)(mux)
		}
		on(mount.V1.Mnt, func(a *mount.PathArgs) mount.MntResult { return mount.MntResult{Status: status(a.Path)} })(mux)
		on(mount.V3.Mnt, func(a *mount.PathArgs) mount.Mnt3Result {
			return mount.Mnt3Result{Status: nfsv3.Status(status(a.Path)), Handle: nfsv3.Handle(a.Path)}
		})(mux)
	}
}
