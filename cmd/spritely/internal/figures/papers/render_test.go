package main

import (
	"os"
	"path/filepath"
	"testing"
)

func TestPageShowsTheStoredResults(t *testing.T) {
	dir := t.TempDir()
	if err := os.CopyFS(filepath.Join(dir, "docs"), os.DirFS("../../../../../docs")); err != nil {
		t.Fatal(err)
	}
	t.Chdir(dir)
	before, _ := os.ReadFile(page)
	if err := renderAll(); err != nil {
		t.Fatal(err)
	}
	if after, _ := os.ReadFile(page); string(after) != string(before) {
		t.Error("the tables are out of date: go run ./cmd/spritely/internal/figures/papers -render")
	}
}

func TestSpliceKeepsProseWhenAMarkerIsLost(t *testing.T) {
	if text, err := splice("<!-- make papers: a -->\nprose\n<!-- make papers: b -->\n<!-- end -->", "a", "table"); err == nil {
		t.Errorf("got %q, want an error", text)
	}
}
