package simulation

import (
	"flag"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/client"
)

const defaultSeeds = 200

var (
	seeds     = flag.Uint64("seeds", defaultSeeds, "how many seeds to run")
	firstSeed = flag.Uint64("first", 1, "the first of them")
	replay    = flag.Uint64("seed", 0, "replay this seed")
)

// seedCount is lower by default under the race detector, which makes a run many times slower.
func seedCount() uint64 {
	if *seeds == defaultSeeds && detectsRaces() {
		return defaultSeeds / 5
	}
	return *seeds
}

// summary returns the first few problems, as one fault can spoil hundreds of writes.
func (r report) summary() string {
	const most = 5
	text := strings.Join(r.Problems[:min(most, len(r.Problems))], "\n")
	if len(r.Problems) > most {
		text += fmt.Sprintf("\nand %d more", len(r.Problems)-most)
	}
	return text
}

func (r report) broke(property string) bool {
	return slices.ContainsFunc(r.Problems, func(problem string) bool { return strings.HasPrefix(problem, property) })
}

func TestSeeds(t *testing.T) {
	var mu sync.Mutex
	counts, ran := make(map[string]int), 0
	t.Run("seed", func(t *testing.T) {
		for seed := *firstSeed; seed < *firstSeed+seedCount(); seed++ {
			t.Run(fmt.Sprint(seed), func(t *testing.T) {
				t.Parallel()
				r := simulate(t, NewPlan(seed))
				if len(r.Problems) > 0 {
					t.Errorf("make simulate SEED=%d replays run %s:\n%s", seed, r.Digest, r.summary())
				}
				mu.Lock()
				defer mu.Unlock()
				ran++
				for event, n := range r.Counts {
					counts[event] += n
				}
			})
		}
	})
	fmt.Printf("%d seeds: %v\n", ran, counts)
	if ran < defaultSeeds {
		return // too few to be sure of the rarer events
	}
	wanted := []string{
		"recalls", "recoveries", "writes rescued", "writes rescued from the host", "writes lost in a crash",
		"write-backs across a fault", "changes that may be repeated", "cached append under nqnfs",
		"write-backs caught unanswered by a partition", "write-backs caught unanswered by a server crash",
		"syncs that outlasted a term", "host edits while the server was down", "mtimes compared across a write-back",
		string(serverRestart),
	}
	for _, v := range []verb{opRead, opWrite, opSize, opLookup, opList} {
		wanted = append(wanted, "cached "+string(v)+" under nqnfs", "cached "+string(v)+" under snfs")
	}
	for _, event := range wanted {
		if counts[event] == 0 {
			t.Errorf("no run had any %s", event)
		}
	}
}

func TestReplay(t *testing.T) {
	if *replay == 0 {
		t.Skip("needs -seed")
	}
	r := narrate(t, NewPlan(*replay))
	fmt.Printf("%srun %s\n", r.History, r.Digest)
	if len(r.Problems) > 0 {
		t.Error(r.summary())
	}
}

// TestReplayIsExact compares every byte sent as well as the histories. The runs
// compete for the processors, as they do when a seed first fails.
func TestReplayIsExact(t *testing.T) {
	for seed := *firstSeed; seed <= *firstSeed+seedCount()/20; seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			first := narrate(t, NewPlan(seed))
			if first.Digest == "" {
				t.Fatal(first.summary())
			}
			if again := narrate(t, NewPlan(seed)); !reflect.DeepEqual(again, first) {
				t.Errorf("run %s was replayed as %s, or with another history", first.Digest, again.Digest)
			}
			if brief := simulate(t, NewPlan(seed)); brief.Digest != first.Digest {
				t.Errorf("run %s is %s when no history is asked for", first.Digest, brief.Digest)
			}
		})
	}
}

// TestSessionThatIsLeftToRunOut has partitions end after the server has given up on a
// callback, but before the session is over. Files that nobody changed must be written back.
func TestSessionThatIsLeftToRunOut(t *testing.T) {
	for seed := range uint64(4) {
		plan := calmPlan(seed, client.SNFS)
		plan.SessionTerm, plan.Length = time.Minute, 400*time.Second
		for i := range 3 {
			start := time.Duration(1+i) * 100 * time.Second
			plan.Clients[i].Changes = 0.6
			plan.Faults = append(plan.Faults, Fault{Kind: partition, Client: i, Start: start, End: start + 62*time.Second})
		}
		if r := simulate(t, plan); len(r.Problems) > 0 {
			t.Errorf("%s\n%s", r.summary(), narrate(t, plan).History)
		}
	}
}

// calmPlan is a seed's plan with one protocol on UDP, fast links, and no fault but loss.
func calmPlan(seed uint64, protocol client.Protocol) Plan {
	plan := NewPlan(seed)
	plan.Faults, plan.HostEdits = nil, false
	for i := range plan.Clients {
		c := &plan.Clients[i]
		c.Protocol, c.Transport, c.Goroutines, c.Rate, c.Bulk = protocol, "udp", 1, 0, false
	}
	return plan
}
