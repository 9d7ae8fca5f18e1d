package main

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/mount"
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/sunrpc"
)

// machine is a pretend host, with its own home, /var/tmp and well-known ports.
type machine struct {
	*testing.T
	system
	home string
}

func newMachine(t *testing.T) *machine {
	m := &machine{T: t, home: t.TempDir()}
	t.Setenv("HOME", m.home)
	t.Setenv("XDG_STATE_HOME", "")
	for m.portmapPort == m.nfsPort {
		m.portmapPort, m.nfsPort = m.freePort(), m.freePort()
	}
	m.varTmp = t.TempDir()
	m.dialPortmapper = func(ctx context.Context) (*sunrpc.Client, error) {
		return sunrpc.Dial(ctx, sunrpc.TCP, local(m.portmapPort), sunrpc.ClientOptions{})
	}
	return m
}

func local(port any) string { return fmt.Sprint("127.0.0.1:", port) }

func (m *machine) must(err error) {
	m.Helper()
	if err != nil {
		m.Fatal(err)
	}
}

func (m *machine) freePort() int {
	tcp, udp, err := sunrpc.Listen(local(0))
	m.must(err)
	m.must(tcp.Close())
	m.must(udp.Close())
	return tcp.Addr().(*net.TCPAddr).Port
}

// foreign runs some other RPC server on a port.
func (m *machine) foreign(port int, mux *sunrpc.Mux) {
	tcp, udp, err := sunrpc.Listen(local(port))
	m.must(err)
	server := &sunrpc.Server{Mux: mux}
	go func() { _ = server.ServeTCP(tcp) }()
	go func() { _ = server.ServeUDP(udp) }()
	m.Cleanup(func() { _ = server.Close() })
}

// dir returns a new directory that anyone may read and its owner may write.
func (m *machine) dir() string {
	dir := m.TempDir()
	m.must(os.Chmod(dir, 0o755))
	return dir
}

func (m *machine) file(content string) string {
	name := filepath.Join(m.TempDir(), "exports")
	m.must(os.WriteFile(name, []byte(content), 0o600))
	return name
}

// expect runs a command to its end, and checks its status and output.
func (m *machine) expect(status int, want string, args ...string) string {
	m.Helper()
	ctx, cancel := context.WithTimeout(m.Context(), 20*time.Second)
	defer cancel()
	var stdout, stderr output
	got := run(ctx, m.system, args, &stdout, &stderr)
	out := stdout.String()
	if status != 0 {
		out = stderr.String()
	}
	if got != status || !regexp.MustCompile(want).MatchString(out) {
		m.Errorf("%q: status %d, want %d and %q\nstdout: %s\nstderr: %s", args, got, status, want, &stdout, &stderr)
	}
	return out
}

type output struct {
	mu  sync.Mutex
	buf bytes.Buffer
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.buf.Write(p)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.buf.String()
}

// running is a serve command that has printed its banner.
type running struct {
	*machine
	stdout, stderr output
	port           string
	done           chan struct{}
	stop           func()
}

func (m *machine) serve(args ...string) *running {
	m.Helper()
	ctx, cancel := context.WithCancel(context.Background())
	r := &running{machine: m, done: make(chan struct{})}
	go func() {
		defer close(r.done)
		if status := run(ctx, m.system, append([]string{"serve"}, args...), &r.stdout, &r.stderr); status != 0 {
			m.Errorf("serve %q: status %d: %s", args, status, &r.stderr)
		}
	}()
	r.stop = func() { cancel(); <-r.done }
	m.Cleanup(r.stop)
	r.port = r.await(&r.stdout, `Listening on \S+:(\d+)`)[1]
	return r
}

// await waits for output that matches a pattern, and returns the submatches.
func (r *running) await(o *output, pattern string) []string {
	r.Helper()
	re := regexp.MustCompile(pattern)
	for deadline := time.Now().Add(10 * time.Second); ; time.Sleep(2 * time.Millisecond) {
		if match := re.FindStringSubmatch(o.String()); match != nil {
			return match
		}
		if r.Failed() || time.Now().After(deadline) {
			r.Fatalf("no %q in\nstdout: %s\nstderr: %s", pattern, &r.stdout, &r.stderr)
		}
	}
}

func (r *running) printed(wants ...string) {
	r.Helper()
	for _, want := range wants {
		if !strings.Contains(r.stdout.String(), want) {
			r.Errorf("no %q in\n%s", want, &r.stdout)
		}
	}
}

// client calls as root, from an ordinary port.
func (r *running) client() *sunrpc.Client {
	client, err := sunrpc.Dial(r.Context(), sunrpc.TCP, local(r.port),
		sunrpc.ClientOptions{Credential: sunrpc.AuthSys{}.Credential(), Timeout: 10 * time.Second})
	r.must(err)
	r.Cleanup(func() { _ = client.Close() })
	return client
}

func (r *running) mount(path string) (nfsv2.Handle, error) {
	result, err := mount.V1.Mnt.Call(r.Context(), r.client(), &mount.PathArgs{Path: path})
	if err != nil {
		return nfsv2.Handle{}, err
	}
	return result.Handle, result.Err()
}

func (r *running) top(path string) nfsv2.Handle {
	r.Helper()
	handle, err := r.mount(path)
	r.must(err)
	return handle
}

func (r *running) getAttr(handle nfsv2.Handle) error {
	result, err := nfsv2.GetAttr.Call(r.Context(), r.client(), &handle)
	if err != nil {
		return err
	}
	return result.Err()
}
