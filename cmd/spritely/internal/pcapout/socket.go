package pcapout

import (
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/spritely-nfs/spritely/internal/pktinfo"
	"github.com/spritely-nfs/spritely/sunrpc"
)

// PacketConn returns a socket that records what passes through ReadFrom,
// WriteTo, ReadMsgUDPAddrPort and WriteMsgUDPAddrPort. On a wildcard socket, only
// the control messages of the last two tell the local address.
func (r *Recorder) PacketConn(conn *net.UDPConn) net.PacketConn {
	return &socket{UDPConn: conn, recorder: r, local: conn.LocalAddr().(*net.UDPAddr).AddrPort()}
}

type socket struct {
	*net.UDPConn
	recorder *Recorder
	local    netip.AddrPort
	order    sync.Mutex // held from sending a datagram to recording it, so that its answer comes later
}

func (s *socket) ReadFrom(data []byte) (int, net.Addr, error) {
	n, _, _, from, err := s.ReadMsgUDPAddrPort(data, nil)
	if err != nil {
		return n, nil, err
	}
	return n, net.UDPAddrFromAddrPort(from), nil
}

func (s *socket) WriteTo(data []byte, to net.Addr) (int, error) {
	s.order.Lock()
	defer s.order.Unlock()
	n, err := s.UDPConn.WriteTo(data, to)
	if err == nil {
		remote := to.(*net.UDPAddr).AddrPort()
		s.record(s.localFor(remote, nil), remote, data)
	}
	return n, err
}

func (s *socket) ReadMsgUDPAddrPort(data, control []byte) (n, controlSize, flags int, from netip.AddrPort, err error) {
	n, controlSize, flags, from, err = s.UDPConn.ReadMsgUDPAddrPort(data, control)
	if err == nil {
		s.order.Lock()
		defer s.order.Unlock()
		s.record(from, s.localFor(from, pktinfo.Destination(control[:controlSize])), data[:n])
	}
	return n, controlSize, flags, from, err
}

func (s *socket) WriteMsgUDPAddrPort(data, control []byte, to netip.AddrPort) (n, controlSize int, err error) {
	s.order.Lock()
	defer s.order.Unlock()
	if n, controlSize, err = s.UDPConn.WriteMsgUDPAddrPort(data, control, to); err == nil {
		s.record(s.localFor(to, pktinfo.Source(control)), to, data)
	}
	return n, controlSize, err
}

func (s *socket) record(src, dst netip.AddrPort, data []byte) {
	s.recorder.record(func(w *Writer, now time.Time) error {
		return w.Write(Message{Transport: sunrpc.UDP, Src: src, Dst: dst, Time: now, Data: data})
	})
}

// localFor returns this side's address in the family of remote. It prefers told,
// which a control message gave.
func (s *socket) localFor(remote netip.AddrPort, told net.IP) netip.AddrPort {
	is4 := remote.Addr().Unmap().Is4()
	given, _ := netip.AddrFromSlice(told)
	for _, addr := range []netip.Addr{given, s.local.Addr(), netip.IPv4Unspecified()} {
		if addr.IsValid() && addr.Unmap().Is4() == is4 {
			return netip.AddrPortFrom(addr, s.local.Port())
		}
	}
	return netip.AddrPortFrom(netip.IPv6Unspecified(), s.local.Port())
}
