package portmap_test

import (
	"context"
	"fmt"

	"github.com/spritely-nfs/spritely/portmap"
	"github.com/spritely-nfs/spritely/sunrpc"
)

func Example() {
	var service portmap.Service
	service.Set(portmap.Mapping{Program: 100003, Version: 2, Protocol: portmap.UDP, Port: 2049})
	var mux sunrpc.Mux
	service.Register(&mux)

	listener, socket, err := sunrpc.Listen("127.0.0.1:0") // real clients expect portmap.Port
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
	fmt.Println(portmap.LookUp(ctx, client, portmap.Query{Program: 100003, Version: 2, Protocol: portmap.UDP}))
	fmt.Println(portmap.LookUp(ctx, client, portmap.Query{Program: 100003, Version: 2, Protocol: portmap.TCP}))
	// Output:
	// 2049 <nil>
	// 0 program 100003 version 2 on tcp: not registered with the portmapper
}
