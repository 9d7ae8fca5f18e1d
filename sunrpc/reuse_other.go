//go:build !unix

package sunrpc

import "syscall"

// reuseAddress does nothing: on Windows that option would share a port that is in use.
func reuseAddress(string, string, syscall.RawConn) error { return nil }
