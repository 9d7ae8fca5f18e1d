//go:build interop

package interop

import (
	"bytes"
	"fmt"
	"net"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// RPC program numbers, spelled out so that the tests do not take our word for them.
const (
	portmapProgram = 100000
	nfsProgram     = 100003
	mountProgram   = 100005
)

// The interfaces that carry the traffic of guests and of programs on this side.
const (
	guestTraffic = "lab"
	localTraffic = "lo"
)

// recording is a running tcpdump.
type recording struct {
	tcpdump      *process
	device, file string
}

func record(t *testing.T, device string) *recording {
	t.Helper()
	r := &recording{device: device, file: filepath.Join(t.TempDir(), "traffic.pcap")}
	r.tcpdump = start(t, exec.Command("tcpdump", "-i", device, "-n", "-U", "-B", "65536", "-Z", "root", "-w", r.file))
	r.tcpdump.awaitOutput("listening on")
	return r
}

// finish returns the capture file, once all traffic so far is in it.
func (r *recording) finish(t *testing.T) string {
	t.Helper()
	marker, to := []byte("the end of the recording"), broadcast
	if r.device == localTraffic {
		to = host
	}
	conn, err := net.Dial("udp", net.JoinHostPort(to, "9"))
	must(t, err)
	defer conn.Close()
	_, err = conn.Write(marker)
	must(t, err)
	r.tcpdump.await("recording the marker", func() bool { return bytes.Contains(readFile(t, r.file), marker) })
	r.tcpdump.stop()
	wantLines(t, r.tcpdump.stderr.String(), "0 packets dropped by kernel")
	return r.file
}

// runTshark reads a capture as RPC. Left alone, tshark goes by the lower port, and now and
// then a client picks one that belongs to another protocol.
func runTshark(t *testing.T, file string, args ...string) string {
	t.Helper()
	return run(t, "tshark", append([]string{"-n", "-r", file, "-d", "tcp.port==111-2049,rpc", "-d", "udp.port==111-2049,rpc"}, args...)...)
}

// tshark prints fields of the packets that match filter.
func tshark(t *testing.T, file, filter string, fields ...string) string {
	t.Helper()
	args := []string{"-o", "tcp.reassemble_out_of_order:TRUE", "-Y", filter, "-T", "fields"}
	for _, field := range fields {
		args = append(args, "-e", field)
	}
	return runTshark(t, file, args...)
}

// procedure names a remote procedure.
type procedure struct{ program, version, number int }

func procedures(program, version int, numbers ...int) []procedure {
	var list []procedure
	for _, number := range numbers {
		list = append(list, procedure{program, version, number})
	}
	return list
}

// faults lists the packets that tshark cannot make sense of.
func faults(t *testing.T, file string) string {
	t.Helper()
	const faulty = `_ws.malformed || _ws.expert.group == "Malformed" || (rpc && _ws.expert.severity == "Error")`
	return tshark(t, file, faulty, "frame.number", "_ws.col.Info", "_ws.expert.message")
}

// wantWellFormed requires that tshark finds no fault in the capture, and that
// it decodes a call and a reply of each of want.
func wantWellFormed(t *testing.T, file string, want []procedure) {
	t.Helper()
	if found := faults(t, file); found != "" {
		t.Errorf("tshark finds fault with:\n%s", found)
	}
	// A packet that holds several messages has a list in each field. The first is enough.
	decoded := map[string]bool{}
	for line := range strings.Lines(tshark(t, file, "nfs || mount || portmap", "rpc.msgtyp", "rpc.program", "rpc.programversion", "rpc.procedure")) {
		fields := strings.Fields(line)
		for i := range fields {
			fields[i], _, _ = strings.Cut(fields[i], ",")
		}
		decoded[strings.Join(fields, " ")] = true
	}
	for _, p := range want {
		for messageType, name := range []string{"call", "reply"} {
			if !decoded[fmt.Sprint(messageType, p.program, p.version, p.number)] {
				t.Errorf("tshark decoded no %s of %+v", name, p)
			}
		}
	}
}
