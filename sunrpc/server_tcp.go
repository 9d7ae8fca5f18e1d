package sunrpc

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

// streamReadBuffer lets one system call fetch many small calls.
const streamReadBuffer = 16 << 10

// ServeTCP serves the connections that listener accepts, until the server stops
// or listener is closed. It always closes listener and returns an error.
func (s *Server) ServeTCP(listener net.Listener) error {
	s.init()
	return s.readSocket(listener, func() error {
		conn, err := listener.Accept()
		if err != nil {
			return err
		}
		c := s.newStream(conn)
		if !s.streams.add(c) || !s.track(s.readers.Add) {
			c.close()
			return nil
		}
		go newIntake(s, c).run()
		return nil
	})
}

// stream is a server's end of a TCP connection.
type stream struct {
	server   *Server
	conn     net.Conn
	outbox   outbox
	peer     Peer
	buffered *bufio.Reader
	records  recordReader
	deadline time.Time // for reading
	calls    sync.WaitGroup
	turns    chan struct{} // holds a token for each call under way

	lastMoved atomic.Int64 // when bytes last came or left, on the streamSet's clock
	receiving atomic.Int64 // bytes of a record that is not yet whole
	unsent    atomic.Int64 // bytes in the outbox
	serving   atomic.Int64 // calls that the server is working on
	answered  atomic.Bool  // a message has left
	hasPass   atomic.Bool

	closeOnce sync.Once
	closed    chan struct{}
	deafOnce  sync.Once
	deaf      chan struct{} // closed when no more can arrive, though replies may still leave
}

func (s *Server) newStream(conn net.Conn) *stream {
	c := &stream{server: s, conn: conn, turns: make(chan struct{}, s.limits.CallsPerPeer), closed: make(chan struct{})}
	c.deaf = make(chan struct{})
	c.outbox = outbox{conn: conn, timeout: s.limits.IdleTimeout, moved: c.moved, retire: c.retire}
	c.outbox.expectsMore = func() bool { return c.serving.Load() > 1 }
	c.peer = Peer{server: s, link: c, remote: addrPortOf(conn.RemoteAddr()), local: addrPortOf(conn.LocalAddr())}
	c.buffered = bufio.NewReaderSize(c, streamReadBuffer)
	c.records = recordReader{source: c.buffered, limit: s.limits.MaxRecord, reserve: c.reserve}
	c.moved()
	return c
}

func (c *stream) next() (arrival, bool) {
	record, err := c.records.next()
	size := c.receiving.Swap(0)
	if err == nil {
		c.calls.Add(1)
		c.serving.Add(1)
		return arrival{from: c.peer, message: record, charge: size}, true
	}
	s := c.server
	s.streams.release(size)
	s.streams.returnPass(c)
	if errors.Is(err, io.EOF) { // the peer may have closed only its sending side
		c.stopHearing() // or a handler would wait for ever on its callback
		c.calls.Wait()
		c.outbox.drain()
	}
	s.logger.Debug("connection ended", "client", c.peer.remote, "cause", err)
	c.close()
	c.outbox.flush(false) // which lets go of what was held
	s.readers.Done()
	return arrival{}, false
}

func (c *stream) ready() bool {
	if c.buffered.Buffered() < markSize {
		return false
	}
	peeked, _ := c.buffered.Peek(markSize) // cannot fail
	mark := binary.BigEndian.Uint32(peeked)
	return mark&lastFragment != 0 && int(mark&^lastFragment) <= c.buffered.Buffered()-markSize
}

func (c *stream) flush(wait bool) { c.outbox.flush(wait) }

func (c *stream) finished(charge int64) {
	c.server.streams.release(charge)
	c.serving.Add(-1)
	c.calls.Done()
}

// Read reads from the connection, and fails once it has been idle too long.
func (c *stream) Read(p []byte) (int, error) {
	timeout := c.server.limits.IdleTimeout
	for {
		if c.deadline.IsZero() { // one serves until it passes, which is cheaper than moving it
			c.deadline = time.Now().Add(max(timeout-c.quietFor(), timeout/8))
			if err := c.conn.SetReadDeadline(c.deadline); err != nil {
				return 0, err
			}
		}
		n, err := c.conn.Read(p)
		if n > 0 {
			c.moved()
			return n, nil
		}
		if !errors.Is(err, os.ErrDeadlineExceeded) || c.serving.Load() == 0 && c.quietFor() >= timeout {
			return 0, err
		}
		c.deadline = time.Time{}
	}
}

func (c *stream) reserve(bytes int) error {
	if err := c.server.streams.reserve(c, int64(bytes)); err != nil {
		return err
	}
	c.receiving.Add(int64(bytes))
	return nil
}

func (c *stream) moved() { c.lastMoved.Store(int64(c.server.streams.clock())) }

func (c *stream) quietFor() time.Duration {
	return c.server.streams.clock() - time.Duration(c.lastMoved.Load())
}

func (c *stream) stopHearing() { c.deafOnce.Do(func() { close(c.deaf) }) }

func (c *stream) close() {
	c.stopHearing()
	c.closeOnce.Do(func() {
		close(c.closed)
		c.conn.Close()
		c.server.streams.remove(c)
	})
}

func (c *stream) transport() Transport   { return TCP }
func (c *stream) ended() <-chan struct{} { return c.deaf }
func (c *stream) endTurn(netip.Addr)     { <-c.turns }

func (c *stream) beginTurn(netip.Addr) bool {
	select {
	case c.turns <- struct{}{}:
		return true
	default:
		c.flush(false)
	}
	select {
	case c.turns <- struct{}{}:
		return true
	case <-c.closed:
		return false
	}
}

func (c *stream) send(_ Peer, message queued) {
	size := int64(len(message.record.data))
	if c.unsent.Add(size) == size {
		c.moved() // the peer has had no chance to read this yet
	}
	c.server.streams.buffered.Add(size)
	c.outbox.put(message)
}

func (c *stream) retire(message queued) {
	size := int64(len(message.record.data))
	c.server.streams.returnPass(c)
	c.answered.Store(true)
	c.unsent.Add(-size)
	c.server.streams.release(size)
	if message.hasTurn {
		<-c.turns
	}
}
