//go:build interop

package interop

import (
	"bytes"
	"crypto/sha256"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// tempDir is like t.TempDir, but every user can read it and its path is short.
func tempDir(t *testing.T) string {
	t.Helper()
	return tempDirOf(t, 0)
}

func tempDirOf(t *testing.T, owner uint32) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "lab")
	must(t, err)
	t.Cleanup(func() { must(t, os.RemoveAll(dir)) })
	must(t, os.Chmod(dir, 0o755))
	must(t, os.Chown(dir, int(owner), int(owner)))
	return dir
}

// writeFile also makes the directories above path.
func writeFile(t *testing.T, path string, data []byte) {
	t.Helper()
	must(t, os.MkdirAll(filepath.Dir(path), 0o755))
	must(t, os.WriteFile(path, data, 0o644))
}

func readFile(t *testing.T, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	must(t, err)
	return data
}

// noise returns random bytes that depend only on seed.
func noise(seed string, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8(sha256.Sum256([]byte(seed))).Read(data) // never fails
	return data
}

func wantFile(t *testing.T, path string, want []byte) {
	t.Helper()
	if got := readFile(t, path); !bytes.Equal(got, want) {
		t.Errorf("%s has %d bytes that are not the %d expected", path, len(got), len(want))
	}
}

// wantLines requires each of lines in output, however its words are spaced.
func wantLines(t *testing.T, output string, lines ...string) {
	t.Helper()
	var got []string
	for line := range strings.Lines(output) {
		got = append(got, strings.Join(strings.Fields(line), " "))
	}
	for _, line := range lines {
		if !slices.Contains(got, line) {
			t.Errorf("no line %q in:\n%s", line, output)
		}
	}
}
