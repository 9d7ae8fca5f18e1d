// Package simnet is an in-memory network with faults, for use inside
// testing/synctest. It starts no goroutines, and waits only in ways that let a
// bubble's clock advance. Create the [Network] inside the bubble.
//
// The random choices on a link, which is one direction between two hosts, depend
// only on the seed and on the datagrams sent over that link.
package simnet

import (
	"hash/fnv"
	"math/rand/v2"
	"net/netip"
	"sync"
	"time"
)

// Faults describes a link. The zero value is perfect and instant.
type Faults struct {
	// Loss and Duplicate are probabilities for each datagram.
	Loss, Duplicate float64

	// Delay is the time one way. Each datagram takes up to Jitter longer, and so
	// may be overtaken.
	Delay, Jitter time.Duration

	// StreamBuffer is how many bytes of a stream may be sent but unread. Default 256 KiB.
	StreamBuffer int

	// Rate is how many bytes a second the link carries. Its streams and datagrams
	// share it, in the order of sending. Zero is no limit.
	Rate int

	// Queue is how many bytes may wait for a link that has a Rate. A datagram
	// that does not fit behind them is lost. Default 64 KiB.
	Queue int
}

const (
	defaultStreamBuffer = 256 << 10
	defaultQueue        = 64 << 10
)

// Network is a set of hosts. It and its sockets are safe for concurrent use.
type Network struct {
	seed uint64

	mu      sync.Mutex // guards everything in the network
	faults  Faults
	hosts   map[netip.Addr]*Host
	links   map[[2]netip.Addr]*link
	tap     func(Packet)
	changed chan struct{} // closed and replaced when paths or faults change
}

type link struct {
	network *Network
	random  *rand.Rand
	own     *Faults // nil to follow the network's
	cut     bool
	idleAt  time.Time // when the last byte that waits will have left
}

// New returns a network with no hosts and no faults.
func New(seed uint64) *Network {
	return &Network{
		seed: seed, changed: make(chan struct{}),
		hosts: make(map[netip.Addr]*Host), links: make(map[[2]netip.Addr]*link),
	}
}

// SetFaults sets the faults of every link that has none of its own.
// What is already under way keeps its time of arrival.
func (n *Network) SetFaults(faults Faults) { n.change(func() { n.faults = faults }) }

// SetLinkFaults gives one direction between two hosts faults of its own.
// Nil returns it to those of the network.
func (n *Network) SetLinkFaults(from, to *Host, faults *Faults) {
	if faults != nil {
		faults = new(*faults)
	}
	n.change(func() { n.link(from.ip, to.ip).own = faults })
}

// Partition parts two hosts: new datagrams are lost, and streams and dials stall.
func (n *Network) Partition(a, b *Host) { n.setCut(a, b, true) }

// Heal ends a partition, and what stalled continues.
func (n *Network) Heal(a, b *Host) { n.setCut(a, b, false) }

func (n *Network) setCut(a, b *Host, cut bool) {
	n.change(func() {
		for _, l := range []*link{n.link(a.ip, b.ip), n.link(b.ip, a.ip)} {
			if l.cut = cut; cut {
				l.idleAt = time.Time{} // streams will queue their bytes again
			}
		}
	})
}

// change runs apply, and lets streams and dials act on what it did.
func (n *Network) change(apply func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	apply()
	for _, host := range n.hosts {
		for s := range host.streams {
			s.settle()
		}
	}
	close(n.changed)
	n.changed = make(chan struct{})
}

func (n *Network) link(from, to netip.Addr) *link {
	key := [2]netip.Addr{from, to}
	if n.links[key] == nil {
		name := fnv.New64a()
		name.Write(append(from.AsSlice(), to.AsSlice()...))
		n.links[key] = &link{network: n, random: rand.New(rand.NewPCG(n.seed, name.Sum64()))}
	}
	return n.links[key]
}

func (l *link) faults() *Faults {
	if l.own != nil {
		return l.own
	}
	return &l.network.faults
}

// reachable returns the host at to, or nil if nothing from there would arrive.
func (n *Network) reachable(from, to netip.Addr) *Host {
	if host := n.hosts[to]; host != nil && !host.down && !n.link(from, to).cut {
		return host
	}
	return nil
}

func (n *Network) roundTrip(a, b netip.Addr) time.Duration {
	return n.link(a, b).faults().Delay + n.link(b, a).faults().Delay
}
