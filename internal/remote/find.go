package remote

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/nqnfs"
	"github.com/spritely-nfs/spritely/portmap"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/xdr"
)

const (
	// stepTimeout bounds each step of the search. A silent host costs two.
	stepTimeout = 2400 * time.Millisecond

	// headStart is how long one choice is tried alone, before the next joins in.
	headStart = 200 * time.Millisecond

	// probeInterval is when a call of the search is resent on UDP.
	probeInterval = 200 * time.Millisecond
)

var (
	bothTransports = []sunrpc.Transport{sunrpc.TCP, sunrpc.UDP}
	ipProtocols    = map[sunrpc.Transport]portmap.Protocol{sunrpc.TCP: portmap.TCP, sunrpc.UDP: portmap.UDP}

	// silenceMeansNo allows on UDP for several lost datagrams.
	silenceMeansNo = map[sunrpc.Transport]time.Duration{sunrpc.TCP: headStart, sunrpc.UDP: 5 * probeInterval}
)

// nullProc is the procedure that does nothing, by which a program is recognised.
type nullProc = sunrpc.Proc[xdr.Void, xdr.Void]

// endpoint is where a program listens.
type endpoint struct {
	transport sunrpc.Transport
	port      int
}

// service is a protocol at an endpoint.
type service struct {
	*protocol
	endpoint
}

// finder looks for programs on one address of a host.
type finder struct {
	Options
	address string

	askedPortmapper bool
	portmapper      *sunrpc.Client // nil if there is none
}

func (f *finder) close() {
	if f.portmapper != nil {
		_ = f.portmapper.Close()
	}
}

func (f *finder) dial(ctx context.Context, at endpoint, options sunrpc.ClientOptions) (*sunrpc.Client, error) {
	options.Dial, options.Logger = f.Dial, f.Logger
	return sunrpc.Dial(ctx, at.transport, net.JoinHostPort(f.address, strconv.Itoa(at.port)), options)
}

// dialProbe leaves the reserved ports, which are few, to the calls that need them.
func (f *finder) dialProbe(ctx context.Context, at endpoint) (*sunrpc.Client, error) {
	return f.dial(ctx, at, sunrpc.ClientOptions{RetryInterval: probeInterval, MaxRetryInterval: probeInterval})
}

// probe returns nil if the program is served at the endpoint.
func (f *finder) probe(ctx context.Context, at endpoint, null nullProc) error {
	client, err := f.dialProbe(ctx, at)
	if err != nil {
		return err
	}
	defer func() { _ = client.Close() }()
	_, err = null.Call(ctx, client, nil)
	if _, ok := errors.AsType[*sunrpc.RejectError](err); ok && null != nqnfs.Null {
		return nil // it is there, and wants a credential or a reserved port
	}
	return err
}

// findPortmapper looks once, and reports whether there is one.
func (f *finder) findPortmapper(ctx context.Context) bool {
	if !f.askedPortmapper {
		f.askedPortmapper = true
		at := func(i int) endpoint { return endpoint{bothTransports[i], portmap.Port} }
		best, _ := choose(ctx, len(bothTransports), false, func(ctx context.Context, i int) error {
			return f.probe(ctx, at(i), portmap.V2.Null)
		})
		if best >= 0 {
			ctx, cancel := context.WithTimeout(ctx, stepTimeout)
			defer cancel()
			f.portmapper, _ = f.dialProbe(ctx, at(best))
		}
	}
	return f.portmapper != nil
}

// portOf returns the port that the portmapper gives, or else the fallback.
func (f *finder) portOf(ctx context.Context, program *sunrpc.Program, transport sunrpc.Transport, fallback int) int {
	if f.portmapper == nil {
		return fallback
	}
	address, _ := netip.ParseAddr(f.address)
	port, _ := portmap.LookUp(ctx, f.portmapper, portmap.Query{
		Program: program.Number, Version: program.Version, Protocol: ipProtocols[transport], IPv6: address.Unmap().Is6(),
	})
	return cmp.Or(int(port), fallback)
}

func (f *finder) probeNFS(ctx context.Context, s *service) error {
	if s.port = f.Port; s.port == 0 {
		s.port = f.portOf(ctx, s.registeredAs, s.transport, nfsv2.Port)
	}
	return f.probe(ctx, s.endpoint, s.null)
}

func services(choices []*protocol, transports []sunrpc.Transport) (all []service) {
	for _, p := range choices {
		for _, transport := range transports {
			all = append(all, service{p, endpoint{transport: transport}})
		}
	}
	return all
}

