//go:build compat

package compat

import (
	"fmt"
	"net"
	"os/exec"
	"path/filepath"
	"sync/atomic"
	"syscall"
	"testing"
)

// ordinaryUser is a uid and gid with no privileges and no account.
const ordinaryUser = 4242

var portsTaken atomic.Int32

// site is what outlives a server, so that one version can take over from another.
type site struct {
	address string
	user    uint32
	state   string
	dir     string   // what clients mount
	args    []string // of serve
}

// newSite exports a new directory, writable, from a server that user runs.
func newSite(t *testing.T, user uint32) *site {
	t.Helper()
	s := &site{address: newAddress(), user: user, state: tempDirOf(t, user), dir: tempDirOf(t, user)}
	s.args = []string{s.dir, "--rw", "--no-root-squash"}
	return s
}

// newAddress is below the ephemeral ports, and nothing else uses this network.
func newAddress() string { return fmt.Sprint("127.0.0.1:", 20000+portsTaken.Add(1)) }

func (s *site) url(name string) string { return "nfs://" + s.address + filepath.Join(s.dir, name) }

func (v version) tryServe(t *testing.T, s *site) (*process, error) {
	t.Helper()
	_, port, _ := net.SplitHostPort(s.address)
	cmd := exec.Command(v.binary, append([]string{"serve", "--port", port, "--portmap", "off", "--state", s.state}, s.args...)...)
	cmd.Dir = "/"
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: s.user, Gid: s.user}}
	server := start(t, cmd)
	return server, server.await(t, "Listening on")
}

func (v version) serve(t *testing.T, s *site) *process {
	t.Helper()
	server, err := v.tryServe(t, s)
	must(t, err)
	return server
}

// mount mounts the site with FUSE. It delays writes for longer than any test runs.
func (v version) mount(t *testing.T, s *site, flags ...string) (dir string, p *process) {
	t.Helper()
	dir = t.TempDir()
	t.Cleanup(func() { _ = syscall.Unmount(dir, syscall.MNT_DETACH) }) // a killed mount stays
	args := []string{"mount", s.url(""), dir, "--write-delay", "1h", "--recovery-dir", t.TempDir()}
	p = start(t, exec.Command(v.binary, append(args, flags...)...))
	must(t, p.await(t, "Mounted"))
	return dir, p
}
