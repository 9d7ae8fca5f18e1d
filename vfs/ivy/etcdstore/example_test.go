package etcdstore_test

import (
	"context"
	"crypto/tls"
	"fmt"
	"log"
	"os"

	"github.com/spritely-nfs/spritely/vfs/ivy"
	"github.com/spritely-nfs/spritely/vfs/ivy/etcdstore"
)

// This observes a file system without taking part in it. It needs a cluster.
func Example() {
	ctx := context.Background()
	store, err := etcdstore.Open(ctx, etcdstore.Options{
		Endpoints: []string{"a.example:2379", "b.example:2379", "c.example:2379"},
		Prefix:    "projects",
		TLS:       &tls.Config{},
		Username:  "spritely",
		Password:  os.Getenv("ETCD_PASSWORD"),
	})
	if err != nil {
		log.Fatal(err)
	}
	defer store.Close()
	fsys, err := ivy.New(ctx, store, ivy.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer fsys.Close()
	fmt.Println(fsys.Usage(ctx))
}
