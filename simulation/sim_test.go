package simulation

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"runtime"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/spritely-nfs/spritely/client"
)

var (
	seeds     = flag.Uint64("seeds", 200, "how many seeds to run")
	firstSeed = flag.Uint64("first", 1, "the first of them")
	replay    = flag.Uint64("seed", 0, "replay this seed")
)

// replays is how often a seed is tried, since it does not fix the order of goroutines.
const replays = 50

func simulate(t *testing.T, plan Plan) (result *Result) {
	// The server syncs its state often, which on a real disk would take most of the time.
	dir, err := os.MkdirTemp("/dev/shm", "spritely-sim")
	if err != nil {
		dir = t.TempDir()
	}
	defer os.RemoveAll(dir)
	synctest.Test(t, func(*testing.T) { result = Run(plan, dir) })
	return result
}

func TestSeeds(t *testing.T) {
	var mu sync.Mutex
	counts, ran := make(map[string]int), 0
	t.Run("seed", func(t *testing.T) {
		for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
			t.Run(fmt.Sprint(seed), func(t *testing.T) {
				t.Parallel()
				result := simulate(t, NewPlan(seed))
				if err := result.Check(); err != nil {
					t.Errorf("replay with: make simulate SEED=%d\n%v", seed, err)
				}
				mu.Lock()
				defer mu.Unlock()
				ran++
				for event, n := range result.Counts {
					counts[event] += n
				}
			})
		}
	})
	fmt.Printf("%d seeds: %v\n", ran, counts)
	if ran < 200 {
		return // too few to be sure of the rarer events
	}
	wanted := []string{
		"recalls", "recoveries", "writes rescued", "writes lost in a crash", "write-backs across a fault",
		"changes that may be repeated", "cached append under nqnfs",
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

// TestSessionThatIsLeftToRunOut has a partition end after the server has given up on a
// callback, but before the session is over. Files that nobody changed must be written back.
func TestSessionThatIsLeftToRunOut(t *testing.T) {
	if err := simulate(t, NewPlan(4594)).Check(); err != nil {
		t.Error(err)
	}
}

func TestReplay(t *testing.T) {
	if *replay == 0 {
		t.Skip("needs -seed")
	}
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	var result *Result
	distinct := make(map[string]bool)
	for try := 1; try <= replays; try++ {
		result = simulate(t, NewPlan(*replay))
		if err := result.Check(); err != nil {
			t.Fatalf("try %d: %v", try, err)
		}
		distinct[result.Timeline()] = true
	}
	t.Logf("%d tries passed, with %d distinct histories. The last:\n%s", replays, len(distinct), result.Timeline())
}

// TestCheckerBites runs plans without faults, so that only the sabotage can be to blame.
func TestCheckerBites(t *testing.T) {
	const tries = 10
	for name, protocol := range map[string]client.Protocol{
		"nfs3 readers": client.NFS3, "nqnfs without recalls": client.NQNFS, "snfs without recalls": client.SNFS,
	} {
		t.Run(name, func(t *testing.T) {
			caught := 0
			for seed := range uint64(tries) {
				plan := NewPlan(seed)
				plan.Faults = nil
				for i := range plan.Clients {
					c := &plan.Clients[i]
					c.Protocol, c.Transport, c.Goroutines = protocol, "udp", 1
				}
				if err := simulate(t, plan).Check(); err != nil {
					t.Fatalf("with no sabotage: %v", err)
				}
				plan.CheckPlainReads, plan.ForgeRecalls = true, true
				if errors.Is(simulate(t, plan).Check(), ErrNotLinearizable) {
					caught++
				}
			}
			if t.Logf("caught in %d of %d runs", caught, tries); caught < tries/2 {
				t.Fail()
			}
		})
	}
}
