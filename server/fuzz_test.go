package server_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"io"
	"log/slog"
	"net"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/spritely-nfs/spritely/internal/testkit/simnet"
	"github.com/spritely-nfs/spritely/server"
)

// Each input meets a new server, so that a finding can be repeated. Its handles are
// signed with a new key, so packets have these stand-ins where the handles go.
var (
	standInsV2 = [3][]byte{bytes.Repeat([]byte("dir2"), 8), bytes.Repeat([]byte("reg2"), 8), bytes.Repeat([]byte("lnk2"), 8)}
	standInsV3 = [3][]byte{wire("dir3"), wire("reg3"), wire("lnk3")}

	standInRevision = []byte("revision") // of the regular file
)

// wire encodes ints as words and strings as XDR's, and takes bytes as they are.
func wire(values ...any) (out []byte) {
	for _, value := range values {
		switch v := value.(type) {
		case int:
			out = binary.BigEndian.AppendUint32(out, uint32(v))
		case string:
			out = slices.Concat(out, wire(len(v)), []byte(v), make([]byte, -len(v)&3))
		case []byte:
			out = append(out, v...)
		}
	}
	return out
}

func packetFrom(machine string, xid, program, version, procedure int, args []byte) []byte {
	return wire(xid, 0, 2, program, version, procedure, 1, string(wire(0, machine, 0, 0, 0)), 0, 0, args)
}

const extensionProgram = 0x20535052

// writeBackSeed returns the arguments of a write-back on the file as it was made, under
// a lease or, if session is 1, under an open.
func writeBackSeed(session int) []byte {
	return wire(standInsV2[1], session, 0, standInRevision, 0, len("contents"), 1_000_000_000, 0, 0, 1, "data")
}

// seedPackets returns a valid call of every procedure of every program.
func seedPackets(machine string) (packets [][]byte) {
	add := func(program, version int, procedures ...[]byte) {
		for number, args := range procedures {
			packets = append(packets, packetFrom(machine, len(packets)+100, program, version, number, args))
		}
	}
	mapping, path := wire(100003, 2, 17, 2049), wire("/export")
	add(100000, 2, nil, mapping, mapping, mapping, nil, wire(100003, 2, 0, ""))
	add(100005, 1, nil, path, nil, path, nil, nil)
	add(100005, 3, nil, path, nil, path, nil, nil)

	dir, file, link := standInsV2[0], standInsV2[1], standInsV2[2]
	attr := wire(0o755, -1, -1, 2, 1, 0, -1, -1)
	add(100003, 2, nil, file, wire(file, attr), nil, wire(dir, "file"), link, wire(file, 0, 512, 0), nil,
		wire(file, 0, 1, 0, "data"), wire(dir, "new", attr), wire(dir, "file"), wire(dir, "file", dir, "new"),
		wire(file, dir, "new"), wire(dir, "new", "file", attr), wire(dir, "new", attr), wire(dir, "dir"), wire(dir, 0, 512), dir,
		wire(file, 3, 0, 0), wire(file, 3, 1, 0), wire(file, 1, 1, 0), file, wire(dir, 1, file, 1, 1, 0, 0, 0), wire(file, 0, 0, "data"), file)

	attr = wire(0o755, -1, -1, 0, 2, 1, 0, -1, -1, -1, -1)
	read, write := wire(1, 30), wire(2, 30)
	add(300105, 1, nil, wire(read, file), wire(write, file, attr), nil, wire(read, 30, dir, "file"), wire(read, link),
		wire(read, file, 0, 0, 512), nil, wire(write, file, 0, 1, 0, "data"), wire(0, dir, "new", attr), wire(0, dir, "file"),
		wire(0, dir, "file", dir, "new"), wire(0, file, dir, "new"), wire(0, dir, "new", "file", attr), wire(0, dir, "new", attr),
		wire(0, dir, "dir"), wire(read, dir, 0, 512), wire(0, dir), wire(read, dir, 0, 1024, 30), wire(0, file, 2, 30),
		wire(0, file), file, wire(0, file, 1, 1, 0))
	add(extensionProgram, 1, nil, dir, wire(file, 3, 0, 0), writeBackSeed(0), file, wire(dir, 100))

	dir, file, link = standInsV3[0], standInsV3[1], standInsV3[2]
	attr, size, start := wire(1, 0o755, 0, 0, 0, 1, 2, 1, 0), wire(0, 0, 0, 1, 0, 2, 0, 0), wire(0, 0, 0, 0)
	add(100003, 3, nil, file, wire(file, size, 0), wire(dir, "file"), wire(file, 63), link, wire(file, 0, 0, 512),
		wire(file, 0, 1, 4, 0, "data"), wire(dir, "new", 0, attr), wire(dir, "new", attr), wire(dir, "new", attr, "file"),
		wire(dir, "new", 4, attr, 1, 3), wire(dir, "file"), wire(dir, "dir"), wire(dir, "file", dir, "new"), wire(file, dir, "new"),
		wire(dir, start, 512), wire(dir, start, 512, 4096), dir, dir, dir, wire(file, 0, 0, 0))
	return packets
}

