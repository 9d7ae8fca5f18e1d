//go:build unix

package sunrpc

import (
	"errors"
	"syscall"
)

// reuseAddress lets a TCP socket take a port that an ended connection still ties up.
// Reserved ports are few, and a script that mounts in a loop would run out of them.
func reuseAddress(_, _ string, socket syscall.RawConn) error {
	var err error
	controlErr := socket.Control(func(fd uintptr) {
		err = syscall.SetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 1)
	})
	return errors.Join(controlErr, err)
}
