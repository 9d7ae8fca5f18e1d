package server_test

import (
	"context"
	"fmt"
	"log"
	"net"
	"testing/fstest"

	"github.com/spritely-nfs/spritely/mount"
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/server"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/vfs"
	"github.com/spritely-nfs/spritely/vfs/memfs"
	"github.com/spritely-nfs/spritely/vfs/osfs"
)

// Serve a directory to one network, with handles that outlive a restart.
func Example() {
	dir, err := osfs.New("/srv/boot", osfs.Options{})
	if err != nil {
		log.Fatal(err)
	}
	boot := server.Export{Path: "/boot", FS: dir, Rules: []server.Rule{{Hosts: "192.0.2.0/24"}}}
	s, err := server.New(server.Config{Exports: []server.Export{boot}, StateDir: "/var/lib/boot-nfs"})
	if err != nil {
		log.Fatal(err)
	}
	log.Fatal(s.ListenAndServe(":2049"))
}

// Serve writable scratch space from memory.
func Example_memory() {
	scratch := server.Export{FS: memfs.New(memfs.Options{}), Rules: []server.Rule{{ReadWrite: true}}}
	s, _ := server.New(server.Config{Exports: []server.Export{scratch}})
	defer s.Close()
	listener, _ := net.Listen("tcp", "127.0.0.1:0")
	go s.ServeTCP(listener)

	ctx := context.Background()
	client, _ := sunrpc.Dial(ctx, sunrpc.TCP, listener.Addr().String(), sunrpc.ClientOptions{})
	defer client.Close()
	top, _ := mount.V1.Mnt.Call(ctx, client, &mount.PathArgs{Path: "/"})
	made, _ := nfsv2.Mkdir.Call(ctx, client, &nfsv2.CreateArgs{
		Where: nfsv2.DirOpArgs{Dir: top.Handle, Name: "work"}, Attr: nfsv2.Unchanged(),
	})
	fmt.Println(made.Attr.Type, made.Attr.UID)
	// Output: DIR 65534
}

// Serve any fs.FS, such as an embed.FS or a zip archive.
func Example_fs() {
	files := fstest.MapFS{"motd": {Data: []byte("hello")}}
	s, _ := server.New(server.Config{Exports: []server.Export{{FS: vfs.FromFS(files)}}})
	defer s.Close()
	listener, _ := net.Listen("tcp", "127.0.0.1:0")
	go s.ServeTCP(listener)

	ctx := context.Background()
	client, _ := sunrpc.Dial(ctx, sunrpc.TCP, listener.Addr().String(), sunrpc.ClientOptions{})
	defer client.Close()
	top, _ := mount.V1.Mnt.Call(ctx, client, &mount.PathArgs{Path: "/"})
	found, _ := nfsv2.Lookup.Call(ctx, client, &nfsv2.DirOpArgs{Dir: top.Handle, Name: "motd"})
	read, _ := nfsv2.Read.Call(ctx, client, &nfsv2.ReadArgs{File: found.File, Count: 1024})
	fmt.Printf("%s\n", read.Data)
	// Output: hello
}