// The ways in which a packet can be sent.
const (
	asDatagram = iota
	asRecord
	asStream // it has to bring its own record marks
	waysToSend
)

func marked(packet []byte) []byte { return wire(len(packet)|-1<<31, packet) }

// FuzzPackets sends two packets to a live server, so that the second can meet what the
// first left. The server must not panic, and must go on serving the files.
func FuzzPackets(f *testing.F) {
	plain, strict := seedPackets("plain"), seedPackets("spritely-fuzz")
	writeLease := packetFrom("holder", 99, 300105, 1, 19, wire(0, standInsV2[1], 2, 30))
	for i := range plain {
		f.Add(uint8(asDatagram), plain[i], strict[i])
		f.Add(uint8(asRecord), strict[i], plain[i])
		f.Add(uint8(asStream), marked(writeLease), marked(plain[i]))
	}
	// Only a holder's write-backs get as far as the file.
	writeOpen := packetFrom("holder", 99, extensionProgram, 1, 2, wire(standInsV2[1], 2, 0, 0))
	for session, hold := range [][]byte{writeLease, writeOpen} {
		f.Add(uint8(asDatagram), hold, packetFrom("holder", 100, extensionProgram, 1, 3, writeBackSeed(session)))
	}
	f.Fuzz(func(t *testing.T, way uint8, first, second []byte) {
		synctest.Test(t, func(t *testing.T) {
			target := newFuzzTarget(t)
			target.feed(way%waysToSend, first, second)
			target.checkHealth()
		})
	})
}

// fuzzTarget is a server on a simulated network, where waiting for a lease takes no time.
type fuzzTarget struct {
	t        *testing.T
	server   *server.Server
	host     *simnet.Host
	log      logBuffer
	probe    net.Conn
	xid      int
	root     []byte
	realised *strings.Replacer
}

