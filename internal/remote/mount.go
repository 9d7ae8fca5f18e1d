package remote

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"path"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/spritely-nfs/spritely/mount"
	"github.com/spritely-nfs/spritely/nqnfs"
	"github.com/spritely-nfs/spritely/sunrpc"
)

// DefaultTimeout is the default of [Options.Timeout].
const DefaultTimeout = time.Minute

const (
	// mountTimeout bounds a call to a MOUNT program that is known to be there.
	// It may have to look up our name.
	mountTimeout = 15 * time.Second

	unmountTimeout = time.Second

	// coherentRetryInterval caps the wait before a resend, since write-backs have a deadline.
	coherentRetryInterval = 2 * time.Second

	// redialInterval caps the wait before a reconnection, so that a restarted server is soon found.
	redialInterval = time.Second

	uniqueNameLength = 16 // 80 bits
)

// Mount finds the server's best protocol and transport, and mounts the export that
// holds the path. A refusal matches [io/fs.ErrPermission], and a path that the
// server says is missing [io/fs.ErrNotExist].
func Mount(ctx context.Context, options Options) (*Mounted, error) {
	options = options.completed()
	choices := searchOrder[options.Protocol]
	if len(choices) == 0 {
		return nil, fmt.Errorf("unknown protocol %q", options.Protocol)
	}
	transports := slices.DeleteFunc(slices.Clone(bothTransports), func(t sunrpc.Transport) bool {
		return options.Transport != "" && t.String() != options.Transport
	})
	if len(transports) == 0 {
		return nil, fmt.Errorf("unknown transport %q: use tcp or udp", options.Transport)
	}

	addresses, failure := resolve(ctx, options)
	for _, address := range addresses {
		f := &finder{Options: options, address: address}
		mounted, found, err := f.findAndMount(ctx, choices, transports)
		f.close()
		if err == nil {
			return mounted, nil
		}
		if found || failure == nil {
			failure = err
		}
		if found || errors.Is(err, sunrpc.ErrTimeout) {
			break
		}
	}
	return nil, cmp.Or(ctx.Err(), failure)
}

func (o Options) completed() Options {
	o.Protocol = cmp.Or(o.Protocol, Auto)
	o.Path = path.Clean("/" + o.Path)
	o.Credential.Machine = strings.TrimSuffix(nqnfs.StrictPrefix+rand.Text()[:uniqueNameLength]+"-"+o.Credential.Machine, "-")
	o.LeaseTerm = cmp.Or(o.LeaseTerm, nqnfs.DefaultDuration*time.Second)
	if o.Clock == nil {
		start := time.Now()
		o.Clock = func() time.Duration { return time.Since(start) }
	}
	return o
}

// resolve returns an address of each family, IPv4 first. Keeping to one address
// makes all calls reach the same machine, however many share the name.
func resolve(ctx context.Context, options Options) (addresses []string, err error) {
	if _, err := netip.ParseAddr(options.Host); err == nil || options.Dial != nil {
		return []string{options.Host}, nil
	}
	ctx, cancel := context.WithTimeout(ctx, 2*stepTimeout)
	defer cancel()
	all, err := net.DefaultResolver.LookupNetIP(ctx, "ip", options.Host)
	for _, wantV4 := range []bool{true, false} {
		if i := slices.IndexFunc(all, func(a netip.Addr) bool { return a.Unmap().Is4() == wantV4 }); i >= 0 {
			addresses = append(addresses, all[i].Unmap().String())
		}
	}
	if len(addresses) == 0 {
		return nil, plain(err, "cannot find host %q: check the name, or give an address", options.Host)
	}
	return addresses, nil
}

// findAndMount also reports whether an NFS server was found.
func (f *finder) findAndMount(ctx context.Context, choices []*protocol, transports []sunrpc.Transport) (_ *Mounted, found bool, failure error) {
	all, unanswered, lookedAgain := choices, false, false
	for len(choices) > 0 {
		nfs, err := f.findNFS(ctx, choices, transports)
		if err != nil {
			return nil, found, cmp.Or(failure, err)
		}
		at, err := f.findMount(ctx, nfs)
		if err == nil && nfs.prepare == nil && unanswered && !lookedAgain {
			// The server may only have been away, which must not cost a mount its coherence.
			choices, lookedAgain = all, true
			continue
		}
		if err == nil {
			mounted, err := f.mountAt(ctx, nfs, at)
			if nfs.prepare == nil || !suggestsPlainServer(err) || ctx.Err() != nil {
				return mounted, true, err
			}
			found, failure, unanswered = true, err, unanswered || !Refused(err)
			choices = slices.DeleteFunc(slices.Clone(choices), func(p *protocol) bool { return p == nfs.protocol })
			continue
		}
		found = true
		failure = plain(err, "%s serves %s, but version %d of MOUNT cannot be reached: check that mountd and the portmapper run there, and any firewall",
			f.Host, nfs.name, nfs.mount.Program.Version)
		answer, answered := errors.AsType[*sunrpc.AcceptError](err)
		if nfs.prepare == nil && (!answered || answer.Status != sunrpc.ProgramMismatch) {
			break
		}
		unanswered = unanswered || !answered
		choices = slices.DeleteFunc(slices.Clone(choices), func(p *protocol) bool { return p.mount == nfs.mount })
	}
	return nil, found, failure
}

// suggestsPlainServer reports whether a failure to mount with a coherent protocol may
// be because the server lacks it. Silence must not cost a mount its coherence.
func suggestsPlainServer(err error) bool {
	return err != nil && !errors.Is(err, sunrpc.ErrTimeout) && !errors.Is(err, fs.ErrPermission) && !errors.Is(err, fs.ErrNotExist)
}

