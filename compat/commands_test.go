//go:build compat

package compat

import (
	"encoding/json"
	"maps"
	"path/filepath"
	"strings"
	"testing"
)

// surface lists the commands and flags of a version, as testdata/surface.go prints them.
// The overlay replaces further files of the source.
func (v version) surface(t *testing.T, overlay map[string]string) []string {
	t.Helper()
	replace := map[string]string{"cmd/spritely/compat_surface.go": today.source + "/compat/testdata/surface.go"}
	maps.Copy(replace, overlay)
	encoded, err := json.Marshal(map[string]any{"Replace": replace})
	must(t, err)
	file := filepath.Join(t.TempDir(), "overlay.json")
	writeFile(t, file, string(encoded))
	return strings.Split(run(t, v.source, "go", "run", "-overlay", file, "./cmd/spritely", "surface"), "\n")
}

func TestCommands(t *testing.T) {
	must(t, noneMissing(released.surface(t, nil), today.surface(t, nil)))
}

func TestCommandsBites(t *testing.T) {
	edits := strings.NewReplacer(
		", dfCommand())", ")",
		`"no-clobber", "n"`, `"no-clobber", ""`,
		`"R"`, `"Q"`,
		`flags.Uint32Var(&f.uid, "uid"`, `flags.Int("uid"`,
		`{"tcp", "udp"}`, `{"tcp"}`)
	overlay := map[string]string{}
	for _, name := range []string{"main.go", "copy.go", "clientflags.go"} {
		path, edited := "cmd/spritely/"+name, filepath.Join(t.TempDir(), name)
		writeFile(t, edited, edits.Replace(readFile(t, filepath.Join(released.source, path))))
		overlay[path] = edited
	}
	wantFailure(t, noneMissing(released.surface(t, nil), released.surface(t, overlay)),
		"spritely df\n", "cp --no-clobber is -n", "cp --R\n", "ls --uid takes uint32", "mount --transport takes udp")
}