func newFuzzTarget(t *testing.T) *fuzzTarget {
	z := &fuzzTarget{t: t, host: simnet.New(1).Host("127.0.0.1")}
	config := exporting(newMemFS(), trusting)
	config.Logger = slog.New(slog.NewTextHandler(&z.log, nil))
	config.Coherence = server.Coherence{MaxLeaseTerm: 2 * time.Second, SessionTerm: 2 * time.Second}
	z.server = must(server.New(config))
	t.Cleanup(func() { z.server.Close() })
	go z.server.ServeTCP(must(z.host.Listen(":2049")))
	go z.server.ServeUDP(must(z.host.ListenPacket(":2049")))
	z.probe = z.dial("udp")

	z.root = z.succeed(100005, 1, 1, "/export")[:32]
	attr := wire(0o777, -1, -1, -1, -1, -1, -1, -1)
	z.succeed(100003, 2, 8, z.succeed(100003, 2, 9, z.root, "file", attr)[:32], 0, 0, 0, "contents")
	z.succeed(100003, 2, 13, z.root, "link", "file", attr)
	z.succeed(100003, 2, 14, z.root, "dir", attr)
	handleV3 := func(result []byte) []byte { return result[:4+(binary.BigEndian.Uint32(result)+3)&^3] }
	rootV3 := handleV3(z.succeed(100005, 3, 1, "/export"))
	var pairs []string
	for i, name := range []string{".", "file", "link"} {
		pairs = append(pairs, string(standInsV2[i]), string(z.succeed(100003, 2, 4, z.root, name)[:32]),
			string(standInsV3[i]), string(handleV3(z.succeed(100003, 3, 3, rootV3, name))))
	}
	attrNQ := z.succeed(300105, 1, 1, 0, z.succeed(100003, 2, 4, z.root, "file")[:32])
	pairs = append(pairs, string(standInRevision), string(attrNQ[len(attrNQ)-8:]))
	z.realised = strings.NewReplacer(pairs...)
	return z
}

func (z *fuzzTarget) dial(network string) net.Conn {
	conn := must(z.host.Dial(z.t.Context(), network, "127.0.0.1:2049"))
	z.t.Cleanup(func() { conn.Close() })
	return conn
}

// ask returns the result of a call, which must come within the time that any promise lasts.
func (z *fuzzTarget) ask(program, version, procedure int, args ...any) []byte {
	const headerSize = 24
	z.xid++
	must(z.probe.Write(packetFrom("probe", z.xid, program, version, procedure, wire(args...))))
	check(z.probe.SetReadDeadline(time.Now().Add(time.Minute)))
	reply := make([]byte, 512)
	n, err := z.probe.Read(reply)
	if err != nil || !bytes.HasPrefix(reply[:n], wire(z.xid, 1, 0, 0, 0, 0)) {
		z.t.Fatalf("procedure %d of %d/%d: got %x, %v\n%s", procedure, program, version, reply[:n], err, z.log.String())
	}
	return reply[headerSize:n]
}

func (z *fuzzTarget) succeed(program, version, procedure int, args ...any) []byte {
	result, good := bytes.CutPrefix(z.ask(program, version, procedure, args...), wire(0))
	if !good {
		z.t.Fatalf("procedure %d of %d/%d: status %x", procedure, program, version, result)
	}
	return result
}

func (z *fuzzTarget) feed(way uint8, packets ...[]byte) {
	network := "tcp"
	if way == asDatagram {
		network = "udp"
	}
	conn := z.dial(network)
	go func() { _, _ = io.Copy(io.Discard, conn) }() // until it is closed
	for _, packet := range packets {
		sent := []byte(z.realised.Replace(string(packet)))
		if way == asRecord || way == asStream && len(packet) >= 4 && bytes.Equal(packet, marked(packet[4:])) {
			sent = marked(sent[4*(way-asRecord):]) // a handle is not as long as its stand-in
		}
		_, _ = conn.Write(sent) // the server may have hung up
		synctest.Wait()
	}
}

// checkHealth needs the directory's and the file's locks, and an end to all promises on them.
func (z *fuzzTarget) checkHealth() {
	z.ask(100003, 2, 2, []byte(z.realised.Replace(string(standInsV2[1]))), 0o600, -1, -1, 0, -1, -1, -1, -1)
	z.succeed(100003, 2, 2, z.root, 0o777, -1, -1, -1, -1, -1, -1, -1)
	ctx, cancel := context.WithTimeout(z.t.Context(), time.Minute)
	defer cancel()
	if err := z.server.Shutdown(ctx); err != nil {
		z.t.Errorf("a call never ended: %v", err)
	}
	if log := z.log.String(); strings.Contains(log, `msg="a handler panicked"`) {
		z.t.Error(log)
	}
}