// connect opens a link whose calls carry the credential.
func (f *finder) connect(ctx context.Context, at endpoint, options sunrpc.ClientOptions) (*link, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, mountTimeout, sunrpc.ErrTimeout)
	defer cancel()
	options.Credential, options.ReservedPort = f.Credential.Credential(), true
	client, err := f.dial(ctx, at, options)
	if err != nil {
		return nil, err
	}
	return &link{
		client: client, transport: at.transport, credential: f.Credential, hard: options.Hard, timeout: options.Timeout,
		unmount: func() {}, longestPause: longestBusyPause,
	}, nil
}

func (f *finder) mountAt(ctx context.Context, nfs service, at endpoint) (*Mounted, error) {
	mountd, err := f.connect(ctx, at, sunrpc.ClientOptions{Timeout: mountTimeout, MaxRetryInterval: time.Second})
	if err != nil {
		return nil, f.explainRefusal(err, nil)
	}
	defer func() { _ = mountd.Close() }()
	exports := listedExports(ctx, mountd, nfs.mount)
	dir, root, err := mountHolder(ctx, mountd, nfs.mount, f.Path, exports)
	if err != nil {
		return nil, f.explainRefusal(err, exports)
	}

	unmount := sync.OnceFunc(func() { f.unmount(context.WithoutCancel(ctx), at, nfs.mount, dir) })
	driver, err := f.open(ctx, nfs, root, unmount)
	if err != nil {
		unmount()
		return nil, f.explainRefusal(err, exports)
	}
	dir = path.Clean("/" + dir)
	return &Mounted{Driver: driver, Root: root, Transport: nfs.transport, Path: dir, Rest: below(dir, f.Path)}, nil
}

func (f *finder) open(ctx context.Context, nfs service, root Handle, unmount func()) (Driver, error) {
	open, options := nfs.open, sunrpc.ClientOptions{Hard: f.Hard, Timeout: cmp.Or(f.Timeout, DefaultTimeout)}
	if nfs.prepare != nil {
		options.Mux, options.MaxRetryInterval = new(sunrpc.Mux), coherentRetryInterval
		open = nfs.prepare(options.Mux, f.Options)
	}
	if nfs.transport == sunrpc.TCP {
		options.MaxRetryInterval = redialInterval
	}
	l, err := f.connect(ctx, nfs.endpoint, options)
	if err != nil {
		return nil, err
	}
	l.unmount, l.null, l.root, l.host, l.logger = unmount, nfs.null, root, f.Host, f.Logger
	if nfs.prepare != nil {
		l.longestPause = longestCoherentPause
	}
	ctx, cancel := context.WithTimeoutCause(ctx, max(l.timeout, mountTimeout), sunrpc.ErrTimeout)
	defer cancel()
	driver, err := open(ctx, l, root)
	if err != nil {
		_ = l.Close()
	}
	return driver, err
}

// unmount takes us off the server's list, which is only advisory.
func (f *finder) unmount(ctx context.Context, at endpoint, version *mountVersion, dir string) {
	ctx, cancel := context.WithTimeout(ctx, unmountTimeout)
	defer cancel()
	if mountd, err := f.connect(ctx, at, sunrpc.ClientOptions{}); err == nil {
		_, _ = version.Umnt.Call(ctx, mountd, &mount.PathArgs{Path: dir})
		_ = mountd.Close()
	}
}

// listedExports returns nothing if the server will not say.
func listedExports(ctx context.Context, via sunrpc.Caller, version *mountVersion) []mount.Export {
	ctx, cancel := context.WithTimeout(ctx, 2*stepTimeout)
	defer cancel()
	result, err := version.Export.Call(ctx, via, nil)
	if err != nil {
		return nil
	}
	return result.Exports
}

// mountHolder mounts a directory that is or holds target, and returns its name.
func mountHolder(ctx context.Context, via sunrpc.Caller, version *mountVersion, target string, exports []mount.Export) (string, Handle, error) {
	var failure error
	holders, guesses := candidates(target, exports)
	for _, dir := range slices.Concat(holders, guesses) {
		root, err := version.mnt(ctx, via, dir)
		if err == nil || !Refused(err) {
			return dir, root, err
		}
		// The answer that explains most is that for the export, or else for the path itself.
		if failure == nil || len(holders) == 0 && dir == target {
			failure = err
		}
	}
	return "", "", failure
}

// candidates returns the listed exports that hold target, innermost first and as
// the server spells them, and then the other directories that are worth a try.
func candidates(target string, exports []mount.Export) (holders, guesses []string) {
	spelling := map[string]string{}
	for _, e := range exports {
		spelling[path.Clean("/"+e.Path)] = e.Path
	}
	for dir := target; ; dir = path.Dir(dir) {
		if listed, ok := spelling[dir]; ok {
			holders = append(holders, listed)
		} else if len(dir) <= mount.MaxPath {
			guesses = append(guesses, dir)
		}
		if dir == "/" {
			break
		}
	}
	if len(exports) == 1 { // a Spritely server's only export is "/" too
		if len(holders) > 0 {
			return holders, slices.DeleteFunc(guesses, func(dir string) bool { return len(dir) < len(holders[0]) })
		}
		guesses = slices.Insert(guesses[:len(guesses)-1], 0, "/")
	}
	return holders, guesses
}

// below returns the path of target relative to dir, which holds it. Both are clean.
func below(dir, target string) string {
	return cmp.Or(strings.TrimPrefix(target[len(dir):], "/"), ".")
}
