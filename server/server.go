// Package server is an NFS server to embed in a Go program. It serves any
// [vfs.FS], and through [vfs.FromFS] any [io/fs.FS].
//
// NFS versions 2 and 3, MOUNT and the portmapper all answer on every socket that the
// server is given.
//
// An export is read-only, for loopback alone and with root squashed, until its
// rules say otherwise.
package server

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"

	"github.com/spritely-nfs/spritely/internal/hosts"
	"github.com/spritely-nfs/spritely/internal/keylock"
	"github.com/spritely-nfs/spritely/portmap"
	"github.com/spritely-nfs/spritely/server/internal/listing"
	"github.com/spritely-nfs/spritely/server/internal/state"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/vfs"
)

// Config describes a server. Every field is optional.
type Config struct {
	Exports []Export

	// StateDir holds what must outlive the process, above all the key that signs
	// file handles. It must not be inside an export. If it is empty, clients have
	// to mount again after a restart.
	StateDir string

	// Logger hears of refusals and faults, and at debug level of every call.
	// Nil means slog.Default().
	Logger *slog.Logger

	// Hint returns words to log with a refusal, on how to permit what was refused.
	// The default names the field of [Rule].
	Hint func(Refusal) string

	// Observe is told of every call, as in [sunrpc.Server].
	Observe func(sunrpc.Event)

	Limits    sunrpc.Limits
	Coherence Coherence

	// MaxReportedSize caps the bytes that NFSv2's STATFS reports, for clients that
	// overflow on large volumes. ReportedBlockSize fixes its block size, which
	// otherwise grows from 4096 until the counts fit.
	MaxReportedSize   uint64
	ReportedBlockSize uint32

	// FileIDs32 gives NFSv3 the 32-bit fileids of NFSv2, for clients whose 32-bit
	// programs fail on large inode numbers.
	FileIDs32 bool
}

// Server is an NFS server. Its methods are safe for concurrent use.
type Server struct {
	config  Config
	logger  *slog.Logger
	rpc     sunrpc.Server
	portmap portmap.Service
	store   state.Store
	secret  []byte

	exports   atomic.Pointer[exportTable]
	resolver  hosts.Resolver
	hostNames *hosts.Names
	mounts    mountList
	notices   noticeLimiter

	changing keylock.Table[objectKey]
	listings listing.Cache[objectKey]
	fileIDs  *fileIDs
	creators *creators

	stability *stability
	coherence *coherence

	// What the extension program tells callers about their other calls.
	waits  recent[callerID, wait]
	causes recent[failedCall, vfs.Error]

	advertised [2]sync.Once // by transport
}

// New returns a server that is not yet serving. It holds StateDir until it is closed.
func New(config Config) (*Server, error) {
	store := state.InMemory()
	if config.StateDir != "" {
		var err error
		if store, err = state.Open(config.StateDir); err != nil {
			return nil, err
		}
	}
	s, err := newServer(config, store)
	if err != nil {
		store.Close()
	}
	return s, err
}

func newServer(config Config, store state.Store) (_ *Server, err error) {
	s := &Server{config: config, logger: config.Logger, store: store, resolver: net.DefaultResolver}
	s.stability = newStability(&s.changing)
	if s.logger == nil {
		s.logger = slog.Default()
	}
	s.hostNames = hosts.NewNames(s.resolver)
	if s.secret, err = state.Secret(store); err != nil {
		return nil, err
	}
	if s.fileIDs, err = loadFileIDs(store, s.logger); err != nil {
		return nil, err
	}
	if s.creators, err = loadCreators(store); err != nil {
		return nil, err
	}
	if err := s.SetExports(config.Exports); err != nil {
		return nil, err
	}
	s.rpc = sunrpc.Server{Mux: new(sunrpc.Mux), Limits: config.Limits, Logger: s.logger, Admit: s.admit, Observe: s.observe}
	if s.coherence, err = newCoherence(config.Coherence, store, s.exports.Load(), s.logger, s.rpc.Backlog); err != nil {
		return nil, err
	}
	s.portmap.Register(s.rpc.Mux)
	s.handleMount()
	s.handleV2()
	s.handleV3()
	s.handleNQNFS()
	s.handleSNFS()
	s.handleExtension()
	return s, nil
}

// ListenAndServe serves on TCP and UDP at address, such as "127.0.0.1:2049".
// It returns [sunrpc.ErrClosed] after Shutdown or Close.
func (s *Server) ListenAndServe(address string) error {
	listener, socket, err := sunrpc.Listen(address)
	if err != nil {
		return err
	}
	ended := make(chan error, 1)
	go func() { ended <- s.ServeUDP(socket) }()
	if err = s.ServeTCP(listener); !errors.Is(err, sunrpc.ErrClosed) {
		socket.Close() // nothing else would end the other half
	}
	if udpErr := <-ended; errors.Is(err, sunrpc.ErrClosed) {
		return udpErr // which may have failed earlier
	}
	return err
}

// ServeTCP serves the connections that listener accepts, as in [sunrpc.Server].
// The portmapper gives out the port of the first listener that is not on port 111.
func (s *Server) ServeTCP(listener net.Listener) error {
	s.advertise(sunrpc.TCP, portmap.TCP, listener.Addr())
	return s.rpc.ServeTCP(listener)
}

// ServeUDP is like ServeTCP, for datagrams.
func (s *Server) ServeUDP(conn net.PacketConn) error {
	s.advertise(sunrpc.UDP, portmap.UDP, conn.LocalAddr())
	return s.rpc.ServeUDP(conn)
}

func (s *Server) advertise(transport sunrpc.Transport, protocol portmap.Protocol, addr net.Addr) {
	local, err := netip.ParseAddrPort(addr.String())
	if err != nil {
		return // not IP, so it has no port to tell of
	}
	set := func(wantPortmap bool) {
		for _, mapping := range s.mappings(local.Port(), wantPortmap) {
			if mapping.Protocol == protocol {
				s.portmap.Set(mapping)
			}
		}
	}
	if local.Port() == portmap.Port {
		set(true)
		return
	}
	s.advertised[transport].Do(func() { set(false) })
}

// Advertise returns what to register with another portmapper, for a server that
// listens on that port.
func (s *Server) Advertise(port uint16) []portmap.Mapping { return s.mappings(port, false) }

func (s *Server) mappings(port uint16, wantPortmap bool) (mappings []portmap.Mapping) {
	for _, program := range s.rpc.Mux.Programs() {
		if (program.Number == portmap.ProgramNumber) != wantPortmap {
			continue
		}
		for _, protocol := range []portmap.Protocol{portmap.TCP, portmap.UDP} {
			mappings = append(mappings, portmap.Mapping{
				Program: program.Number, Version: program.Version, Protocol: protocol, Port: uint32(port),
			})
		}
	}
	return mappings
}

// Shutdown recalls what clients cache, answers the calls under way, unless ctx ends
// first, and closes the server. A server that follows it on StateDir serves at once.
// The backends remain the caller's to close.
func (s *Server) Shutdown(ctx context.Context) error {
	s.coherence.recallAll(ctx)
	s.coherence.close() // calls that wait for a recall are left to be resent
	err := s.rpc.Shutdown(ctx)
	if err == nil {
		s.coherence.tidyPromises(true)
		s.coherence.recordUnreturned()
	}
	s.coherence.watches.dropAll()
	return errors.Join(err, s.store.Close())
}

// Close stops the server at once.
func (s *Server) Close() error {
	s.coherence.close()
	err := s.rpc.Close()
	s.coherence.watches.dropAll()
	return errors.Join(err, s.store.Close())
}
