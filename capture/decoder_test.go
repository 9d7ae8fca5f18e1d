package capture

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/internal/extension"
	"github.com/spritely-nfs/spritely/mount"
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/nfsv3"
	"github.com/spritely-nfs/spritely/nqnfs"
	"github.com/spritely-nfs/spritely/snfs"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/xdr"
)

func TestSegmentationDoesNotMatter(t *testing.T) {
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 0))
		routes, next := [2]route{up4, up4.back()}, [2]uint32{1<<32 - 100, 5}
		handshake := seed%2 == 0
		var packets [][]byte
		if handshake {
			packets = [][]byte{routes[0].tcp(next[0]-1, 0, flagSYN, nil), routes[1].tcp(next[1]-1, next[0], flagSYN|flagACK, nil)}
		}
		for i, message := range conversation {
			data, side := record(message), i%2
			if handshake { // a record of many fragments
				data = nil
				for part := range slices.Chunk(message, 1+random.IntN(50)) {
					data = append(be.AppendUint32(data, uint32(len(part))), part...)
				}
				data = be.AppendUint32(data, lastFragment)
			}
			var segments [][]byte
			for at := 0; at < len(data); {
				start, end := max(0, at-random.IntN(5)), min(len(data), at+1+random.IntN(1+int(seed)))
				for range 1 + random.IntN(5)/4 {
					segments = append(segments, routes[side].tcp(next[side]+uint32(start), next[1-side], flagACK, data[start:end]))
				}
				at = end
			}
			if (handshake || i > 1) && len(segments) < maxHeldSegments {
				random.Shuffle(len(segments), func(a, b int) { segments[a], segments[b] = segments[b], segments[a] })
			}
			packets = append(packets, segments...)
			next[side] += uint32(len(data))
		}
		if counters := expect(t, packets, conversationLines...); counters != (Counters{Packets: len(packets)}) {
			t.Fatalf("seed %d: %+v", seed, counters)
		}
	}
}

// writes returns three calls in one stream, without their replies.
func writes() []byte {
	return slices.Concat(record(write(1, 400)), record(write(2, 400)), record(write(3, 400)))
}

func callsAmong(packets [][]byte, snap int) ([]string, Counters) {
	lines, counters := decodeAll(packets, snap)
	for i := range lines {
		lines[i] = strings.Replace(lines[i], " WRITE <8c9f3610>", "", 1)
	}
	return slices.DeleteFunc(lines, func(line string) bool { return !strings.HasPrefix(line, "call") }), counters
}

func TestStartInMidStream(t *testing.T) {
	data := writes()
	for start := 1; start <= len(data)/3; start += 3 {
		got, _ := callsAmong([][]byte{up6.tcp(9, 0, 0, data[start:])}, maxBlock)
		sameLines(t, got, []string{"call 2", "call 3"})
	}
}

func TestACallStillArrivingAtTheEndIsOnlyUnanswered(t *testing.T) {
	expect(t, [][]byte{up4.tcp(0, 0, 0, writes()[:200])}, "unanswered 1 WRITE <8c9f3610> cut-short")
}

func TestGaps(t *testing.T) {
	data := writes()
	one := len(data) / 3
	for hole, want := range map[[2]int][]string{
		{one + 200, one + 300}: {"call 1", "call 2 cut-short", "call 3 after-gap"},
		{200, one + 200}:       {"call 1 cut-short", "call 3 after-gap"},
		{one, 2 * one}:         {"call 1", "call 3 after-gap"},
	} {
		got, counters := callsAmong([][]byte{up4.tcp(0, 0, 0, data[:hole[0]]), up4.tcp(uint32(hole[1]), 0, 0, data[hole[1]:])}, maxBlock)
		sameLines(t, got, want)
		if counters.Gaps != 1 {
			t.Errorf("hole %v: %+v", hole, counters)
		}
	}
	// The reply shows that the end of its call will never come.
	expect(t, [][]byte{up4.tcp(0, 0, 0, data[:200]), up4.back().tcp(0, uint32(one), flagACK, record(replyTo(1, &nfsv3.WriteResult{})))},
		"call 1 WRITE <8c9f3610> cut-short", "reply 1 WRITE <8c9f3610>")
}

