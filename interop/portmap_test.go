//go:build interop

package interop

import (
	"fmt"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// ourMappings are the lines of "rpcinfo -p" for a server on port 2049.
var ourMappings = []string{
	"100003 2 udp 2049 nfs", "100003 2 tcp 2049 nfs",
	"100003 3 udp 2049 nfs", "100003 3 tcp 2049 nfs",
	"100005 1 udp 2049 mountd", "100005 1 tcp 2049 mountd",
	"100005 2 udp 2049 mountd", "100005 2 tcp 2049 mountd",
	"100005 3 udp 2049 mountd", "100005 3 tcp 2049 mountd",
	"300105 1 udp 2049", "300105 1 tcp 2049",
	"542330962 1 udp 2049", "542330962 1 tcp 2049",
}

// wantReachable requires that libtirpc finds and calls our programs on every
// transport. Given no version, rpcinfo learns the range from PROG_MISMATCH.
func wantReachable(t *testing.T) {
	t.Helper()
	for netid, address := range map[string]string{"udp": host, "tcp": host, "udp6": host6, "tcp6": host6} {
		wantLines(t, run(t, "rpcinfo", "-T", netid, address, "nfs"),
			"program 100003 version 2 ready and waiting", "program 100003 version 3 ready and waiting")
		wantLines(t, run(t, "rpcinfo", "-T", netid, address, "mountd"),
			"program 100005 version 1 ready and waiting", "program 100005 version 2 ready and waiting",
			"program 100005 version 3 ready and waiting")
		wantLines(t, run(t, "rpcinfo", "-T", netid, address, "542330962"), "program 542330962 version 1 ready and waiting")
	}
}

func TestRPCInfoAndShowmount(t *testing.T) {
	dir := tempDir(t)
	serveWritable(t, dir)
	traffic := record(t, localTraffic)

	mappings := run(t, "rpcinfo", "-p", host)
	wantLines(t, mappings, ourMappings...)
	wantLines(t, mappings, "100000 2 udp 111 portmapper", "100000 4 tcp 111 portmapper")
	wantReachable(t)
	for _, address := range []string{host, host6} {
		summary := run(t, "rpcinfo", "-s", address)
		wantListed(t, summary, strconv.Itoa(portmapProgram), "2", "3", "4", "udp", "tcp", "udp6", "tcp6")
		wantListed(t, summary, strconv.Itoa(nfsProgram), "2", "3", "udp", "tcp", "udp6", "tcp6")
		wantListed(t, summary, strconv.Itoa(mountProgram), "1", "2", "3", "udp", "tcp", "udp6", "tcp6")
	}
	wantListed(t, run(t, "showmount", "-e", host), dir, labNetwork, labNetwork6)
	wantLines(t, run(t, spritely, "info", host), "nqnfs 300105 1 2049 tcp,udp", "spritely 542330962 1 2049 tcp,udp")

	wantWellFormed(t, traffic.finish(t), slices.Concat(
		procedures(portmapProgram, 2, 4), // DUMP
		procedures(portmapProgram, 3, 4), // DUMP
		procedures(portmapProgram, 4, 3), // GETADDR
		procedures(nfsProgram, 2, 0),
	))
}

// wantListed requires a line that starts with key and has items in its lists.
func wantListed(t *testing.T, output, key string, items ...string) {
	t.Helper()
	for line := range strings.Lines(output) {
		words := strings.Fields(strings.ReplaceAll(line, ",", " "))
		missing := func(item string) bool { return !slices.Contains(words, item) }
		if len(words) > 0 && words[0] == key && !slices.ContainsFunc(items, missing) {
			return
		}
	}
	t.Errorf("no line for %s with %v in:\n%s", key, items, output)
}

func TestBesideRPCBind(t *testing.T) {
	for _, mode := range []string{"auto", "register"} {
		for _, user := range []uint32{0, ordinaryUser} {
			t.Run(fmt.Sprintf("%s as uid %d", mode, user), func(t *testing.T) {
				startRPCBind(t)
				dir := tempDir(t)
				s := serveAs(t, user, dir, "--portmap", mode, "--allow", labNetwork, "--allow", labNetwork6)
				wantLines(t, run(t, "rpcinfo", "-p", host), ourMappings...)
				wantListed(t, run(t, "showmount", "-e", host), dir, labNetwork)

				// What a killed server left registered does not stop the next.
				s.kill()
				s.start(t)
				wantReachable(t)

				s.stop()
				if left := run(t, "rpcinfo", host); strings.Contains(left, "100003") || strings.Contains(left, "100005") || strings.Contains(left, "542330962") {
					t.Errorf("still registered after a clean stop:\n%s", left)
				}
			})
		}
	}
}

func TestLinuxFindsUsThroughRPCBind(t *testing.T) {
	startRPCBind(t)
	dir := tempDir(t)
	writeFile(t, dir+"/greeting", []byte("hello\n"))
	s := serve(t, dir, "--allow", labNetwork)
	wantLines(t, guest(t, s.mountCommand()+"\ncat /mnt/greeting"), "hello")
}

func TestPortmapModeThatCannotWorkIsAnError(t *testing.T) {
	refused := func(t *testing.T, mode string) {
		t.Helper()
		s := start(t, exec.Command(spritely, "serve", tempDir(t), "--state", tempDir(t)+"/state", "--portmap", mode))
		if err := s.result(); s.cmd.ProcessState.ExitCode() != 1 || !strings.Contains(s.stderr.String(), "--portmap") {
			t.Errorf("got %v, want status 1 and advice about --portmap", err)
		}
	}
	t.Run("register without rpcbind", func(t *testing.T) { refused(t, "register") })
	t.Run("own beside rpcbind", func(t *testing.T) {
		startRPCBind(t)
		refused(t, "own")
	})
}
