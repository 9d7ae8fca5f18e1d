//go:build compat

package compat

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

// patience bounds every wait. It allows for a cold compiler on a busy machine.
const patience = 4 * time.Minute

// execute runs a program in dir to its end, and returns its standard output.
func execute(dir, name string, args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	var stderr strings.Builder
	cmd := exec.CommandContext(ctx, name, args...)
	cmd.Dir, cmd.Stderr, cmd.WaitDelay = dir, &stderr, time.Second
	stdout, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("%s: %w\n%s", cmd, err, &stderr)
	}
	return string(stdout), err
}

// run is execute for a program that must succeed.
func run(t *testing.T, dir, name string, args ...string) string {
	t.Helper()
	stdout, err := execute(dir, name, args...)
	must(t, err)
	return stdout
}

func (v version) try(args ...string) (string, error) { return execute("", v.binary, args...) }

func (v version) run(t *testing.T, args ...string) string {
	t.Helper()
	return run(t, "", v.binary, args...)
}

// process is a program in the background. It ends with its test, and its log is shown if that fails.
type process struct {
	cmd  *exec.Cmd
	log  string // the file with its output
	done chan struct{}
	err  error // set before done is closed
}

func start(t *testing.T, cmd *exec.Cmd) *process {
	t.Helper()
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	must(t, err)
	defer log.Close()
	p := &process{cmd: cmd, log: log.Name(), done: make(chan struct{})}
	cmd.Stderr = log
	if cmd.Stdout == nil {
		cmd.Stdout = log
	}
	must(t, cmd.Start())
	go func() {
		p.err = cmd.Wait()
		close(p.done)
	}()
	t.Cleanup(func() {
		_ = p.end(syscall.SIGKILL)
		if t.Failed() {
			t.Logf("$ %s\n%s", cmd, readFile(t, p.log))
		}
	})
	return p
}

// await waits until the process prints text, and fails if it ends first.
func (p *process) await(t *testing.T, text string) error {
	t.Helper()
	for deadline := time.After(patience); !strings.Contains(readFile(t, p.log), text); {
		select {
		case <-p.done:
			return fmt.Errorf("%s ended early (%v): %s", p.cmd, p.cmd.ProcessState, readFile(t, p.log))
		case <-deadline:
			return fmt.Errorf("%s has not printed %q after %v", p.cmd, text, patience)
		case <-time.After(10 * time.Millisecond):
		}
	}
	return nil
}

// end signals the process, and returns how it ended.
func (p *process) end(signal syscall.Signal) error {
	_ = p.cmd.Process.Signal(signal) // fails only if it has ended
	return p.wait()
}

func (p *process) wait() error {
	select {
	case <-p.done:
		return p.err
	case <-time.After(patience):
		return fmt.Errorf("%s still runs after %v", p.cmd, patience)
	}
}
