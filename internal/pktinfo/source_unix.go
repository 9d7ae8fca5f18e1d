//go:build unix

package pktinfo

import (
	"net"

	"golang.org/x/sys/unix"
)

// Source returns the source address that a control message asks for, or nil.
func Source(control []byte) net.IP {
	// Package ipv4 writes ipi_spec_dst of an in_pktinfo, but does not read it.
	const pktinfoSize = 12
	if messages, err := unix.ParseSocketControlMessage(control); err == nil {
		for _, m := range messages {
			if m.Header.Level == unix.IPPROTO_IP && len(m.Data) == pktinfoSize {
				return m.Data[4:8]
			}
		}
	}
	return Destination(control) // IPv6 has one field for both
}
