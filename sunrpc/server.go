package sunrpc

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"strconv"
	"sync"
	"sync/atomic"
	"time"
)

// Server answers calls on any number of sockets. Set its fields before the first
// use of a method, and do not change them afterwards.
type Server struct {
	Mux    *Mux
	Limits Limits

	// Logger hears of panics and failing sockets. Nil means slog.Default().
	Logger *slog.Logger

	// Admit, if set, sees each call to a procedure that is served, before its
	// arguments are decoded or a cached reply is sent. Its error counts as a handler's.
	Admit func(*Request) error

	// Observe, if set, is told of each call just before its reply leaves.
	// It runs on many goroutines at once.
	Observe func(Event)

	once         sync.Once
	limits       Limits
	logger       *slog.Logger
	ctx          context.Context
	cancel       context.CancelFunc
	workers      chan struct{} // holds a token for each busy worker
	backlog      atomic.Int64
	waiting      atomic.Int64
	waitingBytes atomic.Int64
	cache        *replyCache
	waiters      waiters
	callbacks    *pendingCalls
	streams      *streamSet

	datagramSockets sync.Map // the keys are *datagramSocket

	running  sync.WaitGroup // calls being served
	readers  sync.WaitGroup // goroutines that read a socket
	mu       sync.RWMutex
	stopping chan struct{} // closed under mu
	sockets  map[io.Closer]struct{}
}

func (s *Server) init() {
	s.once.Do(func() {
		s.limits = s.Limits.withDefaults()
		if s.logger = s.Logger; s.logger == nil {
			s.logger = slog.Default()
		}
		s.ctx, s.cancel = context.WithCancel(context.Background())
		s.workers = make(chan struct{}, s.limits.Workers)
		s.cache = newReplyCache(s.limits)
		s.callbacks = newPendingCalls()
		s.streams = newStreamSet(s.limits)
		s.stopping = make(chan struct{})
		s.sockets = make(map[io.Closer]struct{})
	})
}

// track counts one more piece of work with add, unless the server is stopping.
func (s *Server) track(add func(int)) bool {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if isDone(s.stopping) {
		return false
	}
	add(1)
	return true
}

// readSocket calls next until the server stops or the socket fails for good.
func (s *Server) readSocket(socket io.Closer, next func() error) error {
	defer socket.Close()
	s.mu.Lock()
	if isDone(s.stopping) {
		s.mu.Unlock()
		return ErrClosed
	}
	s.sockets[socket] = struct{}{}
	s.readers.Add(1)
	s.mu.Unlock()
	defer func() {
		s.mu.Lock()
		delete(s.sockets, socket)
		s.mu.Unlock()
		s.readers.Done()
	}()

	var pause time.Duration
	for {
		err := next()
		switch {
		case err == nil:
			pause = 0
			continue
		case isDone(s.stopping):
			return ErrClosed
		case errors.Is(err, net.ErrClosed):
			return err
		}
		// Running out of descriptors, for one, passes.
		pause = min(max(2*pause, 5*time.Millisecond), time.Second)
		s.logger.Warn("a socket failed; trying again", "error", err, "after", pause)
		select {
		case <-time.After(pause):
		case <-s.stopping:
		}
	}
}

// Shutdown stops taking calls, waits until those under way have been answered or
// ctx ends, and then closes the server.
func (s *Server) Shutdown(ctx context.Context) error {
	s.stop(func(socket io.Closer) bool {
		_, isListener := socket.(net.Listener)
		return isListener // UDP sockets still have replies to send
	})
	drained := make(chan struct{})
	go func() {
		s.running.Wait()
		for _, c := range s.streams.all() {
			c.outbox.drain()
		}
		s.datagramSockets.Range(func(socket, _ any) bool {
			socket.(*datagramSocket).drain()
			return true
		})
		close(drained)
	}()
	select {
	case <-drained:
		return s.Close()
	case <-ctx.Done():
		s.abort()
		return ctx.Err()
	}
}

// Close closes all sockets, ends the context of every handler, and waits for the
// handlers to return.
func (s *Server) Close() error {
	s.abort()
	s.running.Wait()
	s.readers.Wait()
	return nil
}

func (s *Server) abort() {
	s.stop(func(io.Closer) bool { return true })
	for _, c := range s.streams.all() {
		c.close()
	}
	s.cancel()
}

func (s *Server) stop(shouldClose func(io.Closer) bool) {
	s.init()
	s.mu.Lock()
	defer s.mu.Unlock()
	if !isDone(s.stopping) {
		close(s.stopping)
	}
	for socket := range s.sockets {
		if shouldClose(socket) {
			socket.Close()
		}
	}
}

// Listen opens a TCP and a UDP socket on the same address, such as ":2049".
// With port 0 it picks a port that is free on both.
func Listen(address string) (net.Listener, net.PacketConn, error) {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, nil, err
	}
	const attempts = 20
	for attempt := 1; ; attempt++ {
		listener, err := net.Listen("tcp", address)
		if err != nil {
			return nil, nil, err
		}
		chosen := strconv.Itoa(int(addrPortOf(listener.Addr()).Port()))
		socket, err := net.ListenPacket("udp", net.JoinHostPort(host, chosen))
		if err == nil {
			return listener, socket, nil
		}
		listener.Close()
		if port != "0" && port != "" || attempt == attempts {
			return nil, nil, err
		}
	}
}

// addrPortOf returns the address with IPv4 in its own form, or zero if it is not IP.
func addrPortOf(addr net.Addr) netip.AddrPort {
	if ip, ok := addr.(interface{ AddrPort() netip.AddrPort }); ok {
		return unmap(ip.AddrPort())
	}
	return netip.AddrPort{}
}

func unmap(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr().Unmap(), a.Port()) }

func isDone(done <-chan struct{}) bool {
	select {
	case <-done:
		return true
	default:
		return false
	}
}
