//go:build !unix

package pcapout

import "net"

func sourceIn(control []byte) net.IP { return addressIn(control) }
