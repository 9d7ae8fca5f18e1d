package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/spritely-nfs/spritely/cmd/spritely/internal/bench"
)

const (
	repeats = 3  // of the runs that take seconds
	goalRTT = 20 // ms
)

var (
	compared     = []string{"nfs2", "snfs", "nqnfs"}
	shortTrips   = []int{5, goalRTT}
	longTrips    = []int{40, 80, 120, 160, 200}
	clientCounts = []int{1, 5, 10}
)

func milliseconds(ms int) time.Duration { return time.Duration(ms) * time.Millisecond }

func oneClient(protocol string, ms int, remoteTemp bool) bench.Setup {
	return bench.Setup{Protocol: protocol, Clients: 1, RoundTrip: milliseconds(ms), RemoteTemp: remoteTemp}
}

// session gathers runs, and stops them all at the first failure.
type session struct {
	ctx     context.Context
	fail    context.CancelCauseFunc
	program string

	mu sync.Mutex
	results
}

func (s *session) run(w bench.Workload, setup bench.Setup, repeats int) {
	if s.ctx.Err() != nil {
		return
	}
	result, err := bench.Run(s.ctx, s.program, w, setup, repeats)
	if err != nil {
		s.fail(err)
		return
	}
	log.Printf("%s %+v: %.2f s, %d calls", w.Name, setup, result.Seconds, result.Count())
	s.mu.Lock()
	defer s.mu.Unlock()
	s.Runs = append(s.Runs, result)
}

func measureAll(ctx context.Context, program string) error {
	s := &session{program: program, results: results{Format: bench.Format, Machine: describeMachine()}}
	s.ctx, s.fail = context.WithCancelCause(ctx)
	defer s.fail(nil)
	andrew := bench.Andrew()

	// Runs with a long round trip mostly sleep, so they go on beside all the others.
	var long, short, lab sync.WaitGroup
	lab.Go(func() { // first, or its namespace would hold on to copies of the mounts
		if err := askLinux(s.ctx, &s.Linux); err != nil {
			s.fail(err)
		}
	})
	for _, protocol := range compared {
		for _, ms := range slices.Backward(longTrips) {
			long.Go(func() { s.run(andrew, oneClient(protocol, ms, false), 1) })
			time.Sleep(time.Second) // so that they do not all compile at once
		}
	}
	for _, protocol := range compared {
		short.Go(func() { s.run(andrew, oneClient(protocol, goalRTT, false), 1) })
		short.Go(func() { s.run(andrew, oneClient(protocol, goalRTT, true), 1) })
	}
	short.Wait()
	for _, protocol := range compared {
		short.Go(func() { s.run(andrew, oneClient(protocol, shortTrips[0], false), 1) })
		short.Go(func() { s.run(largestSort(), oneClient(protocol, goalRTT, true), 1) })
	}
	short.Wait()
	lab.Wait()

	for _, protocol := range append([]string{bench.Local}, compared...) {
		s.run(andrew, oneClient(protocol, 0, false), repeats)
		if protocol != bench.Local {
			s.run(andrew, oneClient(protocol, 0, true), repeats)
		}
		for _, clients := range clientCounts[1:] {
			s.run(andrew, bench.Setup{Protocol: protocol, Clients: clients}, 1)
		}
	}
	for _, size := range bench.SortSizes {
		for _, protocol := range append([]string{bench.Local}, compared...) {
			for _, endless := range []bool{false, true} {
				s.run(bench.Sort(size), bench.Setup{Protocol: protocol, Clients: 1, RemoteTemp: true, Endless: endless}, 2*repeats-1)
			}
		}
	}
	long.Wait()
	if err := context.Cause(s.ctx); err != nil {
		return err
	}
	return s.save()
}

func largestSort() bench.Workload { return bench.Sort(bench.SortSizes[len(bench.SortSizes)-1]) }

// askLinux runs this program again, inside the lab.
func askLinux(ctx context.Context, calls *linuxCalls) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	command := exec.CommandContext(ctx, "lab/net", self, "-guest")
	command.Stderr = os.Stderr
	output, err := command.Output()
	if err != nil {
		return fmt.Errorf("counting the Linux client's calls, which needs root and lab/setup: %w", err)
	}
	return json.Unmarshal(output, calls)
}

func printLinuxCalls(ctx context.Context) error {
	// Emulation is slow. Attributes must not time out for that, or Linux would look worse than it is.
	const options = "actimeo=600"
	var calls linuxCalls
	var localErr, remoteErr error
	calls.LocalTemp, localErr = bench.AndrewInGuest(ctx, "lab/linux", options, false)
	calls.RemoteTemp, remoteErr = bench.AndrewInGuest(ctx, "lab/linux", options, true)
	return errors.Join(localErr, remoteErr, json.NewEncoder(os.Stdout).Encode(calls))
}

func describeMachine() string {
	ask := func(script string) string {
		output, err := exec.Command("sh", "-c", script).Output()
		if err != nil {
			return "unknown"
		}
		line, _, _ := strings.Cut(string(output), "\n")
		return strings.TrimSpace(line)
	}
	return fmt.Sprintf("%d cores of %s; Linux %s; %s; %s; %s; %s", runtime.NumCPU(),
		ask(`sed -n 's/^model name.*: //p' /proc/cpuinfo`), ask("uname -r | cut -d. -f1,2"),
		ask(`df --output=fstype "${TMPDIR:-/tmp}" | tail -1`), ask("cc --version"), ask("sort --version"), runtime.Version())
}
