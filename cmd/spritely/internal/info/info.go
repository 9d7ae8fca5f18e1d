// Package info asks any NFS server what it offers.
package info

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/spritely-nfs/spritely/internal/extension"
	"github.com/spritely-nfs/spritely/internal/text"
	"github.com/spritely-nfs/spritely/mount"
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/nqnfs"
	"github.com/spritely-nfs/spritely/portmap"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/xdr"
)

// Target says where to look.
type Target struct {
	Host        string
	Port        int           // 0 to start with the portmapper
	PortmapPort int           // customarily 111
	NFSPort     int           // tried when there is no portmapper; customarily 2049
	Timeout     time.Duration // for each step, of which there are at most five
}

// Report is what a server offers. Names from the wire have been through [text.Escape].
type Report struct {
	Host         string    `json:"host"`
	Portmapper   int       `json:"portmapper_port,omitempty"` // 0 if programs were found by calling them
	Programs     []Program `json:"programs"`
	Exports      []Export  `json:"exports"`
	ExportsError string    `json:"exports_error,omitempty"`
}

// Program is one version of a program, on one port.
type Program struct {
	Number     uint32   `json:"number"`
	Name       string   `json:"name,omitempty"`
	Version    uint32   `json:"version"`
	Port       uint32   `json:"port"`
	Transports []string `json:"transports"`
}

// Export is a directory, and who may mount it.
type Export struct {
	Path  string   `json:"path"`
	Hosts []string `json:"hosts"`
}

var names = map[uint32]string{
	portmap.ProgramNumber: "portmap", nfsv2.Program.Number: "nfs", mount.ProgramNumber: "mount",
	100011: "rquota", 100021: "nlm", 100024: "status", 100227: "nfs_acl", 150001: "pcnfsd",
	nqnfs.Program.Number: nqnfs.Program.Name, extension.Program.Number: extension.Program.Name,
}

var protocols = map[sunrpc.Transport]portmap.Protocol{sunrpc.TCP: portmap.TCP, sunrpc.UDP: portmap.UDP}

// Query finds a server's programs and exports. Failing to get only the exports
// is no error, as an NFSv4 server has no list to give.
func Query(ctx context.Context, t Target) (*Report, error) {
	report := &Report{Host: t.Host, Exports: []Export{}}
	mappings, err := t.find(ctx, report)
	if err != nil {
		return nil, err
	}
	report.Programs = group(mappings)
	list, err := t.exports(ctx, mappings)
	if err != nil {
		report.ExportsError = err.Error()
	}
	for _, e := range list {
		export := Export{Path: text.Escape(e.Path)}
		for _, g := range e.Groups {
			export.Hosts = append(export.Hosts, text.Escape(g.Name))
		}
		if export.Hosts == nil {
			export.Hosts = []string{"*"}
		}
		report.Exports = append(report.Exports, export)
	}
	return report, nil
}

// find lists the programs, through a portmapper if there is one.
func (t Target) find(ctx context.Context, report *Report) ([]portmap.Mapping, error) {
	dump := func(port int) ([]portmap.Mapping, error) {
		result, err := race(ctx, t, []endpoint{{sunrpc.TCP, port, 2}, {sunrpc.UDP, port, 2}},
			func(ctx context.Context, c *sunrpc.Client, _ uint32) (*portmap.DumpResult, error) {
				return portmap.V2.Dump.Call(ctx, c, nil)
			})
		if err != nil {
			return nil, err
		}
		report.Portmapper = port
		return result.Mappings, nil
	}

	port, tried := t.Port, fmt.Sprintf("port %d", t.Port)
	if port == 0 {
		mappings, err := dump(t.PortmapPort)
		if err == nil {
			return mappings, nil
		}
		if dns, ok := errors.AsType[*net.DNSError](err); ok {
			return nil, fmt.Errorf("cannot find host %q: %s", t.Host, dns.Err)
		}
		port, tried = t.NFSPort, fmt.Sprintf("port %d or %d", t.PortmapPort, t.NFSPort)
	}
	mappings, err := dump(port)
	if err == nil {
		return mappings, nil
	}
	if mappings = t.probe(ctx, port); len(mappings) == 0 {
		return nil, fmt.Errorf("no NFS server answers on %s of %s (%w): check that it runs and allows this host, or give its port as HOST:PORT",
			tried, t.Host, err)
	}
	// NFS was named by its port, and MOUNT may be elsewhere.
	isMount := func(m portmap.Mapping) bool { return m.Program == mount.ProgramNumber }
	isProbed := func(m portmap.Mapping) bool { return slices.Contains(mappings, m) }
	if t.Port != 0 && !slices.ContainsFunc(mappings, isMount) {
		if all, _ := dump(t.PortmapPort); slices.ContainsFunc(all, isProbed) {
			return all, nil
		}
		report.Portmapper = 0
	}
	return mappings, nil
}

