// Package client is an NFS client that feels like package os.
//
// [Dial] finds the server's ports and its best protocol, and mounts a directory.
// Names are then slash-separated paths below that directory; a leading slash is
// allowed, and neither ".." nor a symbolic link leads above it.
//
// Errors are [*io/fs.PathError] or [*os.LinkError] values. They wrap a [vfs.Error],
// which matches [io/fs.ErrNotExist] and its kin. No umask is applied.
//
// Attributes, names and data are cached, with read-ahead and write-behind, so a
// write's failure may show only at a later Write, Sync or Close.
//
// Closing a file sends what was written to it, unless [Options.WriteDelay] is set.
//
// Under NQNFS and SNFS the cache is never stale. A program should call [Client.Close]
// before it exits, or other clients may have to wait for the files that it had cached.
// Under NFS versions 2 and 3, a file shows what others had closed when it was opened,
// and other changes take from 3 to 60 seconds to show.
//
// A Client and its files are safe for concurrent use.
package client

import (
	"cmp"
	"context"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"path"
	"slices"
	"time"

	"github.com/spritely-nfs/spritely/client/internal/cache"
	"github.com/spritely-nfs/spritely/client/internal/rescue"
	"github.com/spritely-nfs/spritely/internal/remote"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/vfs"
)

// Protocol is the name of a protocol.
type Protocol string

// The protocols.
const (
	Auto  Protocol = "auto" // the first of NQNFS, NFS3 and NFS2 that the server has
	NFS2  Protocol = "nfs2"
	NFS3  Protocol = "nfs3"
	SNFS  Protocol = "snfs" // Spritely NFS; falls back to plain NFS on a server without it
	NQNFS Protocol = "nqnfs"
)

// Protocols returns those that can be asked for by name.
func Protocols() []Protocol { return []Protocol{NFS2, NFS3, SNFS, NQNFS} }

// DefaultCacheBytes is the default of [Options.CacheBytes].
const DefaultCacheBytes = 64 << 20

// DefaultTimeout is the default of [Options.Timeout]. Its minute outlasts the recovery
// of a server that crashed with leases of the default term out.
const DefaultTimeout = remote.DefaultTimeout

const (
	defaultWriteDelay = 30 * time.Second
	defaultLeaseTerm  = 30 * time.Second
)

// ErrConflict is the failure of a Write, Sync or Close after someone else changed a file
// for which this client had delayed writes: a program on the server's host, or another
// client while this one was cut off. The error's text says where in [Options.RecoveryDir] those writes are.
var ErrConflict = cache.ErrConflict

// Options configures a client. Every field is optional.
type Options struct {
	Protocol Protocol

	// Transport is "tcp" or "udp". By default TCP is tried first.
	Transport string

	// Credential is who to act as. The default is this process's user and groups.
	Credential *sunrpc.AuthSys

	// CacheBytes limits the cache. It is at least 1 MiB.
	CacheBytes int64

	// WriteDelay is how long written data may stay in the cache. Under NQNFS and SNFS,
	// setting it lets new data stay there after its file is closed, so the program must
	// then call [Client.Close]. By default data stays 30 s, or until the file is closed.
	WriteDelay time.Duration

	// LeaseTerm is how long a lease to ask for under NQNFS. Default 30 s; from 1 to 60 s.
	LeaseTerm time.Duration

	// RecoveryDir receives delayed writes that cannot be sent. The default is
	// spritely/recovered under $XDG_STATE_HOME or ~/.local/state.
	RecoveryDir string

	// Clock returns the time since any fixed moment, for timing leases. It must never
	// go back, and must run while the machine is suspended, as the default does.
	Clock func() time.Duration

	// Hard makes calls wait for a silent server until their context ends.
	// Otherwise they fail after Timeout, by default a minute.
	Hard    bool
	Timeout time.Duration

	// Dial, if set, opens sockets in place of package net.
	Dial func(ctx context.Context, network, address string) (net.Conn, error)

	// Logger hears of trouble that no call can return. Nil means slog.Default().
	Logger *slog.Logger
}

// tree lets the mount command reach the cache, and exports nothing.
type tree = cache.Tree

// Client is a mounted directory.
type Client struct {
	tree
	cache *cache.Cache
	url   URL
	root  remote.Handle
	ctx   context.Context

	delaysPastClose bool
}

