package remote

import (
	"context"
	"log/slog"
	"net"
	"time"

	"github.com/spritely-nfs/spritely/sunrpc"
)

// Protocol is the name of a protocol, as on the command line.
type Protocol string

// The protocols.
const (
	Auto  Protocol = "auto"
	NFS2  Protocol = "nfs2"
	NFS3  Protocol = "nfs3"
	SNFS  Protocol = "snfs"
	NQNFS Protocol = "nqnfs"
)

// Options says where and how to connect.
type Options struct {
	Host string
	Port int // 0 means ask the portmapper
	Path string

	// Protocol, if not Auto, and Transport, if not empty, are the only ones tried,
	// except that SNFS falls back to plain NFS.
	Protocol  Protocol
	Transport string // "tcp" or "udp"

	// Credential is sent with a prefix to its machine name that is unique to the mount.
	Credential sunrpc.AuthSys

	// Hard and Timeout are as in sunrpc.ClientOptions, and apply once mounted.
	Hard    bool
	Timeout time.Duration

	// LeaseTerm is how long a lease to ask for, by default 30 s. Clock times it,
	// and by default stands still while the machine is suspended.
	LeaseTerm time.Duration
	Clock     func() time.Duration

	Dial   func(ctx context.Context, network, address string) (net.Conn, error)
	Logger *slog.Logger
}

// Mounted is a directory that a server has let us mount.
type Mounted struct {
	Driver
	Root      Handle
	Transport sunrpc.Transport

	// Path is the directory's path on the server, and Rest is what remains of
	// Options.Path below it: a relative path, or "." for the directory itself.
	Path, Rest string
}