// probe calls procedure 0 of each version of NFS and MOUNT on one port.
func (t Target) probe(ctx context.Context, port int) []portmap.Mapping {
	var (
		found []portmap.Mapping
		mu    sync.Mutex
		wg    sync.WaitGroup
	)
	for number, versions := range map[uint32][]uint32{nfsv2.Program.Number: {2, 3, 4}, mount.ProgramNumber: {1, 2, 3}} {
		for _, version := range versions {
			program := &sunrpc.Program{Name: names[number], Number: number, Version: version}
			null := sunrpc.Define[xdr.Void, xdr.Void](program, sunrpc.Procedure{Name: "NULL"})
			for transport, protocol := range protocols {
				wg.Go(func() {
					_, err := race(ctx, t, []endpoint{{transport, port, version}},
						func(ctx context.Context, c *sunrpc.Client, _ uint32) (*xdr.Void, error) {
							return null.Call(ctx, c, nil)
						})
					if err == nil {
						mu.Lock()
						defer mu.Unlock()
						found = append(found, portmap.Mapping{Program: number, Version: version, Protocol: protocol, Port: uint32(port)})
					}
				})
			}
		}
	}
	wg.Wait()
	return found
}

// exports calls EXPORT, which is alike in all versions of MOUNT.
func (t Target) exports(ctx context.Context, mappings []portmap.Mapping) ([]mount.Export, error) {
	var endpoints []endpoint
	for _, transport := range []sunrpc.Transport{sunrpc.TCP, sunrpc.UDP} {
		if i := slices.IndexFunc(mappings, func(m portmap.Mapping) bool {
			return m.Program == mount.ProgramNumber && m.Protocol == protocols[transport]
		}); i >= 0 {
			endpoints = append(endpoints, endpoint{transport, int(mappings[i].Port), mappings[i].Version})
		}
	}
	if endpoints == nil {
		return nil, errors.New("the server offers no MOUNT program")
	}
	result, err := race(ctx, t, endpoints, func(ctx context.Context, c *sunrpc.Client, version uint32) (*mount.ExportResult, error) {
		program := &sunrpc.Program{Name: "mount", Number: mount.ProgramNumber, Version: version}
		return sunrpc.Define[xdr.Void, mount.ExportResult](program, *mount.V1.Export.Procedure).Call(ctx, c, nil)
	})
	if err != nil {
		return nil, fmt.Errorf("MOUNT on port %d: %w", endpoints[0].port, err)
	}
	return result.Exports, nil
}

type endpoint struct {
	transport sunrpc.Transport
	port      int
	version   uint32
}

// race makes a call at all endpoints at once, so that a firewall on one costs no
// time. It returns the first result, or else the error of the first endpoint.
func race[R any](ctx context.Context, t Target, endpoints []endpoint,
	call func(ctx context.Context, c *sunrpc.Client, version uint32) (*R, error),
) (*R, error) {
	ctx, cancel := context.WithTimeout(ctx, t.Timeout)
	defer cancel()
	results, errs := make([]*R, len(endpoints)), make([]error, len(endpoints))
	var wg sync.WaitGroup
	for i, e := range endpoints {
		wg.Go(func() {
			address := net.JoinHostPort(t.Host, strconv.Itoa(e.port))
			client, err := sunrpc.Dial(ctx, e.transport, address, sunrpc.ClientOptions{RetryInterval: t.Timeout / 4})
			if err != nil {
				errs[i] = err
				return
			}
			defer func() { _ = client.Close() }()
			if results[i], errs[i] = call(ctx, client, e.version); errs[i] == nil {
				cancel()
			}
		})
	}
	wg.Wait()
	if i := slices.Index(errs, nil); i >= 0 {
		return results[i], nil
	}
	if errors.Is(errs[0], context.DeadlineExceeded) {
		return nil, fmt.Errorf("no reply in %v", t.Timeout)
	}
	return nil, errs[0]
}

// group sorts mappings, and joins those that differ only in transport.
func group(mappings []portmap.Mapping) []Program {
	sorted := slices.SortedFunc(slices.Values(mappings), func(a, b portmap.Mapping) int {
		return cmp.Or(cmp.Compare(a.Program, b.Program), cmp.Compare(a.Version, b.Version),
			cmp.Compare(a.Port, b.Port), cmp.Compare(a.Protocol, b.Protocol))
	})
	programs := []Program{}
	var last portmap.Mapping
	for i, m := range slices.Compact(sorted) {
		if last.Protocol = m.Protocol; i == 0 || last != m {
			programs = append(programs, Program{Number: m.Program, Name: names[m.Program], Version: m.Version, Port: m.Port})
		}
		p := &programs[len(programs)-1]
		p.Transports, last = append(p.Transports, m.Protocol.String()), m
	}
	return programs
}

// SplitAddress reads HOST or HOST:PORT, where an IPv6 HOST needs brackets only
// before a port. The port is 0 if there is none.
func SplitAddress(address string) (host string, port int, err error) {
	host, digits, err := net.SplitHostPort(address)
	if err != nil {
		host, digits = strings.TrimSuffix(strings.TrimPrefix(address, "["), "]"), ""
	}
	if host == "" || strings.ContainsAny(address, "/ ") {
		return "", 0, fmt.Errorf("%q is not HOST or HOST:PORT", address)
	}
	if digits == "" {
		return host, 0, nil
	}
	n, err := strconv.ParseUint(digits, 10, 16)
	if err != nil || n == 0 {
		return "", 0, fmt.Errorf("the port in %q is not a number from 1 to 65535", address)
	}
	return host, int(n), nil
}
