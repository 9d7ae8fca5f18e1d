package memfs_test

import (
	"context"
	"fmt"

	"github.com/spritely-nfs/spritely/vfs/memfs"
	"github.com/spritely-nfs/spritely/vfs/vfstest"
)

func ExampleNew() {
	ctx, fsys := context.Background(), memfs.New(memfs.Options{MaxBytes: 4096})
	fmt.Println(vfstest.WriteFile(ctx, fsys, "notes/small", []byte("hello"), 0o644))
	fmt.Println(vfstest.WriteFile(ctx, fsys, "notes/large", make([]byte, 4096), 0o644))
	// Output:
	// <nil>
	// write notes/large: no space left on device
}
