package sunrpc

import (
	"encoding/binary"
	"net"
	"net/netip"
	"strconv"
	"sync"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	batchSize   = 32
	controlSize = 128 // room for the packet information of both families
)

// mmsghdr is the argument of recvmmsg(2) and sendmmsg(2).
type mmsghdr struct {
	header unix.Msghdr
	length uint32
}

// slots is the storage for one batch. Package x/net has batches too, but allocates
// for each datagram.
type slots struct {
	headers  [batchSize]mmsghdr
	vectors  [batchSize]unix.Iovec
	names    [batchSize]unix.RawSockaddrInet6
	controls [batchSize]struct {
		_     [0]unix.Cmsghdr // for its alignment
		bytes [controlSize]byte
	}

	first, count int // what the system call is to work on
	done         int
	errno        syscall.Errno
	call         func(fd uintptr) bool
}

func newSlots(trap uintptr) *slots {
	s := new(slots)
	s.call = func(fd uintptr) bool {
		for s.errno = unix.EINTR; s.errno == unix.EINTR; {
			var n uintptr
			n, _, s.errno = unix.Syscall6(trap, fd, uintptr(unsafe.Pointer(&s.headers[s.first])), uintptr(s.count-s.first), 0, 0, 0)
			s.done = int(n)
		}
		return s.errno != unix.EAGAIN
	}
	return s
}

func (s *slots) set(i int, data []byte, nameSize uint32, controlSize int) {
	s.vectors[i].Base = unsafe.SliceData(data)
	s.vectors[i].SetLen(len(data))
	header := &s.headers[i].header
	*header = unix.Msghdr{Name: (*byte)(unsafe.Pointer(&s.names[i])), Namelen: nameSize, Iov: &s.vectors[i], Iovlen: 1}
	if controlSize > 0 {
		header.Control = &s.controls[i].bytes[0]
		header.SetControllen(controlSize)
	}
}

var sendSlots = sync.Pool{New: func() any { return newSlots(unix.SYS_SENDMMSG) }}

// batchedPackets moves many datagrams in each system call.
type batchedPackets struct {
	raw    syscall.RawConn
	local  netip.AddrPort
	isIPv6 bool

	in      *slots
	packets []byte // pages that no datagram reaches cost nothing
	next    int    // of in.done
}

// newPackets returns the best way to use conn.
func newPackets(conn net.PacketConn) packets {
	udp, ok := conn.(*net.UDPConn)
	if !ok {
		return newPlainPackets(conn)
	}
	b := &batchedPackets{local: addrPortOf(conn.LocalAddr()), in: newSlots(unix.SYS_RECVMMSG), packets: make([]byte, batchSize<<16)}
	var family int
	var err, optionErr error
	if b.raw, err = udp.SyscallConn(); err == nil {
		err = b.raw.Control(func(fd uintptr) { family, optionErr = unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_DOMAIN) })
	}
	if err != nil || optionErr != nil {
		return newPlainPackets(conn)
	}
	b.isIPv6 = family == unix.AF_INET6
	prepare(udp)
	return b
}

func (b *batchedPackets) buffered() bool { return b.next < b.in.done }

func (b *batchedPackets) read() (packet []byte, remote, local netip.AddrPort, err error) {
	in := b.in
	if !b.buffered() {
		for i := range max(in.done, batchSize-in.count) { // only those that were used need setting again
			in.set(i, b.packets[i<<16:][:1<<16], unix.SizeofSockaddrInet6, controlSize)
		}
		b.next, in.count = 0, batchSize
		if err = b.raw.Read(in.call); err == nil && in.errno != 0 {
			err = in.errno
		}
		if err != nil {
			in.done, in.count = 0, 0
			return nil, remote, local, err
		}
	}
	i := b.next
	b.next++
	local = b.local
	if called := calledAddress(in.controls[i].bytes[:in.headers[i].header.Controllen]); called.IsValid() {
		local = netip.AddrPortFrom(called, local.Port())
	}
	return b.packets[i<<16:][:in.headers[i].length], decodeName(&in.names[i]), local, nil
}

func portOf(name *unix.RawSockaddrInet6) []byte { return (*[2]byte)(unsafe.Pointer(&name.Port))[:] }

