//go:build compat

package compat

import (
	"errors"
	"path/filepath"
	"strings"
	"testing"
)

const module = "github.com/spritely-nfs/spritely"

// checkAPI compares the public packages of the module in two directories.
func checkAPI(t *testing.T, before, after string) error {
	t.Helper()
	apidiff, dir := filepath.Join(*prepared, "apidiff"), t.TempDir()
	run(t, before, apidiff, "-m", "-w", dir+"/before", module)
	run(t, after, apidiff, "-m", "-w", dir+"/after", module)
	// Its exit status is 0 whatever it finds.
	if report := run(t, dir, apidiff, "-m", "-incompatible", "before", "after"); strings.TrimSpace(report) != "" {
		return errors.New("incompatible changes:\n" + report)
	}
	return nil
}

func TestAPI(t *testing.T) {
	must(t, checkAPI(t, released.source, today.source))
}

func TestAPIBites(t *testing.T) {
	before, after := t.TempDir(), t.TempDir()
	for _, dir := range []string{before, after} {
		writeFile(t, dir+"/go.mod", "module "+module+"\ngo 1.26\n")
	}
	writeFile(t, before+"/kept/kept.go", "package kept\nfunc Changed(int) {}\nfunc Dropped() {}")
	writeFile(t, before+"/gone/gone.go", "package gone\nfunc F() {}")
	writeFile(t, after+"/kept/kept.go", "package kept\nfunc Changed(string) {}")
	wantFailure(t, checkAPI(t, before, after), "Changed: changed", "Dropped: removed", "gone: removed")
}
