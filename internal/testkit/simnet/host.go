package simnet

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"syscall"
	"time"
)

const firstEphemeralPort, ephemeralPorts = 32768, 32768

// Host is a machine with one address.
type Host struct {
	network   *Network
	ip        netip.Addr
	down      bool
	portsUsed int
	sockets   map[uint16]*datagramSocket
	listeners map[uint16]*listener
	streams   map[*stream]struct{}
}

// Host returns the host with that address, adding it if it is new.
// It panics if ip is not an IP address.
func (n *Network) Host(ip string) *Host {
	addr := netip.MustParseAddr(ip)
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.hosts[addr] == nil {
		n.hosts[addr] = &Host{
			network: n, ip: addr, sockets: make(map[uint16]*datagramSocket),
			listeners: make(map[uint16]*listener), streams: make(map[*stream]struct{}),
		}
	}
	return n.hosts[addr]
}

// Crash takes the host down. Its sockets fail with [net.ErrClosed], no peer is
// told, and it can open no more until Restart.
func (h *Host) Crash() {
	h.network.change(func() {
		h.down = true
		for _, socket := range h.sockets {
			socket.shut()
		}
		for _, l := range h.listeners {
			l.shut()
		}
		for s := range h.streams {
			s.vanish()
		}
		clear(h.sockets)
		clear(h.listeners)
	})
}

// Restart brings the host back, with no sockets. A peer's old stream is reset
// when it next sends, or now if it has unread bytes, which TCP would send again.
func (h *Host) Restart() { h.network.change(func() { h.down = false }) }

// ListenPacket opens a UDP socket on an address such as ":2049". Port 0 picks one.
func (h *Host) ListenPacket(address string) (net.PacketConn, error) {
	socket, err := h.openDatagram(address, netip.AddrPort{})
	if err != nil {
		return nil, err
	}
	return socket, nil
}

// Listen opens a TCP listener on an address such as ":2049". Port 0 picks one.
func (h *Host) Listen(address string) (net.Listener, error) {
	h.network.mu.Lock()
	defer h.network.mu.Unlock()
	local, err := h.bind(address, func(port uint16) bool { return h.listeners[port] != nil })
	if err != nil {
		return nil, err
	}
	l := &listener{}
	l.init(h, local)
	h.listeners[local.Port()] = l
	return l, nil
}

// Dial connects to "ip:port" over "tcp" or "udp". On TCP it waits, until ctx ends,
// for a host that cannot be reached. A closed port gives [syscall.ECONNREFUSED]:
// here on TCP, and from a later Read on UDP.
func (h *Host) Dial(ctx context.Context, network, address string) (net.Conn, error) {
	remote, err := netip.ParseAddrPort(address)
	var conn net.Conn
	switch {
	case err != nil:
	case network == "udp":
		conn, err = h.openDatagram(":0", remote)
	case network == "tcp":
		conn, err = h.dialStream(ctx, remote)
	default:
		err = net.UnknownNetworkError(network)
	}
	if err != nil {
		return nil, fmt.Errorf("dial %s %s: %w", network, address, err)
	}
	return conn, nil
}

func (h *Host) dialStream(ctx context.Context, remote netip.AddrPort) (net.Conn, error) {
	n := h.network
	for shaken := false; ctx.Err() == nil; {
		var handshake <-chan time.Time
		var changed <-chan struct{}
		n.mu.Lock()
		switch target := n.reachable(h.ip, remote.Addr()); {
		case h.down || target != nil && shaken:
			defer n.mu.Unlock()
			return h.connect(target, remote)
		case target != nil:
			handshake = time.After(n.roundTrip(h.ip, target.ip))
		default:
			changed = n.changed
		}
		n.mu.Unlock()
		select {
		case <-handshake:
		case <-changed:
		case <-ctx.Done():
		}
		shaken = handshake != nil
	}
	return nil, ctx.Err()
}

func (h *Host) connect(target *Host, remote netip.AddrPort) (net.Conn, error) {
	local, err := h.bind(":0", func(port uint16) bool { return h.listeners[port] != nil })
	if err != nil {
		return nil, err
	}
	l := target.listeners[remote.Port()]
	if l == nil || len(l.backlog) == maxBacklog {
		return nil, syscall.ECONNREFUSED
	}
	near, far := h.newStream(local, remote), target.newStream(remote, local)
	near.peer, far.peer = far, near
	l.backlog = append(l.backlog, far)
	l.wake.Broadcast()
	return near, nil
}

func (h *Host) bind(address string, taken func(port uint16) bool) (netip.AddrPort, error) {
	ip, portText, err := net.SplitHostPort(address)
	if err != nil {
		return netip.AddrPort{}, err
	}
	port, err := strconv.ParseUint(portText, 10, 16)
	if err != nil {
		return netip.AddrPort{}, err
	}
	if addr, _ := netip.ParseAddr(ip); ip != "" && addr != h.ip && !addr.IsUnspecified() {
		return netip.AddrPort{}, syscall.EADDRNOTAVAIL
	}
	if h.down {
		return netip.AddrPort{}, syscall.ENETDOWN
	}
	for tries := 0; port == 0 && tries < ephemeralPorts; tries++ {
		if next := uint16(firstEphemeralPort + h.portsUsed%ephemeralPorts); !taken(next) {
			port = uint64(next)
		}
		h.portsUsed++
	}
	if port == 0 || taken(uint16(port)) {
		return netip.AddrPort{}, syscall.EADDRINUSE
	}
	return netip.AddrPortFrom(h.ip, uint16(port)), nil
}
