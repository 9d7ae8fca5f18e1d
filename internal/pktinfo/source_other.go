//go:build !unix

package pktinfo

import "net"

// Source returns the source address that a control message asks for, or nil.
func Source(control []byte) net.IP { return Destination(control) }
