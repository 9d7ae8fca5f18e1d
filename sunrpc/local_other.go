//go:build !linux

package sunrpc

import "net"

// ownAddressOf returns nil: this system tells only a datagram's destination.
func ownAddressOf([]byte) net.IP { return nil }
