package conformance_test

import (
	"context"
	"fmt"
	"log"
	"net"
	"regexp"

	"github.com/spritely-nfs/spritely/conformance"
	"github.com/spritely-nfs/spritely/server"
	"github.com/spritely-nfs/spritely/vfs/memfs"
)

// Check a server that is embedded in this program.
func Example() {
	export := server.Export{FS: memfs.New(memfs.Options{}), Rules: []server.Rule{{ReadWrite: true}}}
	s, _ := server.New(server.Config{Exports: []server.Export{export}})
	defer s.Close()
	listener, _ := net.Listen("tcp", "127.0.0.1:0")
	go s.ServeTCP(listener)

	options := conformance.Options{
		Host: "127.0.0.1", Port: listener.Addr().(*net.TCPAddr).Port,
		Transports: []string{"tcp"}, Run: regexp.MustCompile(`^rpc\.(reject|resend\.replay)`),
	}
	err := conformance.Run(context.Background(), options, func(r conformance.Result) {
		fmt.Printf("%s %s (%s)\n", r.Outcome, r.ID, r.Source)
	})
	if err != nil {
		log.Print(err)
	}
	// Output:
	// pass rpc.reject.version (RFC 5531 9)
	// pass rpc.resend.replay (RFC 1813 4.5)
}