func TestSnapLengthKeepsPlace(t *testing.T) {
	var packets [][]byte
	data := writes()
	for at, size := 0, len(data)/6; at < len(data); at += size {
		packets = append(packets, up4.tcp(uint32(at), 0, 0, data[at:at+size]))
	}
	got, _ := callsAmong(packets, 140)
	sameLines(t, got, []string{"call 1 cut-short", "call 2 cut-short", "call 3 cut-short"})
	got, _ = callsAmong(packets, 70)
	sameLines(t, got, []string{"call 1 WRITE cut-short", "call 2 WRITE cut-short", "call 3 WRITE cut-short"})
}

func TestFragments(t *testing.T) {
	for _, r := range []route{up4, up6} {
		before, parts, reply := overUDP(r, conversation[:4]...), r.fragments(7, conversation[4], 512), [][]byte{r.back().udp(conversation[5])}
		expect(t, slices.Concat(before, parts[3:], parts[1:2], parts[:3], reply), conversationLines...)

		// The reply to the first copy comes in the middle of the second.
		expect(t, slices.Concat(before, parts, parts[:2], reply, parts[2:]), append(slices.Clone(conversationLines), "call 3 WRITE /srv/a retransmission")...)

		want := slices.Clone(conversationLines)
		want[4] += " cut-short"
		if counters := expect(t, slices.Concat(before, parts[:2], parts[3:], reply), want...); counters.FragmentsDropped != 2 {
			t.Errorf("%+v", counters)
		}
	}
}

func TestPairing(t *testing.T) {
	call, reply := up4.udp(conversation[0]), up4.back().udp(conversation[1])
	expect(t, [][]byte{reply, call, call, reply, reply},
		"reply 1 no-call", "call 1 MNT /srv", "call 1 MNT /srv retransmission", "reply 1 MNT /srv", "reply 1 MNT /srv repeated-reply")

	other := up4.udp(callTo(mount.V3.Mnt.Procedure, 1, &mount.PathArgs{Path: "/new"}))
	expect(t, [][]byte{call, other, reply}, "call 1 MNT /srv", "unanswered 1 MNT /srv", "call 1 MNT /new", "reply 1 MNT /new")

	elsewhere := route{netip.MustParseAddrPort("192.0.2.9:53"), up4.src}
	expect(t, [][]byte{call, elsewhere.udp(conversation[1])}, "call 1 MNT /srv", "reply 1 MNT /srv")

	v4 := &sunrpc.Procedure{Number: 1, Program: &sunrpc.Program{Number: 100003, Version: 4}}
	refusal := encode(&sunrpc.ReplyHeader{XID: 1, Err: &sunrpc.AcceptError{Status: sunrpc.ProgramMismatch}})
	expect(t, overUDP(up4, callTo(v4, 1, &xdr.Void{}), refusal), "call 1 nfs", "reply 1 nfs failed")
	expect(t, overUDP(up4, callTo(nfsv3.Read.Procedure, 1, &xdr.Void{})), "call 1 READ malformed", "unanswered 1 READ")
	expect(t, overUDP(up4, make([]byte, 64), []byte("\x00\x00\x84\x00\x00\x00\x00\x01\x00\x00\x00\x00\x04host\x05local\x00")))
}

func TestAdvanceGivesUp(t *testing.T) {
	var lines []string
	d := NewDecoder(func(m *Message) { lines = append(lines, summary(m)) })
	d.Feed(rawPacket(0, up4.tcp(0, 0, 0, record(write(1, 400))[:200])))
	for _, wait := range []struct {
		time.Duration
		lines int
	}{{time.Second, 0}, {time.Minute, 1}, {5 * time.Minute, 2}} {
		if d.Advance(epoch.Add(wait.Duration)); len(lines) != wait.lines {
			t.Fatalf("after %v: %q", wait.Duration, lines)
		}
	}
}