// findNFS returns the first protocol that is served, on its first transport.
func (f *finder) findNFS(ctx context.Context, choices []*protocol, transports []sunrpc.Transport) (service, error) {
	deadline := time.Now().Add(2 * stepTimeout)
	if f.Port == 0 {
		f.findPortmapper(ctx)
	}
	all := services(choices, transports)
	best, errs := choose(ctx, len(all), true, func(ctx context.Context, i int) error { return f.probeNFS(ctx, &all[i]) })
	if best >= 0 {
		if found := all[best]; found.protocol != protocolNQNFS && slices.Contains(choices, protocolNQNFS) {
			return f.preferLeases(ctx, found), nil
		}
		if choices[0] == protocolSNFS && all[best].protocol != protocolSNFS {
			// The server may have come up between the probes, which must not cost a mount its coherence.
			first := all[:len(transports)]
			if i, _ := choose(ctx, len(first), true, func(ctx context.Context, i int) error { return f.probeNFS(ctx, &first[i]) }); i >= 0 {
				best = i
			}
		}
		return all[best], nil
	}
	ctx, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	return service{}, f.explainAbsence(all, errs, f.survey(ctx))
}

// preferLeases returns NQNFS if it is served beside the plain service. Some servers
// say nothing to a program that they lack, so the wait for an answer ends soon
// after a call to the plain service, sent at the same time, has had one.
func (f *finder) preferLeases(ctx context.Context, found service) service {
	var control sync.WaitGroup
	defer control.Wait()
	ctx, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()

	leases := service{protocolNQNFS, found.endpoint}
	if f.Port == 0 && found.protocol != protocolV2 {
		leases.port = f.portOf(ctx, leases.registeredAs, found.transport, found.port)
	}
	control.Go(func() {
		start := time.Now()
		_ = f.probe(ctx, found.endpoint, found.null)
		select {
		case <-time.After(time.Since(start) + silenceMeansNo[found.transport]):
			cancel()
		case <-ctx.Done():
		}
	})
	if f.probe(ctx, leases.endpoint, leases.null) != nil {
		return found
	}
	return leases
}

// survey lists all that the server speaks and we do too, for a message.
func (f *finder) survey(ctx context.Context) string {
	all := services(searchOrder[Auto], bothTransports)
	found := make([]string, len(all))
	var probes sync.WaitGroup
	for i, s := range all {
		probes.Go(func() {
			if ctx.Err() == nil && f.probeNFS(ctx, &s) == nil {
				found[i] = fmt.Sprintf("%s over %v", s.name, s.transport)
			}
		})
	}
	probes.Wait()
	return strings.Join(slices.DeleteFunc(found, func(s string) bool { return s == "" }), ", ")
}

// findMount finds the MOUNT program that goes with a service, on either transport.
func (f *finder) findMount(ctx context.Context, nfs service) (endpoint, error) {
	null := nfs.mount.Null
	search := func() (endpoint, error) {
		at := []endpoint{{transport: sunrpc.TCP}, {transport: sunrpc.UDP}}
		if nfs.transport == sunrpc.UDP {
			slices.Reverse(at)
		}
		best, errs := choose(ctx, len(at), false, func(ctx context.Context, i int) error {
			at[i].port = f.portOf(ctx, null.Program, at[i].transport, nfs.port)
			return f.probe(ctx, at[i], null)
		})
		if best < 0 {
			return endpoint{}, errs[0]
		}
		return at[best], nil
	}
	at, err := search()
	if err != nil && !f.askedPortmapper && f.findPortmapper(ctx) {
		return search()
	}
	return at, err
}

// choose tries n choices, best first, for one step, so that a firewall on one does
// not hold up the rest. It returns one that worked, or -1 and all the errors.
// If patient, it waits for the better choices to fail before it takes a worse.
func choose(ctx context.Context, n int, patient bool, try func(ctx context.Context, i int) error) (int, []error) {
	var tries sync.WaitGroup
	defer tries.Wait()
	ctx, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()

	type outcome struct {
		choice int
		err    error
	}
	outcomes := make(chan outcome, n)
	errs, best := make([]error, n), n
	for started, ended := 0, 0; ended < n; {
		var nextTurn <-chan time.Time
		if i := started; i < best {
			tries.Go(func() { outcomes <- outcome{i, try(ctx, i)} })
			started++
			nextTurn = time.After(headStart)
		}
		select {
		case <-nextTurn:
		case o := <-outcomes:
			ended++
			if errs[o.choice] = o.err; o.err == nil {
				best = min(best, o.choice)
			}
			if best < n && (!patient || !slices.Contains(errs[:best], nil)) {
				return best, nil
			}
		}
	}
	return -1, errs
}
