package dirstore_test

import (
	"context"
	"crypto/ed25519"
	"fmt"
	"log"
	"os"

	"github.com/spritely-nfs/spritely/vfs/ivy"
	"github.com/spritely-nfs/spritely/vfs/ivy/dirstore"
	"github.com/spritely-nfs/spritely/vfs/vfstest"
)

func Example() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "ivy")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	store, err := dirstore.Open(dir, dirstore.Options{Create: true})
	if err != nil {
		log.Fatal(err)
	}
	defer store.Close()

	_, key, _ := ed25519.GenerateKey(nil) // a real participant keeps its key
	fsys, err := ivy.New(ctx, store, ivy.Options{Participant: "east", Key: key})
	if err != nil {
		log.Fatal(err)
	}
	defer fsys.Close()
	if err := vfstest.WriteFile(ctx, fsys, "hello", []byte("world"), 0o644); err != nil {
		log.Fatal(err)
	}
	fmt.Println(vfstest.ReadDir(ctx, fsys, "/"))
	// Output: [hello] <nil>
}
