//go:build compat

package compat

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
)

var prepared = flag.String("prepared", "", "the `directory` that compat/prepare printed")

// version is one build of Spritely.
type version struct {
	name, source, binary string
}

var released, today version

func TestMain(m *testing.M) {
	flag.Parse()
	if err := buildAndRun(m); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func buildAndRun(m *testing.M) error {
	if network, err := os.Readlink("/proc/self/ns/net"); err != nil || network != os.Getenv("NFS_LAB_NET") || *prepared == "" {
		return errors.New("these tests need the release and take fixed ports, so they run only inside lab/net: use make compat")
	}
	syscall.Umask(0o022)
	source, err := filepath.Abs("..")
	if err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "compat")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	if err := os.Chmod(dir, 0o755); err != nil { // an ordinary user runs both binaries
		return err
	}
	released = version{"released", filepath.Join(*prepared, "source"), filepath.Join(dir, "released")}
	today = version{"today", source, filepath.Join(dir, "today")}
	for _, cmd := range []*exec.Cmd{
		exec.Command("install", filepath.Join(*prepared, "spritely"), released.binary),
		exec.Command("go", "build", "-o", today.binary, "../cmd/spritely"),
	} {
		if output, err := cmd.CombinedOutput(); err != nil {
			return fmt.Errorf("%s: %w\n%s", cmd, err, output)
		}
	}
	m.Run()
	return nil
}
