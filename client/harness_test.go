package client_test

import (
	"bytes"
	"cmp"
	"errors"
	"log/slog"
	"maps"
	"math/rand/v2"
	"net/netip"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/spritely-nfs/spritely/client"
	"github.com/spritely-nfs/spritely/internal/testkit/simnet"
	"github.com/spritely-nfs/spritely/server"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/vfs"
	"github.com/spritely-nfs/spritely/vfs/memfs"
	"github.com/spritely-nfs/spritely/vfs/vfstest"
)

const (
	serverIP  = "192.0.2.1"
	serverURL = "nfs://" + serverIP + ":2049/export"
	roundTrip = 20 * time.Millisecond
)

var quiet = slog.New(slog.DiscardHandler)

// rig is a real server on a simulated network, inside a synctest bubble.
type rig struct {
	*testing.T
	protocol client.Protocol
	network  *simnet.Network
	host     *simnet.Host
	backend  vfs.FS // may be replaced before the first mount
	stateDir string // needed only for a restart
	server   *server.Server
	logger   *slog.Logger // the server's, if set
	clients  byte

	mu    sync.Mutex
	calls counts
	hook  func(sunrpc.Event)
}

// counts is the calls that the server has had, by procedure.
type counts map[string]int

func (c counts) total() (sum int) {
	for _, n := range c {
		sum += n
	}
	return sum
}

var (
	plain    = []client.Protocol{client.NFS2, client.NFS3}
	coherent = []client.Protocol{client.SNFS, client.NQNFS}
)

func eachProtocol(t *testing.T, test func(*rig)) { eachOf(t, client.Protocols(), test) }

// eachPair runs a test with two clients, for each pairing of the coherent protocols.
func eachPair(t *testing.T, test func(r *rig, a, b *client.Client)) {
	for _, second := range coherent {
		t.Run("with-"+string(second), func(t *testing.T) {
			eachOf(t, coherent, func(r *rig) { test(r, r.client(), r.mount(client.Options{Protocol: second})) })
		})
	}
}

func eachOf(t *testing.T, protocols []client.Protocol, test func(*rig)) {
	for _, protocol := range protocols {
		t.Run(string(protocol), func(t *testing.T) { withRig(t, protocol, test) })
	}
}

func withRig(t *testing.T, protocol client.Protocol, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{T: t, protocol: protocol, network: simnet.New(1), backend: memfs.New(memfs.Options{}), calls: counts{}}
		r.host = r.network.Host(serverIP)
		r.network.SetFaults(simnet.Faults{Delay: roundTrip / 2, StreamBuffer: 16 << 20})
		test(r)
	})
}

func exportOf(backend vfs.FS, hosts string) []server.Export {
	return []server.Export{{Path: "/export", FS: backend, Rules: []server.Rule{{Hosts: hosts, ReadWrite: true, NoRootSquash: true}}}}
}

func (r *rig) serve() {
	s := must(server.New(server.Config{Exports: exportOf(r.backend, "*"), StateDir: r.stateDir, Logger: cmp.Or(r.logger, quiet), Observe: r.observe}))
	go s.ServeTCP(must(r.host.Listen(":2049")))
	go s.ServeUDP(must(r.host.ListenPacket(":2049")))
	r.server = s
	r.Cleanup(func() { s.Close() })
}

func (r *rig) observe(event sunrpc.Event) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if event.Procedure != nil {
		r.calls[event.Procedure.Name]++
		if r.hook != nil {
			r.hook(event)
		}
	}
}

// beforeReply has hook told of each call, once the server has carried it out.
func (r *rig) beforeReply(hook func(sunrpc.Event)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.hook = hook
}

// mount is dial for a client that delays writes past close, as a mount does.
func (r *rig) mount(options client.Options) *client.Client {
	options.WriteDelay = cmp.Or(options.WriteDelay, 30*time.Second)
	return r.dial(options)
}

// dial returns a client on a host of its own, by default as user 1000.
func (r *rig) dial(options client.Options) *client.Client {
	if r.server == nil {
		r.serve()
	}
	r.clients++
	options.Protocol, options.Logger = cmp.Or(options.Protocol, r.protocol), cmp.Or(options.Logger, quiet)
	if options.RecoveryDir == "" {
		options.RecoveryDir = r.TempDir()
	}
	options.Credential = cmp.Or(options.Credential, &sunrpc.AuthSys{UID: 1000, GID: 1000})
	if options.Dial == nil {
		options.Dial = r.clientHost(r.clients).Dial
	}
	c := must(client.Dial(r.Context(), serverURL, options))
	r.Cleanup(func() { c.Close() })
	return c
}

func (r *rig) client() *client.Client { return r.mount(client.Options{}) }

// clientHost returns the host of a client, counting from 1.
func (r *rig) clientHost(number byte) *simnet.Host {
	return r.network.Host(netip.AddrFrom4([4]byte{198, 51, 100, number}).String())
}

// count returns the calls that work causes.
func (r *rig) count(work func()) counts {
	take := func() counts {
		synctest.Wait()
		r.mu.Lock()
		defer r.mu.Unlock()
		defer clear(r.calls)
		return maps.Clone(r.calls)
	}
	take()
	work()
	return take()
}

// restart crashes the server, and starts it again after a time.
func (r *rig) restart(downtime time.Duration) {
	r.host.Crash()
	r.server.Close()
	time.Sleep(downtime)
	r.host.Restart()
	r.serve()
}

// quickly fails the test if work has to wait for a lease to run out.
func (r *rig) quickly(work func()) {
	r.Helper()
	start := time.Now()
	if work(); time.Since(start) > time.Second {
		r.Errorf("took %v", time.Since(start))
	}
}

// put writes a file straight to the backend.
func (r *rig) put(name string, data []byte) {
	check(vfstest.WriteFile(r.Context(), r.backend, name, data, 0o666))
}

func (r *rig) wantStored(name string, want []byte) {
	r.Helper()
	if got, err := vfstest.ReadFile(r.Context(), r.backend, name); err != nil || !bytes.Equal(got, want) {
		r.Errorf("the server's %s differs: %d bytes, want %d; error %v", name, len(got), len(want), err)
	}
}

func (r *rig) wantRead(c *client.Client, name string, want []byte) {
	r.Helper()
	if got, err := c.ReadFile(name); err != nil || !bytes.Equal(got, want) {
		r.Errorf("%s reads as %.20q (%d bytes, error %v), want %.20q (%d)", name, got, len(got), err, want, len(want))
	}
}

func (r *rig) wantError(got, want error) {
	r.Helper()
	if !errors.Is(got, want) {
		r.Errorf("got error %v, want %v", got, want)
	}
}

// check and must are for steps that only set a test up.
func check(err error) {
	if err != nil {
		panic(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func errorOf[T any](_ T, err error) error { return err }

func noise(seed byte, length int) []byte {
	data := make([]byte, length)
	must(rand.NewChaCha8([32]byte{seed}).Read(data))
	return data
}
