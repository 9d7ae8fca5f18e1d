package simnet

import (
	"bytes"
	"cmp"
	"io"
	"net"
	"net/netip"
	"slices"
	"syscall"
	"time"
)

// maxBacklog is how many connections may wait for Accept; more are refused.
const maxBacklog = 4096

type listener struct {
	endpoint
	backlog []*stream
}

func (l *listener) Addr() net.Addr { return net.TCPAddrFromAddrPort(l.local) }

func (l *listener) Accept() (net.Conn, error) {
	l.lock()
	defer l.unlock()
	for !l.closed && len(l.backlog) == 0 {
		l.wait()
	}
	if l.closed {
		return nil, net.ErrClosed
	}
	s := l.backlog[0]
	l.backlog = l.backlog[1:]
	return s, nil
}

func (l *listener) Close() error {
	return l.closeWith(func() {
		delete(l.host.listeners, l.local.Port())
		for _, s := range l.backlog {
			s.shut()
			s.hangUp()
		}
	})
}

// stream is one end of a TCP connection.
type stream struct {
	endpoint
	remote netip.AddrPort
	peer   *stream
	link   *link // towards the peer

	inbox    []segment // sent by the peer, and unread
	buffered int       // bytes in inbox
	writing  bool      // a Write is under way
	finished bool      // the end of the stream has been sent
	resetAt  time.Time // when a reset arrives, if one is on its way
}

type segment struct {
	data []byte    // nil for the end of the stream
	left time.Time // when it leaves the sender's host
	due  time.Time // zero while a partition holds it up
}

func (s *segment) schedule(l *link) {
	s.left = l.carry(len(s.data))
	s.due = s.left.Add(l.faults().Delay)
}

func (h *Host) newStream(local, remote netip.AddrPort) *stream {
	s := &stream{remote: remote, link: h.network.link(local.Addr(), remote.Addr())}
	s.init(h, local)
	h.streams[s] = struct{}{}
	return s
}

func (s *stream) LocalAddr() net.Addr  { return net.TCPAddrFromAddrPort(s.local) }
func (s *stream) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(s.remote) }

func (s *stream) Read(p []byte) (int, error) {
	s.lock()
	defer s.unlock()
	for {
		if err := s.check(s.readDeadline); err != nil {
			return 0, err
		}
		var next segment
		if len(s.inbox) > 0 {
			next = s.inbox[0]
		}
		switch {
		case reached(next.due) && next.data == nil:
			return 0, io.EOF
		case reached(next.due):
			return s.consume(p), nil
		case reached(s.resetAt):
			return 0, syscall.ECONNRESET
		}
		s.wait(s.readDeadline, next.due, s.resetAt)
	}
}

func (s *stream) consume(p []byte) int {
	n := copy(p, s.inbox[0].data)
	if s.inbox[0].data = s.inbox[0].data[n:]; len(s.inbox[0].data) == 0 {
		s.inbox[0] = segment{}
		s.inbox = s.inbox[1:]
	}
	s.buffered -= n
	if s.peer.writing {
		s.peer.wake.Broadcast()
	}
	return n
}

func (s *stream) Write(p []byte) (n int, err error) {
	s.lock()
	defer s.unlock()
	for s.writing { // as on a real socket, writes do not interleave
		s.wait()
	}
	s.writing = true
	defer func() {
		s.writing = false
		s.wake.Broadcast()
	}()
	for {
		if err := s.check(s.writeDeadline); err != nil {
			return n, err
		}
		if s.finished || reached(s.resetAt) {
			return n, syscall.EPIPE
		}
		room := cmp.Or(s.link.faults().StreamBuffer, defaultStreamBuffer) - s.peer.buffered
		if size := min(room, len(p)-n); size > 0 {
			for piece := range slices.Chunk(bytes.Clone(p[n:n+size]), s.link.segmentSize()) {
				s.send(piece)
			}
			n += size
		}
		if n == len(p) {
			return n, nil
		}
		s.wait(s.writeDeadline, s.resetAt)
	}
}

func (s *stream) send(data []byte) {
	s.host.network.show(Packet{From: s.local, To: s.remote, Data: data})
	next := segment{data: data}
	if !s.link.cut {
		next.schedule(s.link)
	}
	s.peer.inbox = append(s.peer.inbox, next)
	s.peer.buffered += len(data)
	s.peer.wake.Broadcast()
	s.drawReset()
}

// CloseWrite ends the sending side alone, as [net.TCPConn.CloseWrite] does.
func (s *stream) CloseWrite() error {
	s.lock()
	defer s.unlock()
	if s.closed {
		return net.ErrClosed
	}
	s.finish()
	return nil
}

func (s *stream) finish() {
	if !s.finished {
		s.finished = true
		s.send(nil)
		s.wake.Broadcast()
	}
}

func (s *stream) Close() error { return s.closeWith(s.hangUp) }

// hangUp follows an orderly close. The host keeps the stream while its peer is
// open, because a crash would still lose what it has not sent.
func (s *stream) hangUp() {
	s.finish()
	s.peer.drawReset()
	if s.peer.closed {
		delete(s.host.streams, s)
		delete(s.peer.host.streams, s.peer)
	}
}

// vanish ends the stream without a word, and loses what had not left the host.
func (s *stream) vanish() {
	s.shut()
	delete(s.host.streams, s)
	s.peer.inbox = slices.DeleteFunc(s.peer.inbox, func(sent segment) bool {
		return sent.due.IsZero() || !reached(sent.left)
	})
	s.link.idleAt = time.Time{}
}

// drawReset starts a reset on its way back, if bytes sent have met a closed socket.
func (s *stream) drawReset() {
	n := s.host.network
	if s.peer.closed && s.peer.buffered > 0 && s.resetAt.IsZero() && n.reachable(s.local.Addr(), s.remote.Addr()) != nil {
		s.resetAt = time.Now().Add(n.roundTrip(s.local.Addr(), s.remote.Addr()))
		s.wake.Broadcast()
	}
}

// settle stalls or resumes what is on its way here, after the network has changed.
func (s *stream) settle() {
	link, arrived := s.peer.link, true
	for i := range s.inbox {
		due := &s.inbox[i].due
		arrived = arrived && reached(*due)
		switch {
		case link.cut && !arrived:
			*due = time.Time{}
		case !link.cut && due.IsZero():
			s.inbox[i].schedule(link)
		}
	}
	if link.cut && !reached(s.resetAt) {
		s.resetAt = time.Time{}
	}
	s.drawReset()
	s.wake.Broadcast()
}
