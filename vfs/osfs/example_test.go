//go:build linux || darwin || freebsd

package osfs_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/spritely-nfs/spritely/vfs"
	"github.com/spritely-nfs/spritely/vfs/osfs"
)

// An ID follows its file through a rename on the host.
func Example() {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	dir, err := os.MkdirTemp("", "osfs")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()
	check(os.WriteFile(filepath.Join(dir, "draft"), []byte("hello"), 0o600))

	fsys, err := osfs.New(dir, osfs.Options{})
	check(err)
	defer func() { check(fsys.Close()) }()

	ctx := context.Background()
	root, err := fsys.Open(ctx, fsys.Root(), vfs.ForMetadata)
	check(err)
	defer root.Close()
	draft, err := root.Lookup("draft")
	check(err)
	id := draft.Attr().ID
	draft.Close()

	check(os.Rename(filepath.Join(dir, "draft"), filepath.Join(dir, "final")))

	file, err := fsys.Open(ctx, id, vfs.ForReading)
	check(err)
	defer file.Close()
	text := make([]byte, 16)
	n, err := file.ReadAt(text, 0)
	check(err)
	fmt.Println(string(text[:n]))
	// Output: hello
}
