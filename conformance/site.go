package conformance

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"path"
	"strconv"
	"time"

	"github.com/spritely-nfs/spritely/internal/remote"
	"github.com/spritely-nfs/spritely/portmap"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/xdr"
)

// site is the server being checked. Finding it, and setting files up and removing
// them, is done with the module's own client, as none of that is what is being checked.
type site struct {
	options   Options
	addresses map[endpoint]found
	mounts    map[remote.Protocol]*mounted
	buffer    [1 << 16]byte // for one read at a time
	scratch
}

type endpoint struct {
	service
	transport string
}

type found struct {
	address string
	err     error
}

// mounted is Options.Path under one protocol.
type mounted struct {
	*remote.Mounted
	dir remote.Handle
	err error
}

func openSite(ctx context.Context, options Options) (*site, error) {
	s := &site{options: options, addresses: make(map[endpoint]found), mounts: make(map[remote.Protocol]*mounted)}
	if s.mount(ctx, remote.NFS3).err != nil && s.mount(ctx, remote.NFS2).err != nil {
		return nil, s.mounts[remote.NFS3].err
	}
	return s, nil
}

func (s *site) mount(ctx context.Context, protocol remote.Protocol) *mounted {
	if m := s.mounts[protocol]; m != nil {
		return m
	}
	o, m := &s.options, new(mounted)
	s.mounts[protocol] = m
	m.Mounted, m.err = remote.Mount(ctx, remote.Options{
		Host: o.Host, Port: o.Port, Path: o.Path, Protocol: protocol, Credential: *o.Credential,
		Timeout: max(o.Timeout, time.Second), Dial: o.Dial, Logger: slog.New(slog.DiscardHandler),
	})
	if m.err == nil {
		if m.dir, m.err = m.walk(ctx, m.Root, m.Rest); m.err != nil {
			m.err = fmt.Errorf("cannot find %q: %w", o.Path, m.err)
			m.Close()
		}
	}
	return m
}

func (m *mounted) walk(ctx context.Context, from remote.Handle, name string) (remote.Handle, error) {
	if name == "." {
		return from, nil
	}
	dir, err := m.walk(ctx, from, path.Dir(name))
	if err != nil {
		return "", err
	}
	entry, _, err := m.Lookup(ctx, dir, path.Base(name))
	return entry.Handle, err
}

func (s *site) close(ctx context.Context) error {
	err := s.removeScratch(ctx)
	for _, m := range s.mounts {
		if m.err == nil {
			m.Close()
		}
	}
	return err
}

// connect opens a socket, from a reserved port if it may.
func (s *site) connect(ctx context.Context, transport, address string) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, s.options.Timeout)
	defer cancel()
	if s.options.Dial != nil {
		return s.options.Dial(ctx, transport, address)
	}
	return sunrpc.DialReserved(ctx, transport, address)
}

// addressOf returns where a service answers, or why it does not.
func (s *site) addressOf(ctx context.Context, wanted service, transport string) (string, error) {
	key := endpoint{wanted, transport}
	f, known := s.addresses[key]
	if !known {
		f.err = fmt.Errorf("version %d of program %d is not served over %s", wanted.version, wanted.program, transport)
		for _, port := range s.portsOf(ctx, key) {
			address := net.JoinHostPort(s.options.Host, strconv.Itoa(port))
			if s.using(ctx, transport, address, wanted.ping) == nil {
				f = found{address: address}
				break
			}
		}
		s.addresses[key] = f
	}
	return f.address, f.err
}

// portsOf returns the ports that a service may be on, likeliest first.
func (s *site) portsOf(ctx context.Context, e endpoint) (ports []int) {
	const nfsPort = 2049
	if s.options.Port != 0 {
		ports = append(ports, s.options.Port)
	}
	if e.program == portmap.ProgramNumber {
		return append(ports, portmap.Port)
	}
	if e.service == nqnfs1 || e.service == extension1 { // they share its socket, and BSD never registers NQNFS
		e.service = nfs2
	}
	if s.options.Port != 0 && e.program == nfs2.program {
		return ports
	}
	query := portmap.Query{Program: e.program, Version: e.version, Protocol: portmap.TCP}
	if e.transport == "udp" {
		query.Protocol = portmap.UDP
	}
	if address, err := s.addressOf(ctx, portmap2, e.transport); err == nil {
		_ = s.using(ctx, e.transport, address, func(ctx context.Context, via sunrpc.Caller) error {
			port, err := portmap.LookUp(ctx, via, query)
			if err == nil {
				ports = append(ports, int(port))
			}
			return err
		})
	}
	if s.options.Port == 0 {
		ports = append(ports, nfsPort)
	}
	return ports
}

func (s *site) using(ctx context.Context, transport, address string, use func(context.Context, sunrpc.Caller) error) error {
	ctx, cancel := context.WithTimeout(ctx, s.options.Timeout)
	defer cancel()
	kind := sunrpc.TCP
	if transport == "udp" {
		kind = sunrpc.UDP
	}
	c, err := sunrpc.Dial(ctx, kind, address, sunrpc.ClientOptions{Dial: s.connect, Credential: s.options.Credential.Credential()})
	if err != nil {
		return err
	}
	return errors.Join(use(ctx, c), c.Close())
}

func (s service) ping(ctx context.Context, via sunrpc.Caller) error {
	program := &sunrpc.Program{Number: s.program, Version: s.version}
	_, err := via.RoundTrip(ctx, &sunrpc.Procedure{Name: "NULL", Program: program}, &xdr.Void{})
	return err
}
