//go:build interop

package interop

import (
	"bytes"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

const (
	// patience bounds every wait. It allows for emulation on a busy machine.
	patience = 4 * time.Minute
	// grace is how long a process may take to end after SIGTERM.
	grace = 15 * time.Second
)

// process is a program that a test started. It and its children end with the
// test, and its output is shown if the test fails.
type process struct {
	t              *testing.T
	cmd            *exec.Cmd
	stdout, stderr output
	done           chan struct{}
	err            error // set before done is closed
}

func start(t *testing.T, cmd *exec.Cmd) *process {
	t.Helper()
	p := &process{t: t, cmd: cmd, done: make(chan struct{})}
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = &p.stdout, &p.stderr, time.Second
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = &syscall.SysProcAttr{}
	}
	cmd.SysProcAttr.Setpgid = true
	if err := cmd.Start(); err != nil {
		t.Fatalf("%v (lab/setup installs the peers)", err)
	}
	go func() {
		p.err = cmd.Wait()
		close(p.done)
	}()
	t.Cleanup(func() {
		if !p.end(syscall.SIGTERM) {
			t.Errorf("%s ignored SIGTERM", cmd.Path)
			p.kill()
		}
		if t.Failed() {
			t.Logf("$ %s\n%s%s", cmd, p.stdout.tail(), p.stderr.tail())
		}
	})
	return p
}

// run runs a program that must succeed, and returns its standard output.
func run(t *testing.T, name string, args ...string) string {
	t.Helper()
	return start(t, exec.Command(name, args...)).wait()
}

// wait requires the process to succeed, and returns its standard output.
func (p *process) wait() string {
	p.t.Helper()
	if err := p.result(); err != nil {
		p.t.Fatalf("%s: %v", p.cmd, err)
	}
	return p.stdout.String()
}

// result waits for the process and returns how it ended.
func (p *process) result() error {
	p.t.Helper()
	select {
	case <-p.done:
	case <-time.After(patience):
		p.t.Fatalf("%s: still running after %v", p.cmd, patience)
	}
	return p.err
}

// await polls until ready is true, and fails if the process ends without that.
func (p *process) await(what string, ready func() bool) {
	p.t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(5 * time.Millisecond) {
		ended := p.ended()
		switch {
		case ready():
			return
		case ended:
			p.t.Fatalf("%s ended (%v) before %s", p.cmd, p.cmd.ProcessState, what)
		case time.Now().After(deadline):
			p.t.Fatalf("%s: waited %v for %s", p.cmd, patience, what)
		}
	}
}

// awaitOutput waits until the process prints text on either stream.
func (p *process) awaitOutput(text string) {
	p.t.Helper()
	p.await("printing "+text, func() bool {
		return strings.Contains(p.stdout.String(), text) || strings.Contains(p.stderr.String(), text)
	})
}

// stop sends SIGTERM and requires a clean exit.
func (p *process) stop() {
	p.t.Helper()
	if !p.end(syscall.SIGTERM) {
		p.t.Fatalf("%s ignored SIGTERM", p.cmd)
	}
	p.wait()
}

// kill is kill -9.
func (p *process) kill() {
	p.t.Helper()
	if !p.end(syscall.SIGKILL) {
		p.t.Fatalf("%s survived SIGKILL", p.cmd)
	}
}

// end signals the process and its children, and reports whether it ended.
func (p *process) end(signal syscall.Signal) bool {
	if !p.ended() {
		_ = syscall.Kill(-p.cmd.Process.Pid, signal) // fails only if it has just ended
	}
	select {
	case <-p.done:
		return true
	case <-time.After(grace):
		return false
	}
}

func (p *process) ended() bool {
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}

// output is a buffer that may be read while a process writes to it.
type output struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (o *output) Write(data []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(data)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

func (o *output) tail() string {
	const most = 4000
	text := o.String()
	return text[max(0, len(text)-most):]
}
