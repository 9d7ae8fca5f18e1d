package vfstest_test

import (
	"context"
	"fmt"
	"io/fs"
	"log"
	"testing/fstest"

	"github.com/spritely-nfs/spritely/vfs/memfs"
	"github.com/spritely-nfs/spritely/vfs/vfstest"
)

func ExampleCheck() {
	fmt.Println(vfstest.Check(context.Background(), memfs.New(memfs.Options{})))
	// Output: <nil>
}

func ExampleFill() {
	ctx, fsys := context.Background(), memfs.New(memfs.Options{})
	err := vfstest.Fill(ctx, fsys, fstest.MapFS{
		"boot/kernel": {Data: []byte("image")},
		"boot/latest": {Data: []byte("kernel"), Mode: fs.ModeSymlink},
	})
	if err != nil {
		log.Fatal(err)
	}
	names, _ := vfstest.ReadDir(ctx, fsys, "boot")
	data, _ := vfstest.ReadFile(ctx, fsys, "boot/kernel")
	attr, _ := vfstest.Stat(ctx, fsys, "boot/kernel")
	fmt.Printf("%s %s %#o\n", names, data, attr.Mode)
	// Output: [kernel latest] image 0644
}
