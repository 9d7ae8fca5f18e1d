//go:build interop

package interop

import (
	"bytes"
	"encoding/binary"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"
)

// words encodes 32-bit numbers, so that these tests need none of our codecs.
func words(values ...uint32) []byte {
	var data []byte
	for _, value := range values {
		data = binary.BigEndian.AppendUint32(data, value)
	}
	return data
}

// Accept statuses.
const (
	success     = 0
	garbageArgs = 4
)

// callUDP makes one call from an unconnected socket, requires the given accept
// status and result, and returns where the reply came from.
func callUDP(t *testing.T, from string, to netip.AddrPort, p procedure, args, result []byte) netip.AddrPort {
	t.Helper()
	const xid = 7
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.ParseIP(from)})
	must(t, err)
	defer conn.Close()
	must(t, conn.SetDeadline(time.Now().Add(grace)))
	header := words(xid, 0, 2, uint32(p.program), uint32(p.version), uint32(p.number), 0, 0, 0, 0)
	_, err = conn.WriteToUDPAddrPort(append(header, args...), to)
	must(t, err)
	reply := make([]byte, 1500)
	n, source, err := conn.ReadFromUDPAddrPort(reply)
	must(t, err)
	if want := append(words(xid, 1, 0, 0, 0), result...); !bytes.Equal(reply[:n], want) {
		t.Errorf("%v answered %x, want %x", to, reply[:n], want)
	}
	return source
}

func TestUDPRepliesLeaveFromAddressCalled(t *testing.T) {
	serveWritable(t, tempDir(t))
	// Left to itself, the kernel would answer each of these from another address.
	for from, to := range map[string]string{
		host: hostAlias, host6: host6Alias, host6Alias: host6, "127.0.0.1": "127.0.0.2",
	} {
		for port, program := range map[uint16]int{111: portmapProgram, 2049: nfsProgram} {
			called := netip.AddrPortFrom(netip.MustParseAddr(to), port)
			if source := callUDP(t, from, called, procedure{program, 2, 0}, nil, words(success)); source != called {
				t.Errorf("called %v from %s, and the reply came from %v", called, from, source)
			}
		}
	}
}

func TestBroadcastFindsServer(t *testing.T) {
	serveWritable(t, tempDir(t))
	t.Run("CALLIT", func(t *testing.T) {
		for _, to := range []string{broadcast, "255.255.255.255"} {
			source := callUDP(t, host, netip.AddrPortFrom(netip.MustParseAddr(to), 111),
				procedure{portmapProgram, 2, 5}, words(mountProgram, 2, 0, 0), words(success, 2049, 0))
			if source.String() != host+":111" {
				t.Errorf("the reply to %s came from %v", to, source)
			}
		}
	})
	t.Run("rpcinfo on another host", func(t *testing.T) {
		// rpcinfo listens for a minute, so take its first line: the address, then port 2049 as two bytes.
		output := guest(t, "read -r -t 60 address _ < <(stdbuf -oL rpcinfo -b nfs 2)\necho $address")
		wantLines(t, output, host+".8.1")
	})
}

// This also shows that the other tests' check for malformed packets can fail.
func TestCallCutShortIsGarbageToUsAndTshark(t *testing.T) {
	serve(t, tempDir(t))
	traffic := record(t, localTraffic)
	halfHandle := make([]byte, 16)
	callUDP(t, "127.0.0.1", netip.MustParseAddrPort("127.0.0.1:2049"), procedure{nfsProgram, 2, 1}, halfHandle, words(garbageArgs))
	if found := faults(t, traffic.finish(t)); !strings.Contains(found, "GETATTR Call") || strings.Count(found, "\n") != 1 {
		t.Errorf("tshark should find fault with the call alone, and found:\n%s", found)
	}
}
