package fusefs_test

import (
	"context"
	"errors"
	"log"

	"github.com/spritely-nfs/spritely/client"
	"github.com/spritely-nfs/spritely/client/fusefs"
)

// Mounting needs a server and /dev/fuse, so this example is only compiled.
func ExampleNew() {
	const url = "nfs://localhost/srv/data"
	c, err := client.Dial(context.Background(), url, client.Options{Hard: true})
	if err != nil {
		log.Fatal(err)
	}
	m, err := fusefs.New(c, "/mnt/data", fusefs.Options{Source: url})
	if err == nil {
		<-m.Done() // until someone unmounts it
	}
	if err := errors.Join(err, c.Close()); err != nil {
		log.Fatal(err)
	}
}
