//go:build !linux

package unmount

import "net"

// Only Linux's umount runs a helper.

func listen(string) (net.Listener, error) { return nil, nil }

func dial(string) net.Conn { return nil }

func isTrusted(net.Conn) bool { return false }
