package unmount

import (
	"errors"
	"fmt"
	"net"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// addressOf returns an abstract address, which needs no directory and no clearing up.
func addressOf(dir string) (*net.UnixAddr, error) {
	// Asking for no field gives the device with no call to the mount, whose server may be down.
	var stat unix.Statx_t
	if err := unix.Statx(unix.AT_FDCWD, dir, unix.AT_STATX_DONT_SYNC, 0, &stat); err != nil {
		return nil, err
	}
	return &net.UnixAddr{Net: "unix", Name: fmt.Sprintf("@spritely/mount/%d:%d", stat.Dev_major, stat.Dev_minor)}, nil
}

func listen(dir string) (net.Listener, error) {
	address, err := addressOf(dir)
	if err != nil {
		return nil, err
	}
	// The last mount to have this device may not have noticed its end yet.
	for began := time.Now(); ; time.Sleep(10 * time.Millisecond) {
		listener, err := net.ListenUnix("unix", address)
		if err == nil {
			return listener, nil
		}
		if !errors.Is(err, unix.EADDRINUSE) || time.Since(began) > endPatience {
			return nil, err
		}
	}
}

func dial(dir string) net.Conn {
	address, err := addressOf(dir)
	if err != nil {
		return nil
	}
	conn, err := net.DialUnix("unix", nil, address)
	if err != nil {
		return nil
	}
	if !isTrusted(conn) {
		_ = conn.Close()
		return nil
	}
	return conn
}

// isTrusted reports whether the other end is root or our own user. Anyone can take or call an abstract address.
func isTrusted(conn net.Conn) (trusted bool) {
	raw, err := conn.(*net.UnixConn).SyscallConn()
	if err != nil {
		return false
	}
	err = raw.Control(func(fd uintptr) {
		peer, err := unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED)
		trusted = err == nil && (peer.Uid == 0 || peer.Uid == uint32(os.Geteuid()))
	})
	return err == nil && trusted
}