func TestCallbacks(t *testing.T) {
	root := nfsv2.Handle{1}
	expect(t, overUDP(up4,
		callTo(mount.V1.Mnt.Procedure, 1, &mount.PathArgs{Path: "/srv"}), replyTo(1, &mount.MntResult{Handle: root}),
		callTo(snfs.Open.Procedure, 2, &snfs.OpenArgs{File: root}),
		callTo(snfs.Callback.Procedure, 2, &snfs.CallbackArgs{File: root}), replyTo(2, &snfs.CallbackResult{}),
		replyTo(2, &snfs.OpenResult{}),
		callTo(nqnfs.Vacated.Procedure, 3, &nqnfs.FileArgs{File: root}), callTo(nqnfs.Evicted.Procedure, 3, &root),
	), "call 1 MNT /srv", "reply 1 MNT /srv", "call 2 OPEN /srv", "call 2 CALLBACK /srv", "reply 2 CALLBACK /srv",
		"reply 2 OPEN /srv", "call 3 VACATED /srv", "call 3 EVICTED /srv")
}

func TestExtensionCallsNameTheirFiles(t *testing.T) {
	root, file := nfsv2.Handle{1}, nfsv2.Handle{2}
	expect(t, overUDP(up4,
		callTo(mount.V1.Mnt.Procedure, 1, &mount.PathArgs{Path: "/srv"}), replyTo(1, &mount.MntResult{Handle: root}),
		callTo(nfsv2.Lookup.Procedure, 2, &nfsv2.DirOpArgs{Dir: root, Name: "a"}), replyTo(2, &nfsv2.DirOpResult{File: file}),
		callTo(extension.Explain.Procedure, 3, &extension.ExplainArgs{File: root}), replyTo(3, &nfsv2.StatusResult{}),
		callTo(extension.Status.Procedure, 4, &root), replyTo(4, &extension.StatusResult{}),
		callTo(extension.Open.Procedure, 5, &snfs.OpenArgs{File: file}), replyTo(5, &snfs.OpenResult{}),
		callTo(extension.Access.Procedure, 6, &file), replyTo(6, &extension.AccessResult{}),
		callTo(extension.WriteBack.Procedure, 7, &extension.WriteBackArgs{File: file}), replyTo(7, &extension.WriteBackResult{Status: snfs.ErrExpired}),
	), "call 1 MNT /srv", "reply 1 MNT /srv", "call 2 LOOKUP /srv/a", "reply 2 LOOKUP /srv/a",
		"call 3 EXPLAIN /srv", "reply 3 EXPLAIN /srv", "call 4 STATUS /srv", "reply 4 STATUS /srv",
		"call 5 OPEN /srv/a", "reply 5 OPEN /srv/a", "call 6 ACCESS /srv/a", "reply 6 ACCESS /srv/a",
		"call 7 WRITEBACK /srv/a", "reply 7 WRITEBACK /srv/a failed")
}

func entry(name string) nfsv3.EntryPlus {
	return nfsv3.EntryPlus{Name: name, File: nfsv3.OptionalHandle{Present: true, Handle: nfsv3.Handle(name[:min(len(name), 16)])}}
}

func TestPathsFollowListingsAndRenames(t *testing.T) {
	d := NewDecoder(func(*Message) {})
	for i, data := range overUDP(up4, slices.Concat(conversation[:4], [][]byte{
		callTo(nfsv3.ReadDirPlus.Procedure, 3, &nfsv3.ReadDirPlusArgs{Dir: "file"}),
		replyTo(3, &nfsv3.ReadDirPlusResult{Entries: []nfsv3.EntryPlus{entry(".."), entry("x\x00y")}}),
		callTo(nfsv3.Rename.Procedure, 4, &nfsv3.RenameArgs{From: nfsv3.DirOpArgs{Dir: "root", Name: "a"}, To: nfsv3.DirOpArgs{Dir: "root", Name: "b"}}),
		replyTo(4, &nfsv3.RenameResult{}),
	})...) {
		d.Feed(rawPacket(i, data))
	}
	for handle, want := range map[string]string{"x\x00y": "/srv/b/x\x00y", "file": "/srv/b", "..": ""} {
		if got, ok := d.Path(up4.dst.Addr(), []byte(handle)); got != want || ok != (want != "") {
			t.Errorf("%q is at %q, want %q", handle, got, want)
		}
	}
	if path, ok := d.Path(up4.src.Addr(), []byte("file")); ok {
		t.Errorf("another server's handle is at %q", path)
	}
}

