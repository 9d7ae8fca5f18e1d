package sunrpc

import (
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"os"
	"slices"
	"syscall"
)

const (
	// The reserved ports to choose from. Lower ones belong to well-known services.
	lowestReservedPort, highestReservedPort = 665, 1023
	reservedPortAttempts                    = 64
)

// servicePorts are in that range too. A client that held one, such as rsync's 873, would keep
// its daemon from starting, and Wireshark would take the client's calls for that protocol.
var servicePorts = []int{
	674, 698, 699, 701, 705, 749, 750, 774, 783, 802, 829, 853, 854, 862, 873,
	910, 921, 925, 988, 989, 990, 992, 993, 995, 1001,
}

// DialReserved opens a "tcp" or "udp" socket from a port below 1024, or from any port
// if the process may not have one. It avoids the ports of common services.
func DialReserved(ctx context.Context, network, address string) (net.Conn, error) {
	for range reservedPortAttempts {
		port := lowestReservedPort + rand.IntN(highestReservedPort-lowestReservedPort+1)
		if slices.Contains(servicePorts, port) {
			continue
		}
		dialer := net.Dialer{LocalAddr: &net.TCPAddr{Port: port}, Control: reuseAddress}
		if network == UDP.String() {
			dialer = net.Dialer{LocalAddr: &net.UDPAddr{Port: port}}
		}
		conn, err := dialer.DialContext(ctx, network, address)
		if errors.Is(err, os.ErrPermission) {
			break
		}
		if !errors.Is(err, syscall.EADDRINUSE) && !errors.Is(err, syscall.EADDRNOTAVAIL) {
			return conn, err
		}
	}
	return new(net.Dialer).DialContext(ctx, network, address)
}
