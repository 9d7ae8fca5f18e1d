package simnet

import (
	"bytes"
	"net"
	"net/netip"
	"slices"
	"syscall"
	"time"
)

const (
	maxDatagram = 65507
	maxInbox    = 4096 // datagrams on their way to one socket or unread; more are lost
)

type datagramSocket struct {
	endpoint
	remote netip.AddrPort // zero unless connected
	inbox  []datagram     // in order of arrival
}

type datagram struct {
	data []byte
	err  error
	from netip.AddrPort
	due  time.Time
}

func (h *Host) openDatagram(address string, remote netip.AddrPort) (*datagramSocket, error) {
	h.network.mu.Lock()
	defer h.network.mu.Unlock()
	local, err := h.bind(address, func(port uint16) bool { return h.sockets[port] != nil })
	if err != nil {
		return nil, err
	}
	s := &datagramSocket{remote: remote}
	s.init(h, local)
	h.sockets[local.Port()] = s
	return s, nil
}

func (s *datagramSocket) LocalAddr() net.Addr  { return net.UDPAddrFromAddrPort(s.local) }
func (s *datagramSocket) RemoteAddr() net.Addr { return net.UDPAddrFromAddrPort(s.remote) }

func (s *datagramSocket) Close() error {
	return s.closeWith(func() { delete(s.host.sockets, s.local.Port()) })
}

func (s *datagramSocket) Read(p []byte) (int, error) {
	n, _, err := s.ReadFrom(p)
	return n, err
}

func (s *datagramSocket) ReadFrom(p []byte) (int, net.Addr, error) {
	s.lock()
	defer s.unlock()
	for {
		if err := s.check(s.readDeadline); err != nil {
			return 0, nil, err
		}
		var next datagram
		if len(s.inbox) > 0 {
			next = s.inbox[0]
		}
		if reached(next.due) {
			s.inbox[0] = datagram{}
			s.inbox = s.inbox[1:]
			return copy(p, next.data), net.UDPAddrFromAddrPort(next.from), next.err
		}
		s.wait(s.readDeadline, next.due)
	}
}

func (s *datagramSocket) Write(p []byte) (int, error) { return s.send(p, s.remote) }

func (s *datagramSocket) WriteTo(p []byte, addr net.Addr) (int, error) {
	udp, ok := addr.(*net.UDPAddr)
	if !ok {
		return 0, syscall.EINVAL
	}
	to := udp.AddrPort()
	return s.send(p, netip.AddrPortFrom(to.Addr().Unmap(), to.Port()))
}

func (s *datagramSocket) send(p []byte, to netip.AddrPort) (int, error) {
	s.lock()
	defer s.unlock()
	if err := s.check(s.writeDeadline); err != nil {
		return 0, err
	}
	if len(p) > maxDatagram {
		return 0, syscall.EMSGSIZE
	}
	n := s.host.network
	link := n.link(s.local.Addr(), to.Addr())
	faults := link.faults()

	// Always four draws, so that changing one fault does not shift the choices of the others.
	lost, duplicated := link.random.Float64() < faults.Loss, link.random.Float64() < faults.Duplicate
	delay := func() time.Duration {
		return faults.Delay + time.Duration(link.random.Float64()*float64(faults.Jitter))
	}
	first, second := delay(), delay()

	dropped := link.cut || !link.hasRoom(len(p))
	n.show(Packet{From: s.local, To: to, Data: p, Lost: lost || dropped})
	if dropped {
		return len(p), nil
	}
	left := link.carry(len(p))
	host := n.reachable(s.local.Addr(), to.Addr())
	if lost || host == nil {
		return len(p), nil
	}
	switch target := host.sockets[to.Port()]; {
	case target != nil && (!target.remote.IsValid() || target.remote == s.local):
		d := datagram{data: bytes.Clone(p), from: s.local, due: left.Add(first)}
		target.deliver(d)
		if d.due = left.Add(second); duplicated {
			target.deliver(d)
		}
	case s.remote.IsValid():
		s.deliver(datagram{err: syscall.ECONNREFUSED, from: to, due: time.Now().Add(n.roundTrip(s.local.Addr(), host.ip))})
	}
	return len(p), nil
}

func (s *datagramSocket) deliver(d datagram) {
	if len(s.inbox) == maxInbox {
		return
	}
	at := len(s.inbox)
	for at > 0 && s.inbox[at-1].due.After(d.due) {
		at--
	}
	s.inbox = slices.Insert(s.inbox, at, d)
	if at == 0 {
		s.wake.Broadcast()
	}
}
