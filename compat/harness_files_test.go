//go:build compat

package compat

import (
	"crypto/sha256"
	"fmt"
	"io/fs"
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

// wantFailure requires a check to have failed, and for the reason that the test gave it.
func wantFailure(t *testing.T, err error, reasons ...string) {
	t.Helper()
	for _, reason := range reasons {
		if err == nil || !strings.Contains(err.Error(), reason) {
			t.Fatalf("the check should have failed with %q, and gave: %v", reason, err)
		}
	}
}

// noneMissing names each line of want that got lacks.
func noneMissing(want, got []string) error {
	missing := slices.DeleteFunc(slices.Clone(want), func(line string) bool { return slices.Contains(got, line) })
	if len(missing) > 0 {
		return fmt.Errorf("missing:\n%s", strings.Join(missing, "\n"))
	}
	return nil
}

// tempDirOf is like t.TempDir, but every user can reach it.
func tempDirOf(t *testing.T, owner uint32) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "compat")
	must(t, err)
	t.Cleanup(func() { must(t, os.RemoveAll(dir)) })
	must(t, os.Chmod(dir, 0o755))
	must(t, os.Chown(dir, int(owner), int(owner)))
	return dir
}

// writeFile also makes the directories above path.
func writeFile(t *testing.T, path, data string) {
	t.Helper()
	must(t, os.MkdirAll(filepath.Dir(path), 0o755))
	must(t, os.WriteFile(path, []byte(data), 0o644))
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	must(t, err)
	return string(data)
}

// glob requires a match.
func glob(t *testing.T, pattern string) []string {
	t.Helper()
	paths, _ := filepath.Glob(pattern)
	if len(paths) == 0 {
		t.Fatalf("nothing matches %s", pattern)
	}
	return paths
}

// sampleTree makes a link, a file of several calls, and that many small files with long names.
func sampleTree(t *testing.T, files int) string {
	t.Helper()
	dir := filepath.Join(t.TempDir(), "tree")
	large := make([]byte, 2<<20+3)
	_, _ = rand.NewChaCha8([32]byte{}).Read(large) // never fails
	writeFile(t, dir+"/large", string(large))
	writeFile(t, dir+"/empty", "")
	for i := range files {
		writeFile(t, fmt.Sprintf("%s/a/b/%0200d", dir, i), fmt.Sprint(i))
	}
	must(t, os.Chmod(dir+"/large", 0o640))
	must(t, os.Symlink("../large", dir+"/a/link"))
	return dir
}

// describeTree has a line for all that cp -a keeps of each object under dir.
func describeTree(dir string) (lines []string, err error) {
	err = filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
		if err != nil {
			return err
		}
		var content string
		if info.Mode().IsRegular() {
			var data []byte
			data, err = os.ReadFile(path)
			content = fmt.Sprintf("%d %x", info.ModTime().Unix(), sha256.Sum256(data))
		} else if !info.IsDir() {
			content, err = os.Readlink(path)
		}
		lines = append(lines, fmt.Sprint(".", path[len(dir):], " ", info.Mode(), " ", content))
		return err
	})
	return lines, err
}

// holdsTree requires dir to hold all that original does.
func holdsTree(dir, original string) error {
	want, err := describeTree(original)
	if err != nil {
		return err
	}
	got, err := describeTree(dir)
	if err != nil {
		return err
	}
	return noneMissing(want, got)
}
