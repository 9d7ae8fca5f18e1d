package simulation

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
)

// runtimeEdits take from Go's runtime all that differs between two runs of a program that
// has one processor and collects no garbage. Even its addresses then repeat, on which
// the order of a map with pointers in its keys depends.
var runtimeEdits = []struct{ file, old, new string }{
	// This seed is behind math/rand, maphash, and the order of maps, selects and timers.
	{"rand.go", "globalRand.state.Init(*seed)", "globalRand.state.Init([32]byte{})"},

	// The monitor thread preempts goroutines by real time.
	{"proc.go", "newm(sysmon, nil, -1)", ""},

	// Start-up ties a goroutine to its thread, and so needs more threads, which race with it.
	{"proc.go", "func dolockOSThread() {\n\tif GOARCH == \"wasm\" {", "func dolockOSThread() {\n\tif true {"},

	// A mutex changes its order of service when a waiter has starved, by real time.
	{"sema.go", "func internal_sync_nanotime() int64 {\n\treturn nanotime()", "func internal_sync_nanotime() int64 {\n\treturn 1"},

	// Goroutines that are ready together would otherwise run in one order under every seed.
	{"proc.go", "const randomizeScheduler = raceenabled", "const randomizeScheduler = true"},

	// This one is for speed: with no garbage collected, page faults would take a third of the time.
	{"mem_linux.go", "if debug.disablethp != 0 {", "if sysHugePageOS(v, n); debug.disablethp != 0 {"},
}

// repeatableEnv is the whole environment of such a program. The limit on its memory is
// far above what a run needs, and stops one that has gone wrong from taking the machine's.
var repeatableEnv = []string{"GOMAXPROCS=1", "GOGC=off", "GOMEMLIMIT=2GiB", "TZ=UTC", "GORACE=atexit_sleep_ms=0"}

// buildRepeatable compiles this package's tests into dir with the edited runtime, and
// returns the program. The toolchain's own files stay as they are.
func buildRepeatable(dir string) (string, error) {
	installed, err := exec.Command("go", "env", "GOROOT").Output()
	if err != nil {
		return "", fmt.Errorf("finding the Go toolchain: %w", err)
	}
	// A toolchain that go downloaded is in the module cache, and an overlay may name no path there.
	root := filepath.Join(dir, "go")
	if err := os.Symlink(strings.TrimSpace(string(installed)), root); err != nil {
		return "", err
	}
	overlay, err := writeOverlay(dir, root)
	if err != nil {
		return "", err
	}
	program := filepath.Join(dir, "simulation.test")
	build := exec.Command("go", "test", "-c", "-vet=off", "-trimpath", "-overlay", overlay, "-o", program)
	// Cgo would make another program, with other runs, so only the race detector gets it.
	build.Env = append(os.Environ(), "GOROOT="+root, "CGO_ENABLED=0")
	if detectsRaces() {
		build.Args, build.Env = append(build.Args, "-race"), append(build.Env, "CGO_ENABLED=1")
	}
	if output, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("%v: %w\n%s", build, err, output)
	}
	return program, nil
}

func detectsRaces() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

func writeOverlay(dir, root string) (string, error) {
	replace := make(map[string]string)
	for _, edit := range runtimeEdits {
		original, edited := filepath.Join(root, "src", "runtime", edit.file), filepath.Join(dir, edit.file)
		from := original
		if replace[original] != "" {
			from = edited
		}
		source, err := os.ReadFile(from)
		if err != nil {
			return "", err
		}
		if bytes.Count(source, []byte(edit.old)) != 1 {
			return "", fmt.Errorf("runtime/%s does not have %q once: bring runtimeEdits up to this version of Go", edit.file, edit.old)
		}
		if err := os.WriteFile(edited, bytes.Replace(source, []byte(edit.old), []byte(edit.new), 1), 0o600); err != nil {
			return "", err
		}
		replace[original] = edited
	}
	path := filepath.Join(dir, "overlay.json")
	return path, os.WriteFile(path, must(json.Marshal(map[string]any{"Replace": replace})), 0o600)
}