// Dial mounts the directory that a URL names, in a form that [ParseURL] reads.
// ctx bounds only the mounting.
func Dial(ctx context.Context, url string, options Options) (*Client, error) {
	c, name, err := DialExport(ctx, url, options)
	if err != nil {
		return nil, err
	}
	found, err := c.WithContext(ctx).walk(name, walkOptions{follow: true})
	if err == nil && found.Type != vfs.Directory {
		err = vfs.ErrNotDir
	}
	if err != nil {
		c.WithContext(ctx).Close()
		return nil, &fs.PathError{Op: "mount", Path: url, Err: err}
	}
	c.root, c.url.Path = found.Handle, path.Join(c.url.Path, name)
	c.tree = cache.NewTree(c.cache, c.root)
	return c, nil
}

// DialExport mounts the export that a URL lies in, and returns the URL's name within
// it. The URL may name a file, or nothing yet.
func DialExport(ctx context.Context, url string, options Options) (c *Client, name string, err error) {
	where, err := ParseURL(url)
	if err != nil {
		return nil, "", err
	}
	options.Protocol = cmp.Or(options.Protocol, Auto)
	if options.Protocol != Auto && !slices.Contains(Protocols(), options.Protocol) {
		return nil, "", fmt.Errorf("unknown protocol %q: choose %s or one of %v", options.Protocol, Auto, Protocols())
	}
	if !slices.Contains([]string{"", "tcp", "udp"}, options.Transport) {
		return nil, "", fmt.Errorf("unknown transport %q: choose tcp or udp", options.Transport)
	}
	if options.LeaseTerm = cmp.Or(options.LeaseTerm, defaultLeaseTerm); options.LeaseTerm < time.Second || options.LeaseTerm > time.Minute {
		return nil, "", fmt.Errorf("a lease term of %v is not from 1 to 60 seconds", options.LeaseTerm)
	}
	if options.Clock == nil {
		options.Clock = newLeaseClock().now
	}
	credential, logger := credentialOf(&options), cmp.Or(options.Logger, slog.Default())
	mounted, err := remote.Mount(ctx, remote.Options{
		Host: where.Host, Port: where.Port, Path: where.Path,
		Protocol: remote.Protocol(options.Protocol), Transport: options.Transport, Credential: credential,
		Hard: options.Hard, Timeout: options.Timeout, Dial: options.Dial, Logger: logger,
		LeaseTerm: options.LeaseTerm, Clock: options.Clock,
	})
	if err != nil {
		return nil, "", err
	}
	where.Path = mounted.Path
	c = &Client{
		cache: cache.New(mounted.Driver, cache.Options{
			Bytes: cmp.Or(options.CacheBytes, DefaultCacheBytes), WriteDelay: cmp.Or(options.WriteDelay, defaultWriteDelay),
			Hard: options.Hard, Credential: credential, Clock: options.Clock, Logger: logger,
			Rescue: func(file rescue.File) (string, error) {
				return rescue.Save(cmp.Or(options.RecoveryDir, rescue.DefaultDir()), where.String(), file)
			},
		}),
		url: where, root: mounted.Root, ctx: context.Background(), delaysPastClose: options.WriteDelay > 0,
	}
	c.tree = cache.NewTree(c.cache, c.root)
	return c, mounted.Rest, nil
}

func credentialOf(options *Options) sunrpc.AuthSys {
	if options.Credential != nil {
		return *options.Credential
	}
	const nobody = 65534
	me := sunrpc.AuthSys{UID: nobody, GID: nobody}
	me.Machine, _ = os.Hostname() // servers make do without
	if os.Geteuid() >= 0 {        // Windows has no such ids
		me.UID, me.GID = uint32(os.Geteuid()), uint32(os.Getegid())
	}
	groups, _ := os.Getgroups() // likewise
	for _, group := range groups {
		me.Groups = append(me.Groups, uint32(group))
	}
	return me
}

// WithContext returns a view of the client whose calls end with ctx, as do those of
// the files that it opens. A change that is cut short may still take effect.
func (c *Client) WithContext(ctx context.Context) *Client {
	view := *c
	view.ctx = ctx
	return &view
}

// Protocol returns the protocol in use.
func (c *Client) Protocol() Protocol { return Protocol(c.cache.Traits().Protocol) }

// URL returns the mounted directory.
func (c *Client) URL() URL { return c.url }

// Sync returns once all that was written is on the server's stable storage.
// It reports each failure to write that no file has reported.
func (c *Client) Sync() error { return c.cache.Sync(c.ctx) }

// Close is [Client.Sync], and then unmounts whatever the outcome. It ends all views
// and all open files. Delayed writes that cannot be sent go to [Options.RecoveryDir].
func (c *Client) Close() error { return c.cache.Close(c.ctx) }
