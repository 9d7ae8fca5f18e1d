package ivy_test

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

// Two participants share a store, and one reads what the other has written.
func Example() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "ivy")
	if err != nil {
		log.Fatal(err)
	}
	store, err := dirstore.Open(dir, dirstore.Options{Create: true})
	if err != nil {
		log.Fatal(err)
	}
	join := func(name string) *ivy.FS {
		_, key, _ := ed25519.GenerateKey(nil) // a real participant keeps its key
		fsys, err := ivy.New(ctx, store, ivy.Options{Participant: name, Key: key})
		if err != nil {
			log.Fatal(err)
		}
		return fsys
	}
	east, west := join("east"), join("west")

	if err := vfstest.WriteFile(ctx, east, "greeting", []byte("hello"), 0o644); err != nil {
		log.Fatal(err)
	}
	if err := east.Close(); err != nil { // which, like Sync, stores the writes held back
		log.Fatal(err)
	}
	text, err := vfstest.ReadFile(ctx, west, "greeting")
	fmt.Println(string(text), err, west.Close(), store.Close(), os.RemoveAll(dir))
	// Output: hello <nil> <nil> <nil> <nil>
}
