package vfs_test

import (
	"context"
	"fmt"
	"log"
	"testing/fstest"

	"github.com/spritely-nfs/spritely/vfs"
)

func ExampleFromFS() {
	fsys := vfs.FromFS(fstest.MapFS{"motd": {Data: []byte("hello")}})
	root, err := fsys.Open(context.Background(), fsys.Root(), vfs.ForMetadata)
	if err != nil {
		log.Fatal(err)
	}
	defer root.Close()
	file, err := root.Lookup("motd")
	if err != nil {
		fmt.Println(err)
		return
	}
	defer file.Close()

	buf := make([]byte, 100)
	n, err := file.ReadAt(buf, 0)
	fmt.Println(string(buf[:n]), err)
	fmt.Println(root.Remove("motd"))
	// Output:
	// hello <nil>
	// read-only file system
}
