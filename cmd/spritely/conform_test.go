package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestConform(t *testing.T) {
	m := newMachine(t)
	url := "nfs://" + local(m.serve(m.dir()).port) + "/"
	junit := filepath.Join(m.home, "junit.xml")

	m.expect(0, `(?s)SKIP 2: no scratch directory: .*read-only.*total +2 +0 +2`, "conform", url, "--run", "^rpc.(null|resend.replay)")
	m.expect(0, `^{"id":"rpc.null","result":"pass","transport":"udp","level":"required","source":"RFC 5531 12.1".*}\n$`,
		"conform", url, "--run", "^rpc.null", "--transport", "udp", "--json")
	m.expect(0, `^mount3.null +required +RFC 1813 5.2.0 +NULL.*\n$`, "conform", "--list", "--proto", "nfs3", "--run", "^mount..null")
	m.expect(1, "missing", "conform", url+"missing", "--junit", junit)
	m.expect(2, "no check matches", "conform", url, "--run", "nothing-like-it")
	m.expect(2, "not one of", "conform", url, "--proto", "nfs4")
	m.expect(2, "name a directory", "conform")

	if report, err := os.ReadFile(junit); err != nil || !strings.Contains(string(report), `errors="1"`) {
		t.Errorf("%s (%v)", report, err)
	}
}
