package sunrpc

import (
	"net"

	"golang.org/x/sys/unix"
)

// ownAddressOf returns this host's IPv4 address that a datagram reached, or nil.
// For a broadcast that is the address facing the sender, not the destination.
func ownAddressOf(control []byte) net.IP {
	for len(control) >= unix.SizeofCmsghdr {
		header, data, rest, err := unix.ParseOneSocketControlMessage(control)
		if err != nil {
			break
		}
		if header.Level == unix.IPPROTO_IP && header.Type == unix.IP_PKTINFO && len(data) >= unix.SizeofInet4Pktinfo {
			// ipi_spec_dst is zero in a datagram that was queued before the option was set.
			if own := net.IP(data[4:8]); !own.IsUnspecified() {
				return own
			}
		}
		control = rest
	}
	return nil
}
