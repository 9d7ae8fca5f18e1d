package sunrpc

import (
	"net"
	"net/netip"
	"sync"
	"syscall"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// socketBuffer is asked of the kernel for UDP sockets, so that a burst of large
// datagrams is not lost. The kernel may grant less.
const socketBuffer = 4 << 20

// ServeUDP serves the datagrams that arrive on conn, until the server stops or
// conn is closed. It always closes conn and returns an error.
//
// Replies leave from the address that was called, even on a wildcard socket.
func (s *Server) ServeUDP(conn net.PacketConn) error {
	s.init()
	socket := newDatagramSocket(conn, s.limits.CallsPerPeer)
	defer close(socket.closed)
	packet := make([]byte, 1<<16)
	return s.readSocket(conn, func() error {
		n, remote, local, err := socket.read(packet)
		if err == nil {
			s.receive(Peer{server: s, link: socket, remote: remote, local: local}, bufferOf(packet[:n]), func() {})
		}
		return err
	})
}

// datagramSocket is a server's UDP socket.
type datagramSocket struct {
	conn     net.PacketConn
	local    netip.AddrPort
	wildcard udpConn // conn, if each datagram has to say which address it came to
	control  []byte
	closed   chan struct{}

	maxTurns int
	mu       sync.Mutex
	turns    map[netip.Addr]int // calls under way; as small as the number of workers
}

func newDatagramSocket(conn net.PacketConn, maxTurns int) *datagramSocket {
	d := &datagramSocket{
		conn: conn, local: addrPortOf(conn.LocalAddr()), closed: make(chan struct{}),
		maxTurns: maxTurns, turns: make(map[netip.Addr]int),
	}
	udp, ok := conn.(udpConn)
	if !ok {
		return d
	}
	enlargeBuffers(udp)
	if d.local.Addr().IsUnspecified() {
		// A socket has one family or both, so one of these may fail.
		err4 := ipv4.NewPacketConn(udp).SetControlMessage(ipv4.FlagDst, true)
		err6 := ipv6.NewPacketConn(udp).SetControlMessage(ipv6.FlagDst, true)
		if err4 == nil || err6 == nil {
			d.wildcard, d.control = udp, make([]byte, 256)
		}
	}
	return d
}

// udpConn is a *net.UDPConn, or something that wraps one.
type udpConn interface {
	net.PacketConn
	net.Conn
	syscall.Conn
	ReadMsgUDPAddrPort(b, oob []byte) (n, oobn, flags int, addr netip.AddrPort, err error)
	WriteMsgUDPAddrPort(b, oob []byte, addr netip.AddrPort) (n, oobn int, err error)
	SetReadBuffer(bytes int) error
	SetWriteBuffer(bytes int) error
}

// enlargeBuffers is best effort: with the default sizes, bursts cost retransmissions.
func enlargeBuffers(conn udpConn) {
	_ = conn.SetReadBuffer(socketBuffer)
	_ = conn.SetWriteBuffer(socketBuffer)
}

func (d *datagramSocket) read(packet []byte) (n int, remote, local netip.AddrPort, err error) {
	if d.wildcard == nil {
		n, addr, err := d.conn.ReadFrom(packet)
		return n, addrPortOf(addr), d.local, err
	}
	n, controlSize, _, remote, err := d.wildcard.ReadMsgUDPAddrPort(packet, d.control)
	if err != nil {
		return 0, remote, d.local, err
	}
	if called, ok := netip.AddrFromSlice(destinationOf(d.control[:controlSize])); ok {
		return n, unmap(remote), netip.AddrPortFrom(called.Unmap(), d.local.Port()), nil
	}
	return n, unmap(remote), d.local, nil
}

func destinationOf(control []byte) net.IP {
	if own := ownAddressOf(control); own != nil {
		return own
	}
	var v4 ipv4.ControlMessage
	if v4.Parse(control) == nil && v4.Dst != nil {
		return v4.Dst
	}
	var v6 ipv6.ControlMessage
	if v6.Parse(control) == nil {
		return v6.Dst
	}
	return nil
}

func (d *datagramSocket) send(to Peer, message queued) {
	if message.hasTurn {
		d.endTurn(to.remote.Addr())
	}
	defer message.record.release()
	packet := message.record.data[markSize:]
	if d.wildcard != nil {
		// This fails if the address is a broadcast or multicast one, and the kernel then picks the source.
		if _, _, err := d.wildcard.WriteMsgUDPAddrPort(packet, sourceControl(to.local.Addr()), to.remote); err == nil {
			return
		}
	}
	_, _ = d.conn.WriteTo(packet, net.UDPAddrFromAddrPort(to.remote)) // a failure is a lost datagram
}

func sourceControl(source netip.Addr) []byte {
	if source.Is4() {
		return (&ipv4.ControlMessage{Src: source.AsSlice()}).Marshal()
	}
	return (&ipv6.ControlMessage{Src: source.AsSlice()}).Marshal()
}

func (d *datagramSocket) transport() Transport   { return UDP }
func (d *datagramSocket) ended() <-chan struct{} { return d.closed }

func (d *datagramSocket) beginTurn(host netip.Addr) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.turns[host] == d.maxTurns {
		return false
	}
	d.turns[host]++
	return true
}

func (d *datagramSocket) endTurn(host netip.Addr) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.turns[host]--; d.turns[host] == 0 {
		delete(d.turns, host)
	}
}
