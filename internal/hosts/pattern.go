// Package hosts matches callers' addresses against the client patterns of exports(5).
package hosts

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"path"
	"slices"
	"strings"
)

// Kind is the form of a pattern. When several match, the lowest kind applies.
type Kind int

// The kinds.
const (
	Single Kind = iota
	Network
	Wildcard
	Anyone
)

const maxNameLength = 253

// Pattern is a set of hosts.
type Pattern struct {
	Kind     Kind
	name     string // a host name or a wildcard, in lower case
	networks []netip.Prefix
}

// Parse reads "*", an address, a network with a prefix length or a netmask,
// a host name, or a name with the wildcards *, ? and [...].
func Parse(text string) (Pattern, error) {
	address, mask, hasMask := strings.Cut(text, "/")
	addr, notAddress := netip.ParseAddr(strings.TrimSuffix(strings.TrimPrefix(address, "["), "]"))
	addr = addr.WithZone("").Unmap()
	name := strings.ToLower(strings.TrimSuffix(text, "."))
	switch {
	case text == "*":
		return Pattern{Kind: Anyone}, nil
	case notAddress == nil && !hasMask:
		return Pattern{Kind: Single, networks: []netip.Prefix{netip.PrefixFrom(addr, addr.BitLen())}}, nil
	case notAddress == nil:
		network, err := parseNetwork(addr, mask)
		if err != nil {
			return Pattern{}, fmt.Errorf("network %q: %w", text, err)
		}
		return Pattern{Kind: Network, networks: []netip.Prefix{network}}, nil
	case strings.HasPrefix(text, "@"):
		return Pattern{}, fmt.Errorf("netgroup %q is not supported: list its hosts or networks", text)
	case strings.Trim(name, "0123456789.*?") == "" && strings.ContainsAny(name, "0123456789"):
		return Pattern{}, fmt.Errorf("%q is not an address: write a network like 192.0.2.0/24", text)
	case name == "" || len(name) > maxNameLength || strings.Trim(name, "abcdefghijklmnopqrstuvwxyz0123456789-_.*?[]^") != "":
		return Pattern{}, fmt.Errorf("%q is not a host name, an address or a network", text)
	case strings.ContainsAny(name, "*?["):
		if _, err := path.Match(name, ""); err != nil {
			return Pattern{}, fmt.Errorf("wildcard %q: %w", text, err)
		}
		return Pattern{Kind: Wildcard, name: name}, nil
	}
	return Pattern{Kind: Single, name: name}, nil
}

func parseNetwork(addr netip.Addr, mask string) (netip.Prefix, error) {
	if netmask, err := netip.ParseAddr(mask); err == nil {
		ones, size := net.IPMask(netmask.AsSlice()).Size()
		if size != addr.BitLen() {
			return netip.Prefix{}, errors.New("the netmask must be ones followed by zeros, as long as the address")
		}
		return addr.Prefix(ones)
	}
	network, err := netip.ParsePrefix(addr.String() + "/" + mask)
	if err != nil {
		return network, fmt.Errorf("after the slash comes a netmask or a length from 0 to %d", addr.BitLen())
	}
	return network.Masked(), nil
}

// Resolve looks up the addresses of a pattern that is a host name.
func (p *Pattern) Resolve(ctx context.Context, resolver Resolver) error {
	if p.Kind != Single || p.name == "" {
		return nil
	}
	addrs := []netip.Addr{netip.AddrFrom4([4]byte{127, 0, 0, 1}), netip.IPv6Loopback()}
	if p.name != "localhost" { // which is loopback whatever the hosts file says (RFC 6761)
		var err error
		if addrs, err = resolver.LookupNetIP(ctx, "ip", p.name); err != nil {
			return fmt.Errorf("cannot find host %q; give its address instead: %w", p.name, err)
		}
	}
	for _, addr := range addrs {
		addr = addr.WithZone("").Unmap()
		p.networks = append(p.networks, netip.PrefixFrom(addr, addr.BitLen()))
	}
	return nil
}

// Match reports whether addr is in the set. It calls names only for a wildcard.
func (p *Pattern) Match(addr netip.Addr, names func() []string) bool {
	switch p.Kind {
	case Anyone:
		return true
	case Wildcard:
		return slices.ContainsFunc(names(), func(name string) bool {
			matched, _ := path.Match(p.name, name) // Parse has checked the pattern
			return matched
		})
	}
	addr = addr.WithZone("").Unmap()
	return slices.ContainsFunc(p.networks, func(network netip.Prefix) bool { return network.Contains(addr) })
}
