// Package pktinfo reads and writes the control messages that say which of the host's
// addresses a datagram on a wildcard socket came to, or leaves from.
package pktinfo

import (
	"net"
	"net/netip"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// Destination returns the address that a datagram came to, or nil.
func Destination(control []byte) net.IP {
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

// From returns a control message that sends a datagram from source.
func From(source netip.Addr) []byte {
	if source.Is4() {
		return (&ipv4.ControlMessage{Src: source.AsSlice()}).Marshal()
	}
	return (&ipv6.ControlMessage{Src: source.AsSlice()}).Marshal()
}
