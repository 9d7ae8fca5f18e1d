package portmap

import (
	"fmt"
	"math"
	"net/netip"
	"strconv"
	"strings"
)

// FormatAddress returns the universal address of RFC 5665, in which the two
// bytes of the port follow the host: "192.0.2.1.8.1" is port 2049.
func FormatAddress(address netip.AddrPort) string {
	return fmt.Sprintf("%v.%d.%d", address.Addr().Unmap().WithZone(""), address.Port()>>8, address.Port()&0xff)
}

// ParseAddress reads a universal address of IPv4 or IPv6.
func ParseAddress(text string) (netip.AddrPort, error) {
	rest, low, lowOK := cutByte(text)
	rest, high, highOK := cutByte(rest)
	host, err := netip.ParseAddr(rest)
	if !lowOK || !highOK || err != nil {
		return netip.AddrPort{}, fmt.Errorf("portmap: %q is not a universal address such as 192.0.2.1.8.1", text)
	}
	return netip.AddrPortFrom(host, high<<8|low), nil
}

// cutByte takes a dot and a decimal byte off the end of text.
func cutByte(text string) (rest string, value uint16, ok bool) {
	dot := strings.LastIndexByte(text, '.')
	if dot < 0 {
		return "", 0, false
	}
	n, err := strconv.ParseUint(text[dot+1:], 10, 8)
	return text[:dot], uint16(n), err == nil
}

// network is what a netid such as "tcp6" stands for.
type network struct {
	protocol Protocol
	ipv6     bool
}

var networks = map[string]network{
	"tcp":  {TCP, false},
	"udp":  {UDP, false},
	"tcp6": {TCP, true},
	"udp6": {UDP, true},
}

func (n network) id() string {
	if n.ipv6 {
		return n.protocol.String() + "6"
	}
	return n.protocol.String()
}

// unknownOwner is rpcbind's word for a caller whose identity it cannot check.
const unknownOwner = "unknown"

func (m *Mapping) valid() bool {
	return (m.Protocol == TCP || m.Protocol == UDP) && m.Port != 0 && m.Port <= math.MaxUint16
}

// binding returns m on every address of one family.
func (m *Mapping) binding(ipv6 bool) Binding {
	host := netip.IPv4Unspecified()
	if ipv6 {
		host = netip.IPv6Unspecified()
	}
	return Binding{
		Program: m.Program,
		Version: m.Version,
		NetID:   network{m.Protocol, ipv6}.id(),
		Address: FormatAddress(netip.AddrPortFrom(host, uint16(m.Port))),
		Owner:   unknownOwner,
	}
}

// Mapping returns the protocol and port of b. It reports false if b is not
// TCP or UDP over IPv4 or IPv6, as for a local socket.
func (b *Binding) Mapping() (Mapping, bool) {
	over, known := networks[b.NetID]
	address, err := ParseAddress(b.Address)
	if !known || err != nil {
		return Mapping{}, false
	}
	return Mapping{Program: b.Program, Version: b.Version, Protocol: over.protocol, Port: uint32(address.Port())}, true
}
