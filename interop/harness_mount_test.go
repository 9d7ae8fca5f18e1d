//go:build interop

package interop

import (
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

var (
	coherentProtocols = []string{"nqnfs", "snfs"}
	allProtocols      = []string{"nqnfs", "snfs", "nfs3", "nfs2"}
)

const metricsAddress = "127.0.0.1:9249"

// memoryDir is a directory on a tmpfs of its own, where fsync costs nothing.
func memoryDir(t *testing.T, size string) string {
	t.Helper()
	dir := tempDir(t)
	must(t, unix.Mount("tmpfs", dir, "tmpfs", 0, "mode=777,size="+size))
	t.Cleanup(func() { must(t, unix.Unmount(dir, unix.MNT_DETACH)) })
	return dir
}

// export is a served directory.
type export struct {
	*server
	dir string
}

func serveMemory(t *testing.T, size string) export {
	t.Helper()
	dir := memoryDir(t, size)
	return export{serve(t, dir, "--rw", "--no-root-squash", "--allow", labNetwork, "--metrics", metricsAddress), dir}
}

func (e export) url() string { return "nfs://" + host + e.dir }

// fuseMount is a running "spritely mount".
type fuseMount struct {
	*process
	dir, home string
}

func (e export) mount(t *testing.T, protocol string, flags ...string) fuseMount {
	t.Helper()
	return e.mountAs(t, 0, os.Getenv("PATH"), protocol, flags...)
}

func (e export) mountAs(t *testing.T, user uint32, path, protocol string, flags ...string) fuseMount {
	t.Helper()
	m := fuseMount{dir: tempDirOf(t, user), home: tempDirOf(t, user)}
	t.Cleanup(func() { _ = unix.Unmount(m.dir, unix.MNT_DETACH) }) // needed only if the process died
	cmd := commandAs(user, spritely, append([]string{"mount", e.url(), m.dir, "--proto", protocol}, flags...)...)
	cmd.Env = []string{"HOME=" + m.home, "PATH=" + path}
	m.process = start(t, cmd)
	m.awaitOutput("(" + protocol + ")")
	return m
}

func commandAs(user uint32, name string, args ...string) *exec.Cmd {
	cmd := exec.Command(name, args...)
	cmd.Dir, cmd.SysProcAttr = "/", &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: user, Gid: user}}
	return cmd
}

// eachProtocol runs test with a new server for each protocol.
func eachProtocol(t *testing.T, protocols []string, test func(t *testing.T, e export, protocol string)) {
	for _, protocol := range protocols {
		t.Run(protocol, func(t *testing.T) { test(t, serveMemory(t, "256m"), protocol) })
	}
}

// eachPairing runs test on two mounts of one export, for each pair of coherent protocols.
func eachPairing(t *testing.T, test func(t *testing.T, a, b string)) {
	for _, first := range coherentProtocols {
		for _, second := range coherentProtocols {
			t.Run(first+"+"+second, func(t *testing.T) {
				e := serveMemory(t, "256m")
				test(t, e.mount(t, first).dir, e.mount(t, second).dir)
			})
		}
	}
}

// hold opens a file until the test ends.
func hold(t *testing.T, path string, flags int) *os.File {
	t.Helper()
	fd, err := unix.Open(path, flags|unix.O_CLOEXEC, 0o644)
	must(t, err)
	f := os.NewFile(uintptr(fd), path)
	t.Cleanup(func() { _ = f.Close() }) // the test may have closed it
	return f
}

// shellIn runs a bash script in dir. Every command must succeed.
func shellIn(t *testing.T, dir, script string) string {
	t.Helper()
	return run(t, "bash", "-euxo", "pipefail", "-c", fmt.Sprintf("cd %q\n%s", dir, script))
}

// sumOf adds up the last word of the lines that begin with prefix.
func sumOf(t *testing.T, text, prefix string) (sum int) {
	t.Helper()
	for line := range strings.Lines(text) {
		if words := strings.Fields(line); strings.HasPrefix(line, prefix) {
			value, err := strconv.ParseFloat(words[len(words)-1], 64)
			must(t, err)
			sum += int(value)
		}
	}
	if sum == 0 {
		t.Fatalf("nothing is counted under %q in:\n%s", prefix, text)
	}
	return sum
}