func liveHeap() int {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

func TestMemoryIsBounded(t *testing.T) {
	before := liveHeap()
	d := NewDecoder(func(*Message) {})
	big, long := record(write(1, 8000)), strings.Repeat("n", 80)
	for i := range uint32(40_000) {
		r := route{netip.AddrPortFrom(up4.src.Addr(), uint16(i)), up4.dst}
		name := fmt.Sprint(i, long)
		for _, data := range slices.Concat(overUDP(r,
			callTo(nfsv3.ReadDirPlus.Procedure, i, &nfsv3.ReadDirPlusArgs{Dir: "dir"}),
			replyTo(i, &nfsv3.ReadDirPlusResult{Entries: []nfsv3.EntryPlus{entry(name)}}),
			callTo(nfsv3.Lookup.Procedure, ^i, &nfsv3.DirOpArgs{Dir: "dir", Name: name}),
		), r.fragments(uint16(i), big[4:3000], 2800)[:1], [][]byte{r.tcp(0, 0, 0, big[:3000]), r.back().tcp(0, 0, 0, big[:400]), r.tcp(5000, 0, 0, big[:9])}) {
			d.Feed(rawPacket(0, data))
		}
	}
	held := liveHeap() - before
	t.Logf("%d KiB held", held>>10)
	if held > 16<<20 || d.Counters().Overflows == 0 {
		t.Errorf("%d bytes held, %+v", held, d.Counters())
	}
}

// steadyTraffic returns a function that feeds a new call and its reply over TCP.
func steadyTraffic(d *Decoder) func() {
	call, reply := record(conversation[2]), record(conversation[3])
	packets := [2]Packet{rawPacket(0, up4.tcp(0, 0, 0, call)), rawPacket(1, up4.back().tcp(0, 0, 0, reply))}
	return func() {
		for _, p := range packets {
			d.Feed(p)
			be.PutUint32(p.Data[24:], be32(p.Data[24:])+uint32(p.Length-40)) // sequence number
			be.PutUint32(p.Data[44:], be32(p.Data[44:])+1)                   // xid
		}
	}
}

func TestSteadyTrafficDoesNotAllocate(t *testing.T) {
	paired := 0
	exchange := steadyTraffic(NewDecoder(func(m *Message) {
		if m.Kind == Reply && m.Marks == 0 {
			paired++
		}
	}))
	for range 5000 {
		exchange()
	}
	if allocations := testing.AllocsPerRun(999, exchange); allocations != 0 || paired != 6000 {
		t.Errorf("%v allocations, %d replies", allocations, paired)
	}
}

func TestLargestWriteIsWhole(t *testing.T) {
	var got []byte
	d := NewDecoder(func(m *Message) { got = bytes.Clone(m.Body.(*nfsv3.WriteArgs).Data) })
	for i, part := range slices.Collect(slices.Chunk(record(write(1, 1<<20)), 1448)) {
		d.Feed(rawPacket(i, up4.tcp(uint32(i*1448), 0, 0, part)))
	}
	if string(got) != strings.Repeat("data", 1<<18) {
		t.Errorf("got %d bytes, or the wrong ones", len(got))
	}
}

func BenchmarkCallAndReply(b *testing.B) {
	exchange := steadyTraffic(NewDecoder(func(*Message) {}))
	for b.Loop() {
		exchange()
	}
}
