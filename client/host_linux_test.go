package client_test

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/vfs/osfs"
)

func TestChangeOnTheHostIsSeenPromptly(t *testing.T) {
	for _, protocol := range coherent {
		t.Run(string(protocol), func(t *testing.T) {
			dir := t.TempDir()
			backend := must(osfs.New(dir, osfs.Options{Logger: quiet}))
			t.Cleanup(func() { backend.Close() })
			c := serveLoopback(t, backend, "tcp")(protocol)
			awaitContents := func(want string) {
				t.Helper()
				deadline := time.Now().Add(5 * time.Second) // far short of a lease
				for got, _ := c.ReadFile("file"); string(got) != want; got, _ = c.ReadFile("file") {
					if time.Now().After(deadline) {
						t.Fatalf("it still reads as %q, want %q", got, want)
					}
					time.Sleep(5 * time.Millisecond)
				}
			}
			awaitContents("") // caches the missing name
			for _, contents := range []string{"made", "then changed"} {
				check(os.WriteFile(filepath.Join(dir, "file"), []byte(contents), 0o644))
				awaitContents(contents)
			}
			check(os.Remove(filepath.Join(dir, "file")))
			awaitContents("")
		})
	}
}