func decodeName(name *unix.RawSockaddrInet6) netip.AddrPort {
	addr := netip.AddrFrom16(name.Addr).Unmap()
	if name.Family == unix.AF_INET {
		addr = netip.AddrFrom4((*unix.RawSockaddrInet4)(unsafe.Pointer(name)).Addr)
	} else if name.Scope_id != 0 {
		addr = addr.WithZone(strconv.FormatUint(uint64(name.Scope_id), 10))
	}
	return netip.AddrPortFrom(addr, binary.BigEndian.Uint16(portOf(name)))
}

func (b *batchedPackets) encodeName(name *unix.RawSockaddrInet6, to netip.AddrPort) (size uint32) {
	*name = unix.RawSockaddrInet6{Family: unix.AF_INET6}
	binary.BigEndian.PutUint16(portOf(name), to.Port())
	if !b.isIPv6 {
		name.Family = unix.AF_INET
		(*unix.RawSockaddrInet4)(unsafe.Pointer(name)).Addr = to.Addr().As4()
		return unix.SizeofSockaddrInet4
	}
	if name.Addr = to.Addr().As16(); to.Addr().Zone() != "" {
		zone, _ := strconv.ParseUint(to.Addr().Zone(), 10, 32) // decodeName wrote it
		name.Scope_id = uint32(zone)
	}
	return unix.SizeofSockaddrInet6
}

// calledAddress returns this host's address that a datagram reached, if control tells.
// For an IPv4 broadcast that is the address facing the sender.
func calledAddress(control []byte) (addr netip.Addr) {
	for len(control) >= unix.SizeofCmsghdr {
		header, data, rest, err := unix.ParseOneSocketControlMessage(control)
		switch {
		case err != nil:
			return addr
		case header.Level == unix.IPPROTO_IP && header.Type == unix.IP_PKTINFO && len(data) >= unix.SizeofInet4Pktinfo:
			info := (*unix.Inet4Pktinfo)(unsafe.Pointer(&data[0]))
			if info.Spec_dst == [4]byte{} { // it was queued before the option was set
				return netip.AddrFrom4(info.Addr)
			}
			return netip.AddrFrom4(info.Spec_dst)
		case header.Level == unix.IPPROTO_IPV6 && header.Type == unix.IPV6_PKTINFO && len(data) >= unix.SizeofInet6Pktinfo:
			addr = netip.AddrFrom16([16]byte(data)).Unmap()
		}
		control = rest
	}
	return addr
}

// encodeSource fills control so that a datagram leaves from that address.
func encodeSource(control []byte, source netip.Addr) (size int) {
	clear(control)
	header, data := (*unix.Cmsghdr)(unsafe.Pointer(&control[0])), unsafe.Pointer(&control[unix.CmsgLen(0)])
	if source.Is4() {
		header.Level, header.Type, size = unix.IPPROTO_IP, unix.IP_PKTINFO, unix.SizeofInet4Pktinfo
		(*unix.Inet4Pktinfo)(data).Spec_dst = source.As4()
	} else {
		header.Level, header.Type, size = unix.IPPROTO_IPV6, unix.IPV6_PKTINFO, unix.SizeofInet6Pktinfo
		(*unix.Inet6Pktinfo)(data).Addr = source.As16()
	}
	header.SetLen(unix.CmsgLen(size))
	return unix.CmsgSpace(size)
}

func (b *batchedPackets) write(datagrams []datagram) {
	out := sendSlots.Get().(*slots)
	defer sendSlots.Put(out)
	for ; len(datagrams) > 0; datagrams = datagrams[out.count:] {
		out.first, out.count = 0, min(len(datagrams), batchSize)
		for i, d := range datagrams[:out.count] {
			controlSize := 0
			if d.local != b.local {
				controlSize = encodeSource(out.controls[i].bytes[:], d.local.Addr())
			}
			out.set(i, d.payload(), b.encodeName(&out.names[i], d.remote), controlSize)
		}
		for out.first < out.count && b.raw.Write(out.call) == nil {
			switch header := &out.headers[out.first].header; {
			case out.errno == 0:
				out.first += out.done
			case header.Control != nil: // a multicast address cannot be a source, so the kernel is to pick one
				header.Control, header.Controllen = nil, 0
			default:
				out.first++ // a failure is a lost datagram
			}
		}
		clear(out.vectors[:out.count])
	}
}
