// Package bench repeats the experiments of the Spritely NFS and NQNFS papers, on
// real mounts of a server of its own.
package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/spritely-nfs/spritely/internal/testkit/relay"
)

// The limits of a [Setup].
const (
	MaxClients   = 10
	MaxRoundTrip = 200 * time.Millisecond
	MaxRepeats   = 100
)

// Local is the protocol that is none: the work is done on the server's disk.
const Local = "local"

// Protocols are the values of Setup.Protocol.
var Protocols = []string{Local, "nfs2", "nfs3", "snfs", "nqnfs"}

// Format is the version of a [Result] as JSON.
const Format = 1

// flushPhase ends every run: the clients unmount, which sends their delayed writes.
const flushPhase = "Flush"

// Setup is the conditions of a run.
type Setup struct {
	Protocol   string        `json:"protocol"`
	Clients    int           `json:"clients"`
	RoundTrip  time.Duration `json:"round_trip_ns"` // added to that of loopback
	RemoteTemp bool          `json:"remote_temp"`
	Endless    bool          `json:"endless_write_delay"`
}

// Check reports what is out of range.
func (s Setup) Check() error {
	switch {
	case !slices.Contains(Protocols, s.Protocol):
		return fmt.Errorf("unknown protocol %q: choose from %s", s.Protocol, strings.Join(Protocols, ", "))
	case s.Clients < 1 || s.Clients > MaxClients:
		return fmt.Errorf("the number of clients must be from 1 to %d", MaxClients)
	case s.RoundTrip < 0 || s.RoundTrip > MaxRoundTrip:
		return fmt.Errorf("the round trip must be from 0 to %v", MaxRoundTrip)
	}
	return nil
}

// Workload is what each client does. Its scripts see $SOURCE, which all clients share,
// and $WORK and $TMPDIR, which are their own.
type Workload struct {
	Name   string
	tools  []string
	phases []phase

	// localData keeps $SOURCE and $WORK off the mount.
	localData bool

	prepare func(source string) error

	// check is given $WORK as it is on the server's disk, and what each phase printed.
	check func(ctx context.Context, work string, printed map[string]string) error
}

type phase struct{ name, script string }

// PhaseTime is how long the slowest client took over a phase.
type PhaseTime struct {
	Name    string  `json:"name"`
	Seconds float64 `json:"seconds"`
}

// Result is the run with the median time.
type Result struct {
	Format   int    `json:"format"`
	Workload string `json:"workload"`
	Setup
	Phases  []PhaseTime `json:"phases"`
	Seconds float64     `json:"seconds"`
	Runs    []float64   `json:"runs_seconds"` // of every repeat, in rising order
	Traffic
}

// Run measures a workload, from cold mounts of a new server each time, and checks
// its output. The clients are processes of program, which is the spritely command.
func Run(ctx context.Context, program string, w Workload, setup Setup, repeats int) (Result, error) {
	if err := setup.Check(); err != nil {
		return Result{}, err
	}
	if err := checkHost(w, setup); err != nil {
		return Result{}, err
	}
	runs := make([]Result, max(repeats, 1))
	for i := range runs {
		var err error
		if runs[i], err = runOnce(ctx, program, w, setup); err != nil {
			return Result{}, fmt.Errorf("%s under %s: %w", w.Name, setup.Protocol, cmp.Or(context.Cause(ctx), err))
		}
	}
	return median(runs), nil
}

// median picks a whole run, so that its phases add up. Of two in the middle it takes the slower.
func median(runs []Result) Result {
	slices.SortFunc(runs, func(a, b Result) int { return cmp.Compare(a.Seconds, b.Seconds) })
	result := runs[len(runs)/2]
	for _, run := range runs {
		result.Runs = append(result.Runs, run.Seconds)
	}
	return result
}

func checkHost(w Workload, setup Setup) error {
	for _, tool := range slices.Concat(w.tools, []string{"sh"}) {
		if _, err := exec.LookPath(tool); err != nil {
			return fmt.Errorf("the %s benchmark needs %s, which is not in PATH", w.Name, tool)
		}
	}
	if _, err := os.Stat("/dev/fuse"); err != nil && setup.Protocol != Local {
		return fmt.Errorf("the benchmark needs FUSE (%w): load the fuse module, or give the container that device", err)
	}
	return nil
}

func runOnce(ctx context.Context, program string, w Workload, setup Setup) (Result, error) {
	site, err := newSite(w, setup.Clients)
	if err != nil {
		return Result{}, err
	}
	defer site.close()
	address, err := site.serve("127.0.0.1:0", "")
	if err != nil {
		return Result{}, err
	}
	path, err := relay.Start(address, relay.Options{Faults: relay.Faults{Delay: setup.RoundTrip / 2}})
	if err != nil {
		return Result{}, err
	}
	defer path.Close()

	clients := make([]*client, setup.Clients)
	for i := range clients {
		clients[i] = &client{site: site, number: i, root: site.export(), printed: make(map[string]string)}
	}
	defer func() { _ = each(clients, (*client).unmount) }() // after a failure, which is the one to report
	if setup.Protocol != Local {
		if err := each(clients, func(c *client) error { return c.mount(ctx, program, path.Addr(), setup) }); err != nil {
			return Result{}, err
		}
	}

	result := Result{Format: Format, Workload: w.Name, Setup: setup}
	timed := func(name string, step func(*client) error) error {
		start := time.Now()
		err := each(clients, step)
		seconds := time.Since(start).Seconds()
		result.Phases, result.Seconds = append(result.Phases, PhaseTime{name, seconds}), result.Seconds+seconds
		return err
	}
	for _, p := range w.phases {
		if err := timed(p.name, func(c *client) error { return c.run(ctx, p, c.environment(w, setup)) }); err != nil {
			return Result{}, err
		}
	}
	if err := timed(flushPhase, (*client).unmount); err != nil {
		return Result{}, err
	}
	result.Traffic = site.traffic()
	return result, each(clients, func(c *client) error {
		return w.check(ctx, filepath.Join(site.data(w), workDir(c.number)), c.printed)
	})
}

// each runs a step on all clients at once.
func each(clients []*client, step func(*client) error) error {
	errs := make([]error, len(clients))
	var group sync.WaitGroup
	for i, c := range clients {
		group.Go(func() { errs[i] = step(c) })
	}
	group.Wait()
	if i := slices.IndexFunc(errs, func(err error) bool { return err != nil }); i >= 0 {
		return errs[i] // the others are likely to say the same
	}
	return nil
}

// errWrongOutput means that a run ended, but did not make what it should have.
var errWrongOutput = errors.New("wrong output")
