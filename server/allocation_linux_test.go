//go:build !race

package server_test

import (
	"net"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/nfsv3"
	"github.com/spritely-nfs/spritely/sunrpc"
)

// The race detector makes pools forget, so this is not built with it.
func TestCommonCallsAllocateNextToNothing(t *testing.T) {
	s := serve(t, newOSFS(t, t.TempDir()), trusting)
	c := s.mountV3()
	file := c.newFile(c.root, "f", string(make([]byte, 8192)))
	for name, message := range map[string][]byte{
		"GETATTR": callMessage(1, nfsv3.GetAttr.Procedure, &file),
		"READ":    callMessage(2, nfsv3.Read.Procedure, &nfsv3.ReadArgs{File: file, Count: 8192}),
	} {
		for network, message := range map[string][]byte{"udp": message, "tcp": sunrpc.AppendRecord(nil, message)} {
			conn := must(net.Dial(network, s.address))
			check(conn.SetDeadline(time.Now().Add(patience)))
			size := map[string]int{"GETATTR": 112, "READ": 128 + 8192}[name] + map[string]int{"tcp": 4}[network]
			reply := make([]byte, size)
			allocations := testing.AllocsPerRun(500, func() {
				must(conn.Write(message))
				for got := 0; got < size; {
					got += must(conn.Read(reply[got:]))
				}
			})
			conn.Close()
			if t.Logf("%s on %s: %v allocations", name, network, allocations); allocations > 1 {
				t.Error("want at most 1")
			}
		}
	}
}
