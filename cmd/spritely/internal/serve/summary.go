package serve

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/spritely-nfs/spritely/server"
)

// Summary is what a person needs to know to use a running server.
type Summary struct {
	Exports    []server.Export
	Addresses  []string // HOST:PORT, each on TCP and UDP
	Host       string   // the address that clients most likely reach
	Port       int
	Portmapper string // how port 111 leads to the server; empty if it does not
	StateDir   string
	MetricsURL string
	Notes      []string // whole sentences
}

// Summary describes the server as it is now.
func (s *Service) Summary() Summary {
	summary := Summary{
		Exports: s.exports, Host: s.sockets.hosts[0], Port: s.sockets.port, Portmapper: s.portmapper,
		StateDir: s.stateDir, MetricsURL: s.metricsURL, Notes: slices.Clone(s.notes),
	}
	for _, host := range s.sockets.hosts {
		summary.Addresses = append(summary.Addresses, net.JoinHostPort(cmp.Or(host, "*"), strconv.Itoa(s.sockets.port)))
	}
	if summary.Host == everywhere || net.ParseIP(summary.Host).IsUnspecified() {
		summary.Host = facing(localNetworks(), remoteHosts(s.exports))
	}
	if anonymousIsUs(s.options) {
		summary.Notes = append(summary.Notes, fmt.Sprintf(
			"The server is not root, so new files belong to you (uid %d), and anonymous callers and a squashed root act as you.", os.Geteuid()))
	}
	if warning := s.reachWarning(); warning != "" {
		summary.Notes = append(summary.Notes, warning)
	}
	return summary
}

// reachWarning says so if the sockets and the exports disagree about other hosts.
func (s *Service) reachWarning() string {
	local, remote := isLoopback(s.sockets.hosts[0]), remoteHosts(s.exports) != nil
	switch {
	case local && remote && s.options.Listen == "":
		return "The exports now name other hosts, but the server listens on loopback only: restart it."
	case local && remote:
		return "The exports name other hosts, but --listen keeps the server on loopback."
	case !local && !remote && s.options.Listen != "":
		return "Only loopback may use the exports: name other hosts with --allow or in an exports file."
	}
	return ""
}

func localNetworks() []netip.Prefix {
	addresses, _ := net.InterfaceAddrs() // without them, loopback is shown
	var networks []netip.Prefix
	for _, address := range addresses {
		if network, err := netip.ParsePrefix(address.String()); err == nil && !network.Addr().IsLoopback() {
			networks = append(networks, network)
		}
	}
	return networks
}

// facing picks the local address on the network of an allowed host, or else any.
// It prefers IPv4, which is all that most NFSv2 clients have.
func facing(local []netip.Prefix, allowed []string) string {
	if len(allowed) == 0 {
		return loopback4
	}
	onAllowedNetwork := func(network netip.Prefix) bool {
		return slices.ContainsFunc(allowed, func(hosts string) bool {
			if prefix, err := netip.ParsePrefix(hosts); err == nil {
				return network.Overlaps(prefix)
			}
			host, _, _ := strings.Cut(hosts, "/")
			addr, err := netip.ParseAddr(host)
			return err == nil && network.Contains(addr)
		})
	}
	best, bestScore := loopback4, 0
	for _, network := range local {
		score := 0
		if network.Addr().IsGlobalUnicast() {
			score++
		}
		if network.Addr().Is4() {
			score += 2
		}
		if onAllowedNetwork(network) {
			score += 4
		}
		if score > bestScore {
			best, bestScore = network.Addr().String(), score
		}
	}
	return best
}
