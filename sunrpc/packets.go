package sunrpc

import (
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/spritely-nfs/spritely/internal/pktinfo"
)

// socketBuffer is asked of the kernel for UDP sockets, so that a burst of large
// datagrams is not lost. The kernel may grant less.
const socketBuffer = 4 << 20

// packets is a datagram socket that knows which of the host's addresses was called.
// One goroutine at a time reads; any may write.
type packets interface {
	// read returns a datagram, which is valid until the next read.
	read() (packet []byte, remote, local netip.AddrPort, err error)

	// buffered reports whether read would return without a system call.
	buffered() bool

	// write sends what it can: a failure is a lost datagram.
	write([]datagram)
}

type datagram struct {
	record        *buffer
	remote, local netip.AddrPort
}

func (d datagram) payload() []byte { return d.record.data[markSize:] }

// prepare sets a server's socket up, and reports whether each datagram will say
// which address it came to.
func prepare(conn udpConn) (tellsAddress bool) {
	enlargeBuffers(conn)
	if !addrPortOf(conn.LocalAddr()).Addr().IsUnspecified() {
		return false
	}
	// A socket has one family or both, so one of these may fail.
	err4 := ipv4.NewPacketConn(conn).SetControlMessage(ipv4.FlagDst, true)
	err6 := ipv6.NewPacketConn(conn).SetControlMessage(ipv6.FlagDst, true)
	return err4 == nil || err6 == nil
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

// plainPackets moves one datagram at a time, over any net.PacketConn.
type plainPackets struct {
	conn            net.PacketConn
	local           netip.AddrPort
	wildcard        udpConn // conn, if each datagram says which address it came to
	packet, control []byte
}

func newPlainPackets(conn net.PacketConn) *plainPackets {
	p := &plainPackets{conn: conn, local: addrPortOf(conn.LocalAddr()), packet: make([]byte, 1<<16)}
	if udp, ok := conn.(udpConn); ok && prepare(udp) {
		p.wildcard, p.control = udp, make([]byte, 256)
	}
	return p
}

func (p *plainPackets) buffered() bool { return false }

func (p *plainPackets) read() (packet []byte, remote, local netip.AddrPort, err error) {
	if p.wildcard == nil {
		n, addr, err := p.conn.ReadFrom(p.packet)
		return p.packet[:max(n, 0)], addrPortOf(addr), p.local, err
	}
	n, controlSize, _, remote, err := p.wildcard.ReadMsgUDPAddrPort(p.packet, p.control)
	if err != nil {
		return nil, remote, local, err
	}
	local = p.local
	if called, ok := netip.AddrFromSlice(pktinfo.Destination(p.control[:controlSize])); ok {
		local = netip.AddrPortFrom(called.Unmap(), local.Port())
	}
	return p.packet[:n], unmap(remote), local, nil
}

func (p *plainPackets) write(datagrams []datagram) {
	for _, d := range datagrams {
		if p.wildcard != nil {
			// This fails if the address is a broadcast or multicast one, and the kernel then picks the source.
			if _, _, err := p.wildcard.WriteMsgUDPAddrPort(d.payload(), pktinfo.From(d.local.Addr()), d.remote); err == nil {
				continue
			}
		}
		_, _ = p.conn.WriteTo(d.payload(), net.UDPAddrFromAddrPort(d.remote))
	}
}
