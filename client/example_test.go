package client_test

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log"
	"net"

	"github.com/spritely-nfs/spritely/client"
	"github.com/spritely-nfs/spritely/server"
	"github.com/spritely-nfs/spritely/vfs/memfs"
)

// startServer serves an empty directory on loopback.
func startServer() (url string, options client.Options, stop func()) {
	s := must(server.New(server.Config{Exports: exportOf(memfs.New(memfs.Options{}), "")}))
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	options.Dial = dialOnly("tcp", listener.Addr().String())
	go s.ServeTCP(listener)
	return "nfs://" + listener.Addr().String() + "/export", options, func() { s.Close() }
}

func Example() {
	url, options, stop := startServer()
	defer stop()

	c, err := client.Dial(context.Background(), url, options)
	if err != nil {
		log.Panic(err)
	}
	defer c.Close()
	if err := c.WriteFile("hello.txt", []byte("hello"), 0o644); err != nil {
		log.Panic(err)
	}
	fmt.Println(fs.Glob(c.FS(), "*.txt"))
	_, err = c.Stat("missing")
	fmt.Println(err, errors.Is(err, fs.ErrNotExist))
	// Output:
	// [hello.txt] <nil>
	// stat missing: no such file or directory true
}

func ExampleParseURL() {
	fmt.Println(client.ParseURL("files.example:/srv/my music"))
	// Output: nfs://files.example/srv/my%20music <nil>
}
