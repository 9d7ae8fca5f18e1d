package simulation

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/spritely-nfs/spritely/client"
	"github.com/spritely-nfs/spritely/internal/testkit/simnet"
)

const (
	// maxDrift is just under the server's 3 s of skew in its longest term, of 60 s.
	maxDrift = 0.049

	// minDowntime is longer than any datagram's delay.
	minDowntime = 3 * time.Second

	// duplicateMemory is how long the server remembers a reply.
	duplicateMemory = 3 * time.Minute

	slowestRate = 256_000 / 8
)

// Plan is all that a seed decides ahead of a run.
type Plan struct {
	Seed        uint64
	Length      time.Duration // no operation or fault begins later
	SessionTerm time.Duration
	Network     simnet.Faults
	Clients     []Client
	Faults      []Fault
	HostEdits   bool          // whether a program on the server's host changes things too
	ClockOffset time.Duration // of the server's file clock from all other clocks, at first
	ClockSteps  []ClockStep   // in order

	Sabotage sabotage
}

// Client is one machine. It mounts again after each crash.
type Client struct {
	Protocol              client.Protocol
	Transport             string
	Goroutines            int
	Rate                  int  // of its link, each way
	Bulk                  bool // whether it uses the bulk file
	Drift                 float64
	LeaseTerm, WriteDelay time.Duration
	Changes               float64 // the share of operations that change something
}

func (c Client) plain() bool { return c.Protocol == client.NFS2 || c.Protocol == client.NFS3 }

// term is the longest that the client relies on a hold without hearing from the server.
func (p *Plan) term(c Client) time.Duration {
	term := c.LeaseTerm
	if c.Protocol == client.SNFS {
		term = p.SessionTerm
	}
	return time.Duration(float64(term) / (1 + min(c.Drift, 0)))
}

type dice struct{ *rand.Rand }

func newDice(seed, stream uint64) dice { return dice{rand.New(rand.NewPCG(seed, stream))} }

func (d dice) chance(p float64) bool { return d.Float64() < p }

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
	slow, bulky := d.chance(0.5), d.chance(0.35)
	for i := range 3 + d.IntN(3) {
		c := Client{
			Protocol: pick(d, client.NQNFS, client.SNFS), Transport: pick(d, "tcp", "udp"), Goroutines: pick(d, 1, 1, 2),
			Drift: pick(d, -1, 1, 2*d.Float64()-1) * maxDrift, Changes: pick(d, 0.05, 0.3, 0.6),
			LeaseTerm: pick(d, 10*s, 30*s, 30*s, 60*s), WriteDelay: pick(d, 5*s, 30*s, 30*s, 90*s),
		}
		if i >= 2 && d.chance(0.3) {
			c.Protocol, c.Goroutines = pick(d, client.NFS2, client.NFS3), 1
		}
		if slow {
			c.Rate = pick(d, slowestRate, slowestRate, 4*slowestRate, 40*slowestRate, 0)
		}
		c.Bulk = bulky && !c.plain() && (i == 0 || d.chance(0.3))
		p.Clients = append(p.Clients, c)
	}
	for range pick(d, 0, 1, 2, 4, 6) {
		if f := p.newFault(d); !slices.ContainsFunc(p.Faults, f.clashes) {
			p.Faults = append(p.Faults, f)
		}
	}
	p.HostEdits = d.chance(0.35)
	if d.chance(0.5) {
		p.planClock(d)
	}
	return p
}

func (p *Plan) newFault(d dice) Fault {
	const s = time.Second
	f := Fault{
		Kind:   pick(d, partition, partition, partition, partition, clientCrash, serverCrash, serverRestart),
		Client: d.IntN(len(p.Clients)), Start: d.between(5*s, p.Length),
	}
	length := d.between(minDowntime, pick(d, 8*s, 8*s, 40*s, 120*s, 120*s, 300*s))
	if (f.Kind == partition || f.Kind == serverCrash) && d.chance(0.4) {
		f.Client, f.Ambush = pick(d, 0, f.Client), 1
		if p.Clients[f.Client].Bulk {
			f.Ambush = pick(d, 1, 20, 60)
		}
		if f.Kind == partition {
			length += p.term(p.Clients[f.Client])
		}
	}
	f.End = f.Start + length
	return f
}

func (p *Plan) planClock(d dice) {
	amount := func() time.Duration {
		return time.Duration(pick[int64](d, -1, 1) * int64(d.between(0, pick(d, 20*time.Second, 10*time.Minute, 48*time.Hour))))
	}
	p.ClockOffset = pick(d, 0, amount(), amount())
	for at, left := time.Duration(0), d.IntN(4); left > 0; left-- {
		at += d.between(0, p.Length/2)
		p.ClockSteps = append(p.ClockSteps, ClockStep{At: at, By: amount()})
	}
}

func (p *Plan) String() string {
	var b strings.Builder
	fmt.Fprintf(&b, "seed %d, session term %v, file clock ahead by %v, network %+v\n", p.Seed, p.SessionTerm, p.ClockOffset, p.Network)
	for i, c := range p.Clients {
		fmt.Fprintf(&b, "c%d: %+v\n", i, c)
	}
	return b.String()
}
