package sunrpc_test

import (
	"context"
	"fmt"
	"strings"

	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/xdr"
)

// Text is an XDR string of up to 255 bytes.
type Text string

func (t *Text) EncodeXDR(e *xdr.Encoder) { e.String(string(*t), 255) }
func (t *Text) DecodeXDR(d *xdr.Decoder) { *t = Text(d.String(255)) }

// A program of your own is described once, for both sides.
func Example() {
	program := &sunrpc.Program{Name: "shout", Number: 0x20000099, Version: 1}
	shout := sunrpc.Define[Text, Text](program, sunrpc.Procedure{Number: 1, Name: "SHOUT"})

	server := &sunrpc.Server{Mux: new(sunrpc.Mux)}
	shout.Handle(server.Mux, func(_ *sunrpc.Request, args, result *Text) error {
		*result = Text(strings.ToUpper(string(*args)))
		return nil
	})
	listener, socket, err := sunrpc.Listen("127.0.0.1:0")
	if err != nil {
		panic(err)
	}
	go func() { _ = server.ServeTCP(listener) }()
	go func() { _ = server.ServeUDP(socket) }()
	defer server.Close()

	ctx := context.Background()
	client, err := sunrpc.Dial(ctx, sunrpc.UDP, socket.LocalAddr().String(), sunrpc.ClientOptions{})
	if err != nil {
		panic(err)
	}
	defer client.Close()
	result, err := shout.Call(ctx, client, new(Text("hello")))
	if err != nil {
		panic(err)
	}
	fmt.Println(*result)
	// Output: HELLO
}

// A handler calls its caller back, over the connection that the caller opened.
func ExampleRequest_Peer() {
	program := &sunrpc.Program{Name: "greeter", Number: 0x20000099, Version: 1}
	greet := sunrpc.Define[xdr.Void, Text](program, sunrpc.Procedure{Number: 1, Name: "GREET"})
	askName := sunrpc.Define[xdr.Void, Text](program, sunrpc.Procedure{Number: 2, Name: "ASKNAME"})

	server := &sunrpc.Server{Mux: new(sunrpc.Mux)}
	greet.Handle(server.Mux, func(req *sunrpc.Request, _ *xdr.Void, result *Text) (err error) {
		var name *Text
		if refused := req.Wait(func() { name, err = askName.Call(req.Context(), req.Peer(), nil) }); refused != nil {
			return refused
		}
		if err == nil {
			*result = "hello, " + *name
		}
		return err
	})
	listener, socket, err := sunrpc.Listen("127.0.0.1:0")
	if err != nil {
		panic(err)
	}
	go func() { _ = server.ServeTCP(listener) }()
	go func() { _ = server.ServeUDP(socket) }()
	defer server.Close()

	callbacks := new(sunrpc.Mux)
	askName.Handle(callbacks, func(_ *sunrpc.Request, _ *xdr.Void, name *Text) error {
		*name = "board 7"
		return nil
	})
	ctx := context.Background()
	client, err := sunrpc.Dial(ctx, sunrpc.TCP, listener.Addr().String(), sunrpc.ClientOptions{Mux: callbacks})
	if err != nil {
		panic(err)
	}
	defer client.Close()
	greeting, err := greet.Call(ctx, client, nil)
	if err != nil {
		panic(err)
	}
	fmt.Println(*greeting)
	// Output: hello, board 7
}
