package capture

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/mount"
	"github.com/spritely-nfs/spritely/nfsv3"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/xdr"
)

var (
	be    = binary.BigEndian
	epoch = time.Unix(1_700_000_000, 0)
)

// route is one direction between two sockets.
type route struct{ src, dst netip.AddrPort }

var (
	up4 = route{netip.MustParseAddrPort("192.0.2.1:993"), netip.MustParseAddrPort("192.0.2.2:53")}
	up6 = route{netip.MustParseAddrPort("[2001:db8::1]:993"), netip.MustParseAddrPort("[2001:db8::2]:53")}
)

func (r route) back() route { return route{r.dst, r.src} }

func (r route) ip(protocol byte, data []byte) []byte {
	header := be.AppendUint16([]byte{0x60, 0, 0, 0}, uint16(len(data)))
	header = append(header, protocol, 64)
	if r.src.Addr().Is4() {
		header = be.AppendUint16([]byte{0x45, 0}, uint16(20+len(data)))
		header = append(header, 0, 0, 0, 0, 64, protocol, 0, 0)
	}
	return slices.Concat(header, r.src.Addr().AsSlice(), r.dst.Addr().AsSlice(), data)
}

func (r route) ports() []byte {
	return be.AppendUint16(be.AppendUint16(nil, r.src.Port()), r.dst.Port())
}

func (r route) datagram(data []byte) []byte {
	return slices.Concat(be.AppendUint16(r.ports(), uint16(8+len(data))), []byte{0, 0}, data)
}

func (r route) udp(data []byte) []byte { return r.ip(protocolUDP, r.datagram(data)) }

func (r route) tcp(seq, ack uint32, flags byte, data []byte) []byte {
	header := be.AppendUint32(be.AppendUint32(r.ports(), seq), ack)
	return r.ip(protocolTCP, slices.Concat(header, []byte{5 << 4, flags, 1, 0, 0, 0, 0, 0}, data))
}

func (r route) fragments(id uint16, data []byte, size int) (packets [][]byte) {
	whole := r.datagram(data)
	for at := 0; at < len(whole); at += size {
		part, more := whole[at:min(at+size, len(whole))], uint16(0)
		if at+size < len(whole) {
			more = 1
		}
		header := be.AppendUint32(be.AppendUint16([]byte{protocolUDP, 0}, uint16(at)|more), uint32(id))
		packet := r.ip(protocolFragment, append(header, part...))
		if r.src.Addr().Is4() {
			packet = r.ip(protocolUDP, part)
			be.PutUint16(packet[4:], id)
			be.PutUint16(packet[6:], uint16(at/8)|more<<13)
		}
		packets = append(packets, packet)
	}
	return packets
}

func encode(values ...xdr.Marshaler) []byte {
	var e xdr.Encoder
	for _, v := range values {
		v.EncodeXDR(&e)
	}
	return e.Bytes()
}

func callTo(p *sunrpc.Procedure, xid uint32, args xdr.Marshaler) []byte {
	return encode(&sunrpc.CallHeader{
		XID: xid, RPCVersion: 2, Program: p.Program.Number, Version: p.Program.Version, Procedure: p.Number,
		Credential: sunrpc.AuthSys{Machine: "box", UID: 7}.Credential(),
	}, args)
}

func replyTo(xid uint32, result xdr.Marshaler) []byte {
	return encode(&sunrpc.ReplyHeader{XID: xid}, result)
}

func record(message []byte) []byte { return sunrpc.AppendRecord(nil, message) }

func write(xid uint32, size int) []byte {
	return callTo(nfsv3.Write.Procedure, xid, &nfsv3.WriteArgs{File: "file", Count: uint32(size), Data: []byte(strings.Repeat("data", size/4))})
}

// conversation has calls at its even places and their replies at the odd ones.
var conversation = [][]byte{
	callTo(mount.V3.Mnt.Procedure, 1, &mount.PathArgs{Path: "/srv"}), replyTo(1, &mount.Mnt3Result{Handle: "root"}),
	callTo(nfsv3.Lookup.Procedure, 2, &nfsv3.DirOpArgs{Dir: "root", Name: "a"}), replyTo(2, &nfsv3.LookupResult{File: "file"}),
	write(3, 2000), replyTo(3, &nfsv3.WriteResult{Status: nfsv3.ErrNoSpace}),
}

var conversationLines = []string{
	"call 1 MNT /srv", "reply 1 MNT /srv", "call 2 LOOKUP /srv/a", "reply 2 LOOKUP /srv/a",
	"call 3 WRITE /srv/a", "reply 3 WRITE /srv/a failed",
}

// overUDP sends each message in the direction that its place implies.
func overUDP(r route, messages ...[]byte) (packets [][]byte) {
	for _, message := range messages {
		packets, r = append(packets, r.udp(message)), r.back()
	}
	return packets
}

func summary(m *Message) string {
	name, failed := m.ProgramName, ""
	if m.Procedure != nil {
		name = m.Procedure.Name
	}
	if m.Err != nil {
		failed = "failed"
	}
	return strings.Join(strings.Fields(fmt.Sprintln(m.Kind, m.XID, name, m.Path, m.NewPath, failed, m.Marks)), " ")
}

func rawPacket(i int, data []byte) Packet {
	return Packet{i + 1, epoch.Add(time.Duration(i) * time.Microsecond), LinkRaw, data, len(data)}
}

// decodeAll decodes IP packets that were captured with that snap length.
func decodeAll(packets [][]byte, snap int) (lines []string, counters Counters) {
	d := NewDecoder(func(m *Message) { lines = append(lines, summary(m)) })
	for i, data := range packets {
		p := rawPacket(i, data)
		p.Data = data[:min(len(data), snap)]
		d.Feed(p)
	}
	d.Flush()
	return lines, d.Counters()
}

func expect(t *testing.T, packets [][]byte, want ...string) Counters {
	t.Helper()
	got, counters := decodeAll(packets, maxBlock)
	sameLines(t, got, want)
	return counters
}

func sameLines(t *testing.T, got, want []string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Fatalf("got  %q\nwant %q", got, want)
	}
}
