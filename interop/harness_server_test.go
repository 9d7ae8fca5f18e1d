//go:build interop

package interop

import (
	"os"
	"os/exec"
	"regexp"
	"syscall"
	"testing"
)

// ordinaryUser is a uid and gid with no privileges and no account.
const ordinaryUser = 4242

// server is a running "spritely serve".
type server struct {
	*process
	user uint32
	home string // holds the state, so that it outlives a restart
	args []string
}

// serve runs "spritely serve" as root and waits until it is ready.
func serve(t *testing.T, args ...string) *server {
	t.Helper()
	return serveAs(t, 0, args...)
}

// serveWritable exports dir to the whole lab, writable, with root not squashed.
func serveWritable(t *testing.T, dir string) *server {
	t.Helper()
	return serve(t, dir, "--rw", "--no-root-squash", "--allow", labNetwork, "--allow", labNetwork6)
}

func serveAs(t *testing.T, user uint32, args ...string) *server {
	t.Helper()
	s := &server{user: user, home: tempDirOf(t, user), args: args}
	s.start(t)
	return s
}

// start runs the server, or runs it again after kill or stop, with the same state.
func (s *server) start(t *testing.T) {
	t.Helper()
	cmd := exec.Command(spritely, append([]string{"serve"}, s.args...)...)
	cmd.Dir, cmd.Env = s.home, []string{"HOME=" + s.home}
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: s.user, Gid: s.user}}
	s.process = start(t, cmd)
	s.await("printing a mount command", func() bool { return s.mountCommand() != "" })
}

var mountLine = regexp.MustCompile(`(?m)^ +(.*\bmount .* /mnt)\n`)

// mountCommand returns the first command that the server told its user to paste.
func (s *server) mountCommand() string {
	if found := mountLine.FindStringSubmatch(s.stdout.String()); found != nil {
		return found[1]
	}
	return ""
}

// startRPCBind runs the system's portmapper on port 111.
func startRPCBind(t *testing.T) {
	t.Helper()
	t.Cleanup(func() { _ = os.Remove("/run/rpcbind.sock") })
	start(t, exec.Command("rpcbind", "-f")).await("answering", func() bool {
		return exec.Command("timeout", "5", "rpcinfo", "-p", "127.0.0.1").Run() == nil
	})
}
