//go:build compat

package compat

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
)

// unsent is the writes that a rescue must hold, by offset.
var unsent = map[int64]string{0: "first", 1 << 20: "after a hole"}

// rescue has a version's mount lose its server with delayed writes, and returns the folder that it saves them in.
func (v version) rescue(t *testing.T, recoveryDir string) string {
	t.Helper()
	earlier, _ := filepath.Glob(recoveryDir + "/*")
	s := newSite(t, 0)
	server := v.serve(t, s)
	dir, client := v.mount(t, s, "--proto", "nqnfs", "--timeout", "1s", "--recovery-dir", recoveryDir)
	file, err := os.Create(dir + "/unsent")
	must(t, err)
	for offset, data := range unsent {
		_, err := file.WriteAt([]byte(data), offset)
		must(t, err)
	}
	must(t, file.Close())
	_ = server.end(syscall.SIGKILL)
	wantFailure(t, client.end(syscall.SIGTERM), "exit status 1")
	added := slices.DeleteFunc(glob(t, recoveryDir+"/*"), func(path string) bool { return slices.Contains(earlier, path) })
	if len(added) != 1 {
		t.Fatalf("the new rescues are %q, want one", added)
	}
	return added[0]
}

// checkRescue reads a rescue as docs/coherence.md says to.
func checkRescue(t *testing.T, folder string) error {
	t.Helper()
	var about struct {
		Version int
		Name    string
		Size    int
		Ranges  []struct{ Offset, Length int64 }
	}
	must(t, json.Unmarshal([]byte(readFile(t, folder+"/about.json")), &about))
	data, got := readFile(t, folder+"/data"), map[int64]string{}
	if about.Version != 1 || filepath.Base(about.Name) != "unsent" || about.Size != len(data) {
		return fmt.Errorf("about.json says %+v of %d bytes", about, len(data))
	}
	for _, r := range about.Ranges {
		got[r.Offset] = data[r.Offset:][:r.Length]
	}
	if !maps.Equal(got, unsent) {
		return fmt.Errorf("the rescue holds %#v, want %#v", got, unsent)
	}
	return nil
}

// No command reads a rescue. So today's client must leave an old one whole, and write its own in the same form.
func TestRescue(t *testing.T) {
	t.Parallel()
	recoveryDir := t.TempDir()
	old := released.rescue(t, recoveryDir)
	must(t, checkRescue(t, today.rescue(t, recoveryDir)))
	must(t, checkRescue(t, old))

	t.Run("Bites", func(t *testing.T) {
		writeFile(t, old+"/data", "F"+readFile(t, old+"/data")[1:])
		wantFailure(t, checkRescue(t, old), "First")
	})
}
