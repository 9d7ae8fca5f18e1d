package main

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/spritely-nfs/spritely/capture"
)

const (
	// maxFrame is the most that Wireshark reads. Offloading makes frames of 64 KiB, whatever the MTU.
	maxFrame     = 256 << 10
	kernelBuffer = 32 << 20
	cookedSize   = 20 // a Linux cooked header, version 2
)

// packetSocket is an AF_PACKET socket.
type packetSocket struct {
	fd             int
	cooked         bool // the kernel takes off the link's header, and we add a cooked one
	frame, control []byte
}

func openInterface(name string, promiscuous bool) (packetSource, error) {
	s := &packetSocket{cooked: true, frame: make([]byte, maxFrame), control: make([]byte, 64)}
	index, kind := 0, unix.SOCK_DGRAM
	if name != "any" {
		device, err := findInterface(name)
		if err != nil {
			return nil, err
		}
		if index = device.Index; len(device.HardwareAddr) == 6 || device.Flags&net.FlagLoopback != 0 {
			s.cooked, kind = false, unix.SOCK_RAW
		}
	}
	var err error
	// With protocol 0, nothing arrives before bind.
	if s.fd, err = unix.Socket(unix.AF_PACKET, kind|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0); errors.Is(err, fs.ErrPermission) {
		return nil, errors.New("capturing needs root or CAP_NET_RAW; without them, serve --pcap records a server's own traffic")
	} else if err != nil {
		return nil, fmt.Errorf("cannot open a packet socket: %w", err)
	}
	if err := s.bind(index, promiscuous); err != nil {
		_ = s.Close()
		return nil, fmt.Errorf("cannot capture on %q: %w", name, err)
	}
	return s, nil
}

func findInterface(name string) (net.Interface, error) {
	devices, err := net.Interfaces()
	if err != nil {
		return net.Interface{}, err
	}
	names := []string{"any"}
	for _, device := range devices {
		if device.Name == name {
			return device, nil
		}
		names = append(names, device.Name)
	}
	return net.Interface{}, fmt.Errorf("there is no interface %q: choose one of %s", name, strings.Join(names, ", "))
}

func (s *packetSocket) bind(index int, promiscuous bool) error {
	// Loopback shows each packet as it leaves and as it arrives. This drops the first.
	const (
		load, jumpIfEqual, keep  = unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, unix.BPF_JMP | unix.BPF_JEQ, unix.BPF_RET
		packetType, hardwareType = 0xfffff000 + 4, 0xfffff000 + 28 // SKF_AD_PKTTYPE and SKF_AD_HATYPE
	)
	filter := []unix.SockFilter{
		{Code: load, K: hardwareType},
		{Code: jumpIfEqual, K: unix.ARPHRD_LOOPBACK, Jf: 3},
		{Code: load, K: packetType},
		{Code: jumpIfEqual, K: unix.PACKET_OUTGOING, Jf: 1},
		{Code: keep, K: 0},
		{Code: keep, K: 1 << 30},
	}
	if err := unix.SetsockoptSockFprog(s.fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}); err != nil {
		return err
	}
	if err := unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1); err != nil {
		return err
	}
	if unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, kernelBuffer) != nil {
		_ = unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_RCVBUF, kernelBuffer) // a smaller buffer shows as drops
	}
	if promiscuous {
		request := unix.PacketMreq{Ifindex: int32(index), Type: unix.PACKET_MR_PROMISC}
		if err := unix.SetsockoptPacketMreq(s.fd, unix.SOL_PACKET, unix.PACKET_ADD_MEMBERSHIP, &request); err != nil {
			return err
		}
	}
	all := binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})
	return unix.Bind(s.fd, &unix.SockaddrLinklayer{Protocol: all, Ifindex: index})
}

func (s *packetSocket) linkType() capture.LinkType {
	if s.cooked {
		return capture.LinkLinuxSLL2
	}
	return capture.LinkEthernet
}

func (s *packetSocket) next(wait time.Duration) (capture.Packet, bool, error) {
	packet, err := s.read()
	for deadline := time.Now().Add(wait); errors.Is(err, unix.EAGAIN); packet, err = s.read() {
		left := time.Until(deadline).Milliseconds()
		if left <= 0 {
			return packet, false, nil
		}
		if _, err := unix.Poll([]unix.PollFd{{Fd: int32(s.fd), Events: unix.POLLIN}}, int(left)); err != nil && !errors.Is(err, unix.EINTR) {
			return packet, false, os.NewSyscallError("poll", err)
		}
	}
	if err != nil {
		return packet, false, fmt.Errorf("cannot capture: %w", err)
	}
	return packet, true, nil
}

func (s *packetSocket) read() (capture.Packet, error) {
	start := 0
	if s.cooked {
		start = cookedSize
	}
	n, controlSize, _, from, err := unix.Recvmsg(s.fd, s.frame[start:], s.control, unix.MSG_TRUNC)
	if err != nil {
		return capture.Packet{}, err
	}
	if link, ok := from.(*unix.SockaddrLinklayer); ok && s.cooked {
		binary.NativeEndian.PutUint16(s.frame, link.Protocol) // already in network order
		binary.BigEndian.PutUint32(s.frame[4:], uint32(link.Ifindex))
		binary.BigEndian.PutUint16(s.frame[8:], link.Hatype)
		s.frame[10], s.frame[11] = link.Pkttype, link.Halen
		copy(s.frame[12:cookedSize], link.Addr[:])
	}
	return capture.Packet{
		Time: arrivalTime(s.control[:controlSize]), LinkType: s.linkType(),
		Data: s.frame[:min(start+n, maxFrame)], Length: start + n,
	}, nil
}

// arrivalTime returns the kernel's timestamp, which leaves out the time spent in its buffer.
func arrivalTime(control []byte) time.Time {
	if messages, err := unix.ParseSocketControlMessage(control); err == nil && len(messages) == 1 {
		var stamp unix.Timespec
		if _, err := binary.Decode(messages[0].Data, binary.NativeEndian, &stamp); err == nil {
			return time.Unix(stamp.Unix())
		}
	}
	return time.Now()
}

func (s *packetSocket) dropped() (uint64, error) {
	stats, err := unix.GetsockoptTpacketStats(s.fd, unix.SOL_PACKET, unix.PACKET_STATISTICS)
	if err != nil {
		return 0, fmt.Errorf("cannot count dropped packets: %w", err)
	}
	return uint64(stats.Drops), nil
}

func (s *packetSocket) Close() error { return unix.Close(s.fd) }
