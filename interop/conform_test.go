//go:build interop

package interop

import (
	"bytes"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/conformance"
)

// wantKnownFailures runs the suite on a peer, which must fail exactly the checks in its
// file under testdata/conform. docs/conformance.md explains each of them. One that
// ends in "?" depends on what is left in the peer's buffers, and may pass.
func wantKnownFailures(t *testing.T, peer string, leastPassed int, options conformance.Options) {
	t.Helper()
	known := strings.Fields(string(readFile(t, "testdata/conform/"+peer+".txt")))
	failed, passed := make(map[string]bool), make(map[string]bool)
	err := conformance.Run(t.Context(), options, func(r conformance.Result) {
		switch r.Outcome {
		case conformance.Pass:
			passed[r.ID] = true
		case conformance.Skip:
		case conformance.Fail:
			failed[r.ID] = true
			t.Logf("%s over %s (%s): %s", r.ID, r.Transport, r.Level, r.Reason)
		}
	})
	if err != nil {
		t.Error(err)
	}
	maps.DeleteFunc(passed, func(id string, _ bool) bool { return failed[id] })
	t.Logf("%s passes %d checks and fails %d", peer, len(passed), len(failed))
	if len(passed) < leastPassed {
		t.Errorf("fewer than %d checks passed", leastPassed)
	}
	for id := range failed {
		if !slices.Contains(known, id) && !slices.Contains(known, id+"?") && failsAgain(t, id, options) {
			t.Errorf("%s is a new failure", id)
		}
	}
	for _, id := range known {
		if !failed[id] && !strings.HasSuffix(id, "?") && !failsAgain(t, id, options) {
			t.Errorf("%s no longer fails", id)
		}
	}
}

// failsAgain reruns a check whose outcome was a surprise, as the peers have races of their own.
func failsAgain(t *testing.T, id string, options conformance.Options) (failed bool) {
	t.Helper()
	options.Run = regexp.MustCompile("^" + regexp.QuoteMeta(id) + "$")
	must(t, conformance.Run(t.Context(), options, func(r conformance.Result) {
		t.Logf("again, %s over %s: %s %s", r.ID, r.Transport, r.Outcome, r.Reason)
		failed = failed || r.Outcome == conformance.Fail
	}))
	return failed
}

func TestConformLinuxServer(t *testing.T) {
	serving, _, _ := strings.Cut(string(readFile(t, "../lab/knfsd.guest")), "\nsleep ")
	startGuest(t, 3, serving+"\nsleep 600").awaitOutput("ready")
	wantKnownFailures(t, "linux", 500, conformance.Options{Host: "192.0.2.3", Path: "/srv", Timeout: 3 * time.Second})
}

func TestConformGanesha(t *testing.T) {
	dir := tempDir(t)
	startRPCBind(t)
	start(t, exec.Command("../lab/ganesha", dir)).await("listing its export", func() bool {
		listed, _ := exec.Command("timeout", "5", "showmount", "-e", host).Output()
		return bytes.Contains(listed, []byte(dir))
	})
	wantKnownFailures(t, "ganesha", 250, conformance.Options{Host: host, Path: dir, Timeout: 2 * time.Second})
	wantEmpty(t, dir)
}

func TestConformGoNFS(t *testing.T) {
	dir, program := tempDir(t), filepath.Join(t.TempDir(), "gonfs")
	run(t, "go", "build", "-o", program, "./gonfs")
	start(t, exec.Command(program, dir, "127.0.0.1:2049")).awaitOutput("listening")
	wantKnownFailures(t, "go-nfs", 150, conformance.Options{
		Host: "127.0.0.1", Port: 2049, Path: "/", Protocols: []string{"nfs3"}, Transports: []string{"tcp"}, Timeout: 2 * time.Second,
	})
	wantEmpty(t, dir)

	packets := filepath.Join(t.TempDir(), "failed.pcapng")
	command := start(t, exec.Command(spritely, "conform", "nfs://127.0.0.1:2049/", "--transport", "tcp",
		"--run", `^rpc\.(null|accept\.procedure)`, "--pcap", packets))
	if _ = command.result(); command.cmd.ProcessState.ExitCode() != 1 {
		t.Errorf("a failed check gave %v", command.cmd.ProcessState)
	}
	wantLines(t, command.stdout.String(), "field: accept status, at offset 20 (0x14)")
	if got := tshark(t, packets, "rpc.msgtyp == 0", "rpc.procedure"); !strings.HasPrefix(got, "999") {
		t.Errorf("the capture has the calls %q", got)
	}
}

// The unit tests use a simulated network and clock. This is the command, on real ones.
func TestConformOurServer(t *testing.T) {
	dir := tempDir(t)
	serveWritable(t, dir)
	if report := run(t, spritely, "conform", "--run", "^(rpc|portmap|mount|nfs|spritely)", host+":"+dir); strings.Contains(report, "SKIP") {
		t.Error(report)
	}
	wantEmpty(t, dir)
}

func TestConformCleansUpWhenInterrupted(t *testing.T) {
	dir := tempDir(t)
	serveWritable(t, dir)
	command := start(t, exec.Command(spritely, "conform", "--json", host+":"+dir))
	command.awaitOutput(`"id":"mount1.null"`)
	if made, _ := os.ReadDir(dir); len(made) != 1 {
		t.Fatalf("no scratch directory: %v", made)
	}
	if !command.end(syscall.SIGINT) || command.cmd.ProcessState.ExitCode() != 1 {
		t.Errorf("it ended with %v", command.cmd.ProcessState)
	}
	wantEmpty(t, dir)
}

func wantEmpty(t *testing.T, dir string) {
	t.Helper()
	if left, err := os.ReadDir(dir); err != nil || len(left) > 0 {
		t.Errorf("%s holds %v (%v)", dir, left, err)
	}
}
