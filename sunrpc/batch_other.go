//go:build !linux

package sunrpc

import "net"

// newPackets returns the best way to use conn.
func newPackets(conn net.PacketConn) packets { return newPlainPackets(conn) }
