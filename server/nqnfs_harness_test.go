package server_test

import (
	"fmt"
	"log/slog"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/spritely-nfs/spritely/internal/testkit/simnet"
	"github.com/spritely-nfs/spritely/nqnfs"
	"github.com/spritely-nfs/spritely/server"
	"github.com/spritely-nfs/spritely/snfs"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/xdr"
)

const siteAddress = "10.0.0.1:2049"

// site is a server and its clients on a simulated network, in virtual time.
type site struct {
	*server.Server
	t       *testing.T
	network *simnet.Network
	host    *simnet.Host
	config  server.Config
	hosts   int
	plain   *clientV2
}

// atSite runs test on an empty export, whose configuration adjust may change.
func atSite(t *testing.T, test func(t *testing.T, s *site), adjust ...func(*server.Config)) {
	stateDir := t.TempDir() + "/state"
	synctest.Test(t, func(t *testing.T) {
		rule := trusting
		rule.Hosts = "10.0.0.0/8"
		s := &site{t: t, network: simnet.New(1), config: exporting(newMemFS(), rule)}
		s.config.StateDir, s.config.Logger = stateDir, slog.New(slog.DiscardHandler)
		for _, change := range adjust {
			change(&s.config)
		}
		s.host = s.network.Host("10.0.0.1")
		s.boot()
		t.Cleanup(func() { s.Close() })
		s.plain = s.connect(s.newHost(), sunrpc.TCP, nil).mountV2("/export")
		test(t, s)
	})
}

func (s *site) boot() {
	s.Server = must(server.New(s.config))
	go s.ServeTCP(must(s.host.Listen(":2049")))
	go s.ServeUDP(must(s.host.ListenPacket(":2049")))
	synctest.Wait()
}

// reboot crashes the server, and starts it again a second later.
func (s *site) reboot() {
	s.host.Crash()
	s.Close()
	time.Sleep(time.Second)
	s.host.Restart()
	s.boot()
}

func (s *site) newHost() *simnet.Host {
	s.hosts++
	return s.network.Host(fmt.Sprint("10.0.1.", s.hosts))
}

func (s *site) connect(host *simnet.Host, transport sunrpc.Transport, mux *sunrpc.Mux) caller {
	return dial(s.t, transport, siteAddress, sunrpc.ClientOptions{Dial: host.Dial, Mux: mux, Hard: true, MaxCalls: 1024})
}

// file makes a file in the top directory, through plain NFS.
func (s *site) file(name, contents string) handleV2 {
	return s.plain.newFile(s.plain.root, name, contents)
}

// holder is a client of NQNFS or SNFS that does only what a test tells it to.
type holder struct {
	caller
	site *site
	host *simnet.Host
	root handleV2

	mu         sync.Mutex
	evictions  []handleV2
	callbacks  []snfs.CallbackArgs
	onEviction func(handleV2)
	onCallback func(*snfs.CallbackArgs) snfs.Mode // nil leaves callbacks unanswered
}

// foreign returns a client with BSD's credential, on a host of its own.
func (s *site) foreign() *holder { return s.holderOn(s.newHost(), sunrpc.UDP, "") }

func (s *site) strict(transport sunrpc.Transport) *holder {
	return s.holderOn(s.newHost(), transport, nqnfs.StrictPrefix+"test")
}

func (s *site) holderOn(host *simnet.Host, transport sunrpc.Transport, machine string) *holder {
	h, mux := &holder{site: s, host: host, root: s.plain.root}, new(sunrpc.Mux)
	nqnfs.Evicted.Handle(mux, func(req *sunrpc.Request, file *handleV2, _ *xdr.Void) error {
		h.mu.Lock()
		h.evictions = append(h.evictions, *file)
		comply := h.onEviction
		h.mu.Unlock()
		if comply == nil {
			return nil
		}
		return req.Wait(func() { comply(*file) })
	})
	snfs.Callback.Handle(mux, func(req *sunrpc.Request, args *snfs.CallbackArgs, result *snfs.CallbackResult) error {
		h.mu.Lock()
		h.callbacks = append(h.callbacks, *args)
		comply := h.onCallback
		h.mu.Unlock()
		if comply == nil {
			return sunrpc.ErrNoReply
		}
		return req.Wait(func() { result.StillOpen = comply(args) })
	})
	h.caller = s.connect(host, transport, mux)
	h.credential = sunrpc.AuthSys{Machine: machine}.Credential()
	return h
}

func (h *holder) whenEvicted(comply func(handleV2)) *holder {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.onEviction = comply
	return h
}

// obliging makes h vacate at once when it is evicted.
func (h *holder) obliging() *holder { return h.whenEvicted(h.vacate) }

func (h *holder) whenCalledBack(comply func(*snfs.CallbackArgs) snfs.Mode) *holder {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.onCallback = comply
	return h
}

// recalls returns what h has been sent, once the network is quiet.
func (h *holder) recalls() ([]handleV2, []snfs.CallbackArgs) {
	synctest.Wait()
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.evictions, h.callbacks
}

func (h *holder) evicted() int {
	evictions, _ := h.recalls()
	return len(evictions)
}

var (
	noLease    = nqnfs.LeaseRequest{}
	readLease  = nqnfs.LeaseRequest{Type: nqnfs.LeaseRead, Duration: 30}
	writeLease = nqnfs.LeaseRequest{Type: nqnfs.LeaseWrite, Duration: 30}
	writeBack  = nqnfs.LeaseRequest{Type: nqnfs.LeaseWrite}
)

func (h *holder) getLease(file handleV2, request nqnfs.LeaseRequest) *nqnfs.GetLeaseResult {
	return invoke(h.caller, nqnfs.GetLease, &nqnfs.GetLeaseArgs{File: file, Type: request.Type, Duration: request.Duration})
}

// lease gets a lease that must be cachable, and returns its revision.
func (h *holder) lease(file handleV2, request nqnfs.LeaseRequest) uint64 {
	h.t.Helper()
	result := ok(h.t, h.getLease(file, request))
	equal(h.t, "cachable", result.Cachable, true)
	return result.Revision
}

func (h *holder) vacate(file handleV2) { invoke(h.caller, nqnfs.Vacated, &nqnfs.FileArgs{File: file}) }

func (h *holder) getAttr(file handleV2, request nqnfs.LeaseRequest) *nqnfs.AttrResult {
	return invoke(h.caller, nqnfs.GetAttr, &nqnfs.FileArgs{Lease: request, File: file})
}

func (h *holder) read(file handleV2, offset uint64, count uint32) *nqnfs.ReadResult {
	return invoke(h.caller, nqnfs.Read, &nqnfs.ReadArgs{File: file, Offset: offset, Count: count})
}

func (h *holder) write(file handleV2, request nqnfs.LeaseRequest, data string) *nqnfs.WriteResult {
	return invoke(h.caller, nqnfs.Write, &nqnfs.WriteArgs{Lease: request, File: file, Data: []byte(data)})
}

// takes checks how much virtual time do needs.
func takes(t *testing.T, least, most time.Duration, do func()) {
	t.Helper()
	start := time.Now()
	do()
	if took := time.Since(start); took < least || took > most {
		t.Errorf("took %v, want %v to %v", took, least, most)
	}
}

// promptly checks that do waits for no timer of the protocols.
func promptly(t *testing.T, do func()) {
	t.Helper()
	takes(t, 0, 200*time.Millisecond, do)
}
