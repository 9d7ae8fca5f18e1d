//go:build compat

package compat

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

// subjects is what both versions report on. Between them they bring out every optional field.
type subjects struct {
	good     *site // the released server, with port 111
	faulty   *site // go-nfs, which fails checks and cannot list its exports
	store    string
	captures []string
}

var failingCheck = []string{"--transport", "tcp", "--run", `^rpc\.(null|accept\.procedure)`}

func newSubjects(t *testing.T) subjects {
	t.Helper()
	s := subjects{good: newSite(t, 0), faulty: &site{address: newAddress(), dir: "/"}, store: releasedIvy(t, 1).store}
	writeFile(t, s.good.dir+"/file", "data")
	must(t, os.Symlink("file", s.good.dir+"/link"))
	must(t, syscall.Mknod(s.good.dir+"/device", syscall.S_IFCHR|0o600, 0x103))
	s.good.args = append(s.good.args, "--portmap", "own")
	released.serve(t, s.good)

	gonfs, failures := filepath.Join(t.TempDir(), "gonfs"), filepath.Join(t.TempDir(), "failures.pcapng")
	run(t, released.source, "go", "build", "-buildvcs=false", "-o", gonfs, "./interop/gonfs")
	must(t, start(t, exec.Command(gonfs, t.TempDir(), s.faulty.address)).await(t, "listening"))
	_, err := released.try(append([]string{"conform", s.faulty.url(""), "--pcap", failures}, failingCheck...)...)
	wantFailure(t, err, "exit status 1")
	s.captures = append(glob(t, released.source+"/capture/testdata/*.pcap"), failures)
	return s
}

// sampleJSON returns all kinds of JSON that a version writes, by command.
func (v version) sampleJSON(t *testing.T, s subjects) map[string]string {
	t.Helper()
	samples := map[string]string{}
	add := func(command string, args ...string) {
		t.Helper()
		samples[command] += v.run(t, append(strings.Fields(command+" --json"), args...)...)
	}
	add("ls", s.good.url(""))
	add("stat", s.good.url("file"), s.good.url("link"), s.good.url("device"))
	add("df", s.good.url(""))
	add("info", "127.0.0.1")
	add("info", s.faulty.address)
	add("ivy conflicts", s.store)
	add("bench load", s.good.url(""), "--duration", "100ms")
	add("bench sort", "--proto", "nqnfs", "--size", "16", "--write-delay", "default")
	add("bench andrew", "--proto", "nqnfs")
	add("conform --list")
	for _, file := range s.captures {
		add("decode", file)
		add("decode --stats", file)
	}
	report, err := v.try(append([]string{"conform", "--json", s.faulty.url("")}, failingCheck...)...)
	wantFailure(t, err, "exit status 1")
	samples["conform"] = report
	samples["capture"] = v.capture(t, s.good)
	samples["capture --stats"] = v.capture(t, s.good, "--stats")
	samples["about.json"] = readFile(t, v.rescue(t, t.TempDir())+"/about.json")
	return samples
}

// capture returns what a version shows of one MNT and its reply.
func (v version) capture(t *testing.T, s *site, flags ...string) string {
	t.Helper()
	var stdout strings.Builder
	cmd := exec.Command(v.binary, append([]string{"capture", "--json", "-i", "lo", "--procedure", "mnt", "-c", "2"}, flags...)...)
	cmd.Stdout = &stdout
	p := start(t, cmd)
	must(t, p.await(t, "capturing on"))
	released.run(t, "stat", "--proto", "nfs3", s.url("file"))
	must(t, p.wait())
	return stdout.String()
}
