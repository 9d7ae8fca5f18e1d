package simulation

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/spritely-nfs/spritely/client"
	"github.com/spritely-nfs/spritely/internal/testkit/simnet"
)

const (
	// maxDrift is just under the server's 3 s of skew in its longest term, of 60 s.
	maxDrift = 0.049

	// minDowntime is longer than any datagram's delay.
	minDowntime = 2 * time.Second

	// duplicateMemory is how long the server remembers a reply.
	duplicateMemory = 3 * time.Minute
)

// Plan is all that a seed decides ahead of a run.
type Plan struct {
	Seed        uint64
	Length      time.Duration // no operation or fault begins later
	SessionTerm time.Duration
	Network     simnet.Faults
	Clients     []Client
	Faults      []Fault

	// These break the promise on purpose, to show that the checker notices.
	CheckPlainReads bool
	ForgeRecalls    bool // for clients on UDP
}

// Client is one machine. It mounts again after each crash.
type Client struct {
	Protocol              client.Protocol
	Transport             string
	Goroutines            int
	Drift                 float64
	LeaseTerm, WriteDelay time.Duration
	Changes               float64 // the share of operations that change something
}

func (c Client) plain() bool { return c.Protocol == client.NFS2 || c.Protocol == client.NFS3 }

type faultKind string

const (
	partition   faultKind = "partition"
	clientCrash faultKind = "client crash"
	serverCrash faultKind = "server crash"
)

// Fault is a partition or a crash, and when it is mended.
type Fault struct {
	kind       faultKind
	client     int // unless the server crashes
	start, end time.Duration
}

func (f Fault) hits(client int) bool { return f.kind == serverCrash || f.client == client }

func (f Fault) String() string {
	if f.kind == serverCrash {
		return fmt.Sprintf("%s until %.6f", f.kind, f.end.Seconds())
	}
	return fmt.Sprintf("%s of c%d until %.6f", f.kind, f.client, f.end.Seconds())
}

type dice struct{ *rand.Rand }

func newDice(seed, stream uint64) dice { return dice{rand.New(rand.NewPCG(seed, stream))} }

func (d dice) chance(p float64) bool { return d.Float64() < p }

// between is exact to the nanosecond, so that two events rarely share an instant,
// where the scheduler and not the seed would order them.
func (d dice) between(low, high time.Duration) time.Duration {
	return low + time.Duration(d.Int64N(int64(high-low)))
}

func pick[T any](d dice, from ...T) T { return from[d.IntN(len(from))] }

// NewPlan returns the plan of a seed.
func NewPlan(seed uint64) Plan {
	const s, ms = time.Second, time.Millisecond
	d := newDice(seed, 0)
	p := Plan{Seed: seed, Length: d.between(150*s, 400*s), SessionTerm: pick(d, 15*s, 30*s, 30*s, 60*s)}
	p.Network = simnet.Faults{
		Loss: pick(d, 0, 0.01, 0.05), Duplicate: pick(d, 0, 0.02, 0.2),
		Delay: d.between(ms/10, pick(d, ms, 20*ms, 100*ms)), Jitter: pick(d, ms/10, 10*ms, 300*ms),
	}
	for i := range 3 + d.IntN(3) {
		c := Client{
			Protocol: pick(d, client.NQNFS, client.SNFS), Transport: pick(d, "tcp", "udp"), Goroutines: pick(d, 1, 1, 2),
			Drift: pick(d, -1, 1, 2*d.Float64()-1) * maxDrift, Changes: pick(d, 0.05, 0.3, 0.6),
			LeaseTerm: pick(d, 10*s, 30*s, 30*s, 60*s), WriteDelay: pick(d, 5*s, 30*s, 30*s, 90*s),
		}
		if i >= 2 && d.chance(0.3) {
			c.Protocol, c.Goroutines = pick(d, client.NFS2, client.NFS3), 1
		}
		p.Clients = append(p.Clients, c)
	}
	for range pick(d, 0, 1, 2, 4, 6) {
		f := Fault{
			kind:   pick(d, partition, partition, partition, clientCrash, serverCrash),
			client: d.IntN(len(p.Clients)), start: d.between(5*s, p.Length),
		}
		f.end = f.start + d.between(minDowntime, pick(d, 8*s, 8*s, 40*s, 120*s, 120*s, 300*s))
		if !p.clashes(f) {
			p.Faults = append(p.Faults, f)
		}
	}
	return p
}

// clashes reports whether f would break something that is broken already.
func (p *Plan) clashes(f Fault) bool {
	for _, other := range p.Faults {
		if other.kind == f.kind && other.hits(f.client) && other.start <= f.end && f.start <= other.end {
			return true
		}
	}
	return false
}

func (p *Plan) String() string {
	var b strings.Builder
	fmt.Fprintf(&b, "seed %d, session term %v, network %+v\n", p.Seed, p.SessionTerm, p.Network)
	for i, c := range p.Clients {
		fmt.Fprintf(&b, "c%d: %+v\n", i, c)
	}
	return b.String()
}
