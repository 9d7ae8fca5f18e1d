package simulation

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"sync"
	"syscall"
	"testing"
	"testing/cryptotest"
	"testing/synctest"
	"time"
)

// Each run has a process of its own, so that it owes nothing to the runs before it.

const (
	// realTimeLimit ends a run that spins.
	realTimeLimit = 2 * time.Minute

	planFile, reportFile = "plan.json", "report.json"

	// historyFile asks for the history, which is slow to print. Unlike a flag, it cannot disturb the run.
	historyFile = "history"
)

var isChild = flag.Bool("child", false, "carry out "+planFile+"; the tests set this themselves")

// report is what a run's process hands back.
type report struct {
	Problems []string
	Counts   map[string]int
	Digest   string // of every byte that was sent, and when
	History  string // if it was asked for
}

var buildDir string

var program = sync.OnceValues(func() (_ string, err error) {
	if buildDir, err = os.MkdirTemp("", "spritely-sim"); err != nil {
		return "", err
	}
	return buildRepeatable(buildDir)
})

func TestMain(m *testing.M) {
	m.Run()
	if buildDir != "" {
		_ = os.RemoveAll(buildDir) // clearing up is best effort
	}
}

// simulate carries out a plan and checks the outcome.
func simulate(t *testing.T, plan Plan) report {
	t.Helper()
	return runChild(t, plan, false)
}

// narrate is like simulate, and also reports the history.
func narrate(t *testing.T, plan Plan) report {
	t.Helper()
	return runChild(t, plan, true)
}

func runChild(t *testing.T, plan Plan, wantHistory bool) report {
	t.Helper()
	path, err := program()
	if err != nil {
		t.Fatal(err)
	}
	// The server syncs its state often, which on a real disk would take most of the time.
	// The name has a fixed length, as another would move the addresses that follow it.
	dir := filepath.Join("/dev/shm", "spritely-sim-"+rand.Text())
	if os.Mkdir(dir, 0o700) != nil {
		dir = filepath.Join(os.TempDir(), filepath.Base(dir))
		check(os.Mkdir(dir, 0o700))
	}
	defer os.RemoveAll(dir)
	check(os.WriteFile(filepath.Join(dir, planFile), must(json.Marshal(plan)), 0o600))
	if wantHistory {
		check(os.WriteFile(filepath.Join(dir, historyFile), nil, 0o600))
	}

	ctx, cancel := context.WithTimeout(t.Context(), realTimeLimit)
	defer cancel()
	child := exec.CommandContext(ctx, path, "-test.run=^TestChild$", "-child")
	child.Dir, child.Env = dir, repeatableEnv
	child.Cancel = func() error { return child.Process.Signal(syscall.SIGQUIT) } // which prints the goroutines
	if output, err := child.CombinedOutput(); err != nil {
		return report{Problems: []string{fmt.Sprintf("the run broke down: %v\n%s", err, output)}}
	}
	var r report
	check(json.Unmarshal(must(os.ReadFile(filepath.Join(dir, reportFile))), &r))
	return r
}

func TestChild(t *testing.T) {
	if !*isChild {
		t.Skip("the other tests run this one")
	}
	var plan Plan
	check(json.Unmarshal(must(os.ReadFile(planFile)), &plan))
	cryptotest.SetGlobalRandom(t, plan.Seed)
	var result *Result
	synctest.Test(t, func(*testing.T) { result = Run(plan) })
	if threads, _ := runtime.ThreadCreateProfile(nil); threads > 1 && !detectsRaces() {
		t.Fatalf("the run had %d threads, so it may not replay", threads)
	}

	debug.SetMemoryLimit(512 << 20) // the history is fixed by now, so garbage may be collected
	r := result.Check()
	if _, err := os.Stat(historyFile); err == nil {
		r.History = result.timeline()
	}
	check(os.WriteFile(reportFile, must(json.Marshal(r)), 0o600))
}
