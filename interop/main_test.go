//go:build interop

package interop

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
)

// The addresses that lab/net sets up.
const (
	host        = "192.0.2.1"
	hostAlias   = "192.0.2.10"
	host6       = "2001:db8::1"
	host6Alias  = "2001:db8::10"
	broadcast   = "192.0.2.255"
	labNetwork  = "192.0.2.0/24"
	labNetwork6 = "2001:db8::/64"
)

// spritely is the path of the binary under test.
var spritely string

func TestMain(m *testing.M) {
	if err := buildAndRun(m); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func buildAndRun(m *testing.M) error {
	if network, err := os.Readlink("/proc/self/ns/net"); err != nil || network != os.Getenv("NFS_LAB_NET") {
		return errors.New("these tests take ports 111 and 2049, so they run only inside lab/net: use make interop")
	}
	syscall.Umask(0o022)
	dir, err := os.MkdirTemp("", "spritely")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	if err := os.Chmod(dir, 0o755); err != nil { // ordinary users run it too
		return err
	}
	spritely = filepath.Join(dir, "spritely")
	if output, err := exec.Command("go", "build", "-o", spritely, "../cmd/spritely").CombinedOutput(); err != nil {
		return fmt.Errorf("building spritely: %w\n%s", err, output)
	}
	m.Run()
	return nil
}
