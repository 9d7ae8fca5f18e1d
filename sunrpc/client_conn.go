package sunrpc

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"
	"time"
)

const (
	firstRedialPause = 50 * time.Millisecond
	redialTimeout    = 10 * time.Second

	// stuckTimeout ends a connection whose server reads nothing.
	stuckTimeout = 2 * time.Minute

	// closeGrace is how long Close lets queued one-way calls leave.
	closeGrace = time.Second
)

// clientConn is one socket in the life of a Client.
type clientConn struct {
	client *Client
	socket net.Conn
	outbox outbox
	closed chan struct{}

	// hopeless, set before closed is closed, fails the calls that were sent here.
	hopeless error
}

// connection returns the present socket, waiting for a new one if need be.
func (c *Client) connection(ctx context.Context) (*clientConn, error) {
	for ctx.Err() == nil {
		c.mu.Lock()
		if c.ctx.Err() != nil {
			c.mu.Unlock()
			return nil, ErrClosed
		}
		if c.conn == nil && c.dialing == nil {
			c.dialing = make(chan struct{})
			pause := c.pause
			c.pause = min(max(2*pause, firstRedialPause), c.options.MaxRetryInterval)
			c.goroutines.Go(func() { c.redial(pause) })
		}
		conn, dialing := c.conn, c.dialing
		c.mu.Unlock()
		if conn != nil {
			return conn, nil
		}
		select {
		case <-dialing:
		case <-ctx.Done():
		}
	}
	return nil, ctx.Err()
}

func (c *Client) redial(pause time.Duration) {
	select {
	case <-time.After(pause):
	case <-c.ctx.Done():
	}
	ctx, cancel := context.WithTimeout(c.ctx, redialTimeout)
	defer cancel()
	socket, err := c.dial(ctx)

	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case err != nil:
		c.trouble = err
	case c.ctx.Err() != nil:
		socket.Close()
	default:
		c.attach(socket)
	}
	close(c.dialing)
	c.dialing = nil
}

func (c *Client) dial(ctx context.Context) (net.Conn, error) {
	network := c.transport.String()
	if c.options.Dial != nil {
		return c.options.Dial(ctx, network, c.address)
	}
	if c.options.ReservedPort {
		return DialReserved(ctx, network, c.address)
	}
	return new(net.Dialer).DialContext(ctx, network, c.address)
}

// attach starts to use a socket. The caller holds c.mu.
func (c *Client) attach(socket net.Conn) {
	if udp, ok := socket.(*net.UDPConn); ok {
		enlargeBuffers(udp)
	}
	conn := &clientConn{client: c, socket: socket, closed: make(chan struct{})}
	conn.outbox = outbox{conn: socket, timeout: stuckTimeout, moved: func() {}, retire: func(queued) {}}
	c.conn = conn
	c.goroutines.Go(func() {
		conn.hopeless = conn.read()
		socket.Close()
		conn.outbox.drain()
		c.mu.Lock()
		c.conn = nil
		c.mu.Unlock()
		close(conn.closed)
	})
}

// read delivers messages until the socket fails. It returns the failure only
// if sending the calls again would not help.
func (cc *clientConn) read() error {
	c := cc.client
	from := Peer{server: c.inbound, link: cc, remote: addrPortOf(cc.socket.RemoteAddr()), local: addrPortOf(cc.socket.LocalAddr())}
	next := cc.messages()
	for {
		message, err := next()
		refused := errors.Is(err, syscall.ECONNREFUSED)
		heard := c.note(err)
		switch {
		case errors.Is(err, ErrTooLarge), refused && !heard && !c.options.Hard:
			return err
		case c.transport == UDP && (refused || errors.Is(err, syscall.EHOSTUNREACH) || errors.Is(err, syscall.ENETUNREACH)):
			// The server is away for now. Keeping the port lets it recognise retransmissions.
		case err != nil:
			return nil
		case isType(message.data, typeReply):
			c.pending.deliver(Peer{}, message)
		default:
			if a := (arrival{from: from, message: message}); c.inbound.sift(a, nil) {
				go c.inbound.serve(newRequest(a, nil))
			}
		}
	}
}

func (cc *clientConn) messages() (next func() (*buffer, error)) {
	if cc.client.transport == TCP {
		limit := cc.client.options.MaxRecord
		return (&recordReader{source: bufio.NewReaderSize(cc.socket, streamReadBuffer), limit: limit, proven: limit}).next
	}
	packet := make([]byte, 1<<16)
	return func() (*buffer, error) {
		n, err := cc.socket.Read(packet)
		if err != nil {
			return nil, err
		}
		return bufferOf(packet[:n]), nil
	}
}

// note records the outcome of a read, and reports whether the server was ever heard.
func (c *Client) note(err error) (heard bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err == nil {
		c.heard, c.pause, c.trouble = true, 0, nil
	} else {
		c.trouble = fmt.Errorf("connection to %s: %w", c.address, err)
	}
	return c.heard
}

func (cc *clientConn) flushBriefly() {
	deadline := time.AfterFunc(closeGrace, func() { cc.socket.Close() })
	defer deadline.Stop()
	cc.outbox.drain()
}

func (cc *clientConn) send(_ Peer, message queued) {
	if cc.client.transport == TCP {
		cc.outbox.put(message)
		return
	}
	defer message.record.release()
	packet := message.record.data[markSize:]
	if _, err := cc.socket.Write(packet); errors.Is(err, syscall.ECONNREFUSED) {
		// That was news of an earlier datagram, and this one was not sent.
		_, _ = cc.socket.Write(packet) // a failure is a lost datagram
	}
}

func (cc *clientConn) transport() Transport   { return cc.client.transport }
func (cc *clientConn) ended() <-chan struct{} { return cc.closed }

// A client has one peer, so the limit on workers is the only one it needs.
func (cc *clientConn) beginTurn(netip.Addr) bool { return true }
func (cc *clientConn) endTurn(netip.Addr)        {}
func (cc *clientConn) finished(int64)            {}
