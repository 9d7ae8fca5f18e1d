package mount_test

import (
	"context"
	"fmt"

	"github.com/spritely-nfs/spritely/mount"
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/sunrpc"
)

// One handler serves MNT in both versions.
func Example() {
	var mux sunrpc.Mux
	for _, version := range []mount.Version1{mount.V1, mount.V2.Version1} {
		version.Mnt.Handle(&mux, func(_ *sunrpc.Request, args *mount.PathArgs, result *mount.MntResult) error {
			if args.Path != "/srv" {
				result.Status = nfsv2.ErrNoEnt
			}
			return nil
		})
	}
	listener, socket, err := sunrpc.Listen("127.0.0.1:0")
	if err != nil {
		panic(err)
	}
	server := &sunrpc.Server{Mux: &mux}
	go server.ServeTCP(listener)
	go server.ServeUDP(socket)
	defer server.Close()

	ctx := context.Background()
	client, err := sunrpc.Dial(ctx, sunrpc.TCP, listener.Addr().String(), sunrpc.ClientOptions{})
	if err != nil {
		panic(err)
	}
	defer client.Close()
	for _, path := range []string{"/srv", "/home"} {
		result, err := mount.V2.Mnt.Call(ctx, client, &mount.PathArgs{Path: path})
		if err != nil {
			panic(err)
		}
		fmt.Println(mount.V2.Mnt, path, result.Err())
	}
	// Output:
	// mount.2 MNT /srv <nil>
	// mount.2 MNT /home no such file or directory
}
