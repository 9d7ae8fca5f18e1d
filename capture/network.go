package capture

import (
	"encoding/binary"
	"net/netip"

	"github.com/spritely-nfs/spritely/sunrpc"
)

// Numbers of the link and network layers.
const (
	etherIPv4    = 0x0800
	etherIPv6    = 0x86dd
	etherVLAN    = 0x8100
	etherQinQ    = 0x88a8
	etherOldQinQ = 0x9100

	protocolHopByHop    = 0
	protocolTCP         = 6
	protocolUDP         = 17
	protocolRouting     = 43
	protocolFragment    = 44
	protocolAuth        = 51
	protocolDestination = 60
)

func be16(b []byte) int    { return int(binary.BigEndian.Uint16(b)) }
func be32(b []byte) uint32 { return binary.BigEndian.Uint32(b) }

// payload is the captured start of something that had size bytes on the wire.
type payload struct {
	bytes []byte
	size  int
}

func (p payload) from(n int) payload { return payload{p.bytes[min(n, len(p.bytes)):], p.size - n} }
func (p payload) upTo(n int) payload { return payload{p.bytes[:min(n, len(p.bytes))], n} }
func (p payload) cut() bool          { return len(p.bytes) < p.size }

// flow is one direction between two sockets. It has no pointers and no padding,
// which makes it a quick map key.
type flow struct {
	src, dst         [16]byte // IPv4 is mapped into IPv6
	srcPort, dstPort uint16
	protocol         uint32
}

func (f *flow) reversed() flow { return flow{f.dst, f.src, f.dstPort, f.srcPort, f.protocol} }

func (f *flow) describe(m *Message) {
	m.Src = netip.AddrPortFrom(netip.AddrFrom16(f.src).Unmap(), f.srcPort)
	m.Dst = netip.AddrPortFrom(netip.AddrFrom16(f.dst).Unmap(), f.dstPort)
	m.Transport = sunrpc.TCP
	if f.protocol == protocolUDP {
		m.Transport = sunrpc.UDP
	}
}

// layout returns the size of the link header and where its EtherType is, or -1
// if it has none. The size is -1 for an unknown link type.
func (t LinkType) layout() (size, typeAt int) {
	switch t {
	case LinkEthernet:
		return 14, 12
	case LinkLinuxSLL:
		return 16, 14
	case LinkLinuxSLL2:
		return 20, 0
	case LinkNull, LinkLoop:
		return 4, -1
	case LinkRaw, LinkIPv4, LinkIPv6, 12, 14: // the last two are raw IP in old files
		return 0, -1
	default:
		return -1, -1
	}
}

func (t LinkType) known() bool {
	size, _ := t.layout()
	return size >= 0
}

// link decodes a frame. Like the layers above, it returns false if a header is unreadable.
func (d *Decoder) link(t LinkType, p payload) bool {
	size, typeAt := t.layout()
	if size < 0 || len(p.bytes) <= size {
		return false
	}
	if typeAt >= 0 {
		kind := be16(p.bytes[typeAt:])
		for ; kind == etherVLAN || kind == etherQinQ || kind == etherOldQinQ; size += 4 {
			if len(p.bytes) <= size+4 {
				return false
			}
			kind = be16(p.bytes[size+2:])
		}
		if kind != etherIPv4 && kind != etherIPv6 {
			return true
		}
	}
	switch p = p.from(size); p.bytes[0] >> 4 {
	case 4:
		return d.ipv4(p)
	case 6:
		return d.ipv6(p)
	default:
		return false
	}
}

func (d *Decoder) ipv4(p payload) bool {
	b := p.bytes
	headerSize := int(b[0]&15) * 4
	if headerSize < 20 || len(b) < headerSize {
		return false
	}
	if total := be16(b[2:]); total >= headerSize {
		p = p.upTo(total)
	} else if total != 0 { // segmentation offload leaves it zero
		return false
	}
	f := flow{protocol: uint32(b[9])}
	f.src = netip.AddrFrom4([4]byte(b[12:])).As16()
	f.dst = netip.AddrFrom4([4]byte(b[16:])).As16()
	if word := be16(b[6:]); word&0x3fff != 0 {
		d.fragment(datagramKey{f, uint32(be16(b[4:]))}, word&0x1fff*8, word&0x2000 != 0, p.from(headerSize))
		return true
	}
	return d.transport(&f, d.current, p.from(headerSize))
}

func (d *Decoder) ipv6(p payload) bool {
	b := p.bytes
	if len(b) < 40 {
		return false
	}
	f := flow{src: [16]byte(b[8:]), dst: [16]byte(b[24:]), protocol: uint32(b[6])}
	p = p.from(40)
	if size := be16(b[4:]); size != 0 { // jumbograms and offload leave it zero
		p = p.upTo(size)
	}
	p, ok := skipExtensions(&f, p)
	if !ok || f.protocol != protocolFragment {
		return ok && d.transport(&f, d.current, p)
	}
	if b = p.bytes; len(b) < 8 {
		return false
	}
	f.protocol = uint32(b[0])
	d.fragment(datagramKey{f, be32(b[4:])}, be16(b[2:])&^7, b[3]&1 != 0, p.from(8))
	return true
}

func isExtension(protocol uint32) bool {
	return protocol == protocolHopByHop || protocol == protocolRouting ||
		protocol == protocolDestination || protocol == protocolAuth
}

// skipExtensions steps over IP extension headers, and updates f.protocol.
func skipExtensions(f *flow, p payload) (payload, bool) {
	for isExtension(f.protocol) {
		if len(p.bytes) < 2 {
			return p, false
		}
		size := (int(p.bytes[1]) + 1) * 8
		if f.protocol == protocolAuth {
			size = (int(p.bytes[1]) + 2) * 4
		}
		f.protocol, p = uint32(p.bytes[0]), p.from(size)
	}
	return p, true
}

func (d *Decoder) transport(f *flow, at stamp, p payload) bool {
	p, ok := skipExtensions(f, p)
	if !ok || f.protocol != protocolTCP && f.protocol != protocolUDP {
		return ok
	}
	b := p.bytes
	if len(b) < 8 {
		return false
	}
	f.srcPort, f.dstPort = uint16(be16(b)), uint16(be16(b[2:]))
	if f.protocol == protocolTCP {
		return d.segment(f, at, p)
	}
	if size := be16(b[4:]); size >= 8 {
		p = p.upTo(size)
	}
	p = p.from(8)
	if isReply(p.bytes) && !d.datagrams.busy {
		d.finishFragmentedCall(f, be32(p.bytes))
	}
	if d.recognise(f, p, false) {
		d.decode(f, at, payload{append(d.buffer, p.bytes[:min(len(p.bytes), maxKept)]...), p.size}, 0)
	}
	return true
}
