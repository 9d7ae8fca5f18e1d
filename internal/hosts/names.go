package hosts

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/spritely-nfs/spritely/internal/keylock"
)

const (
	maxCachedHosts  = 4096
	maxNamesPerHost = 8
	maxLookups      = 32 // under way at once
	lookupTimeout   = 5 * time.Second
	namedLifetime   = 5 * time.Minute
	unnamedLifetime = 30 * time.Second
)

// Resolver is the part of [net.Resolver] that is needed.
type Resolver interface {
	LookupAddr(ctx context.Context, addr string) ([]string, error)
	LookupNetIP(ctx context.Context, network, host string) ([]netip.Addr, error)
}

// Names finds and remembers the names of callers. A name counts only if it
// resolves back to the address, since anyone can name their own addresses.
type Names struct {
	resolver Resolver
	asking   keylock.Table[netip.Addr]
	lookups  chan struct{}

	mu    sync.Mutex
	known map[netip.Addr]knownHost
}

type knownHost struct {
	names   []string
	expires time.Time
}

// NewNames returns an empty cache.
func NewNames(resolver Resolver) *Names {
	return &Names{resolver: resolver, lookups: make(chan struct{}, maxLookups), known: make(map[netip.Addr]knownHost)}
}

// Cached returns the names of addr, and whether they are known and recent.
func (n *Names) Cached(addr netip.Addr) (names []string, fresh bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	host := n.known[addr]
	return host.names, time.Now().Before(host.expires)
}

// Refresh asks DNS about addr, unless the answer is fresh or too many lookups are
// under way. If DNS is down, the names that were known stand.
func (n *Names) Refresh(ctx context.Context, addr netip.Addr) {
	n.asking.Lock(addr)
	defer n.asking.Unlock(addr)
	previous, fresh := n.Cached(addr)
	if fresh {
		return
	}
	select {
	case n.lookups <- struct{}{}:
		defer func() { <-n.lookups }()
	default:
		return
	}
	names, err := n.lookUp(ctx, addr.WithZone(""))
	host := knownHost{names: names, expires: time.Now().Add(namedLifetime)}
	if len(names) == 0 {
		host.expires = time.Now().Add(unnamedLifetime)
		if dns, ok := errors.AsType[*net.DNSError](err); ok && dns.Temporary() {
			host.names = previous
		}
	}

	n.mu.Lock()
	defer n.mu.Unlock()
	for other := range n.known {
		if len(n.known) < maxCachedHosts {
			break
		}
		delete(n.known, other)
	}
	n.known[addr] = host
}

func (n *Names) lookUp(ctx context.Context, addr netip.Addr) (confirmed []string, err error) {
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	claimed, err := n.resolver.LookupAddr(ctx, addr.String())
	for _, name := range claimed[:min(len(claimed), maxNamesPerHost)] {
		var addrs []netip.Addr
		addrs, err = n.resolver.LookupNetIP(ctx, "ip", name)
		if slices.ContainsFunc(addrs, func(a netip.Addr) bool { return a.Unmap() == addr }) {
			confirmed = append(confirmed, strings.ToLower(strings.TrimSuffix(name, ".")))
		}
	}
	return confirmed, err
}
