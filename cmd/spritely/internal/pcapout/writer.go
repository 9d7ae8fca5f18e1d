// Package pcapout writes pcapng files. A Writer makes up the packets that would
// have carried given messages, and a Recorder does so for what passes through
// sockets, which takes no privilege.
package pcapout

import (
	"fmt"
	"io"
	"net/netip"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/spritely-nfs/spritely/sunrpc"
)

// The most that a UDP datagram can hold.
const (
	maxDatagram4 = 65535 - 20 - 8
	maxDatagram6 = 65535 - 8
)

// Message is a UDP datagram, or the next bytes of one direction of a TCP
// connection. On TCP, Data includes RPC's record marks.
type Message struct {
	Transport sunrpc.Transport
	Src, Dst  netip.AddrPort
	Time      time.Time
	Data      []byte
}

// Writer writes messages as raw IP packets. It is for one goroutine at a time.
type Writer struct {
	out     *pcapgo.NgWriter
	buffer  gopacket.SerializeBuffer
	streams map[flow]*stream // both directions of each open connection
	packets uint32
}

// NewWriter starts a capture on w. Nothing is sure to reach w before Flush.
func NewWriter(w io.Writer) (*Writer, error) {
	out, err := NewPacketWriter(w, pcapgo.NgInterface{
		Name: "sockets", Description: "IP, TCP and UDP headers are synthetic", LinkType: layers.LinkTypeRaw,
	})
	if err != nil {
		return nil, err
	}
	return &Writer{out: out, buffer: gopacket.NewSerializeBuffer(), streams: make(map[flow]*stream)}, nil
}

// NewPacketWriter starts a capture of ready-made packets from one interface.
func NewPacketWriter(w io.Writer, from pcapgo.NgInterface) (*pcapgo.NgWriter, error) {
	return pcapgo.NewNgWriterInterface(w, from, pcapgo.NgWriterOptions{SectionInfo: pcapgo.NgSectionInfo{Application: "spritely"}})
}

// Write writes a message. On TCP, if no connection is open between its
// addresses, its sender opens one, which is remembered until Disconnect.
func (w *Writer) Write(m Message) error {
	f, err := newFlow(m.Src, m.Dst)
	if err != nil {
		return err
	}
	if m.Transport == sunrpc.TCP {
		return w.writeStream(f, m.Time, m.Data)
	}
	if len(m.Data) > maxDatagram6 || len(m.Data) > maxDatagram4 && f.src.Addr().Is4() {
		return fmt.Errorf("%d bytes do not fit in a UDP datagram", len(m.Data))
	}
	udp := &layers.UDP{SrcPort: layers.UDPPort(f.src.Port()), DstPort: layers.UDPPort(f.dst.Port())}
	return w.writePacket(f, m.Time, layers.IPProtocolUDP, udp, m.Data)
}

// Flush passes on all that has been written.
func (w *Writer) Flush() error { return w.out.Flush() }

// flow is one direction between two sockets.
type flow struct{ src, dst netip.AddrPort }

func (f flow) reverse() flow { return flow{f.dst, f.src} }

// newFlow gives addresses the form that they have on the wire.
func newFlow(src, dst netip.AddrPort) (flow, error) {
	from, to := src.Addr().Unmap().WithZone(""), dst.Addr().Unmap().WithZone("")
	if !from.IsValid() || from.BitLen() != to.BitLen() {
		return flow{}, fmt.Errorf("no packet can go from %v to %v", src, dst)
	}
	return flow{netip.AddrPortFrom(from, src.Port()), netip.AddrPortFrom(to, dst.Port())}, nil
}

type transportHeader interface {
	gopacket.SerializableLayer
	SetNetworkLayerForChecksum(gopacket.NetworkLayer) error
}

func (w *Writer) writePacket(f flow, at time.Time, protocol layers.IPProtocol, header transportHeader, data []byte) error {
	const hops = 64
	var ip interface {
		gopacket.SerializableLayer
		gopacket.NetworkLayer
	}
	w.packets++
	if src, dst := f.src.Addr().AsSlice(), f.dst.Addr().AsSlice(); f.src.Addr().Is4() {
		ip = &layers.IPv4{Version: 4, Id: uint16(w.packets), TTL: hops, Protocol: protocol, SrcIP: src, DstIP: dst}
	} else {
		ip = &layers.IPv6{Version: 6, HopLimit: hops, NextHeader: protocol, SrcIP: src, DstIP: dst}
	}
	if err := header.SetNetworkLayerForChecksum(ip); err != nil {
		return err
	}
	options := gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}
	if err := gopacket.SerializeLayers(w.buffer, options, ip, header, gopacket.Payload(data)); err != nil {
		return err
	}
	packet := w.buffer.Bytes()
	return w.out.WritePacket(gopacket.CaptureInfo{Timestamp: at, CaptureLength: len(packet), Length: len(packet)}, packet)
}
