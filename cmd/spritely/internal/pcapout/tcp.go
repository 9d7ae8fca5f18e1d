package pcapout

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"github.com/gopacket/gopacket/layers"
)

const (
	maxSegment = 16 << 10
	window     = 65535
)

// stream is one direction of a TCP connection.
type stream struct {
	next  uint32 // the sequence number of the next byte
	acked uint32 // the last that the other side has acknowledged
	ended bool
}

// Connect writes the handshake of a new TCP connection.
func (w *Writer) Connect(client, server netip.AddrPort, at time.Time) error {
	f, err := newFlow(client, server)
	if err != nil {
		return err
	}
	// With the first number of an earlier connection, a SYN would pass for a retransmission.
	const spread = 2654435761
	w.streams[f] = &stream{next: (w.packets + 1) * spread}
	w.streams[f.reverse()] = &stream{next: (w.packets + 2) * spread}
	mss := []layers.TCPOption{{OptionType: layers.TCPOptionKindMSS, OptionData: binary.BigEndian.AppendUint16(nil, maxSegment)}}
	if err := w.writeSegment(f, at, layers.TCP{SYN: true, Options: mss}, nil); err != nil {
		return err
	}
	if err := w.writeSegment(f.reverse(), at, layers.TCP{SYN: true, ACK: true, Options: mss}, nil); err != nil {
		return err
	}
	return w.acknowledge(f.reverse(), at)
}

// Disconnect writes that src will send no more on its connection to dst, if it
// still could. The connection is forgotten once both sides have done so.
func (w *Writer) Disconnect(src, dst netip.AddrPort, at time.Time) error {
	f, err := newFlow(src, dst)
	s := w.streams[f]
	if s == nil || s.ended {
		return err
	}
	s.ended = true
	if err := w.writeSegment(f, at, layers.TCP{FIN: true, ACK: true}, nil); err != nil {
		return err
	}
	err = w.acknowledge(f, at)
	if w.streams[f.reverse()].ended {
		delete(w.streams, f)
		delete(w.streams, f.reverse())
	}
	return err
}

func (w *Writer) writeStream(f flow, at time.Time, data []byte) error {
	if s := w.streams[f]; s == nil || s.ended {
		if err := w.Connect(f.src, f.dst, at); err != nil {
			return err
		}
	}
	s, left := w.streams[f], len(data)
	for segment := range slices.Chunk(data, maxSegment) {
		if s.next-s.acked+uint32(len(segment)) >= window {
			if err := w.acknowledge(f, at); err != nil {
				return err
			}
		}
		left -= len(segment)
		if err := w.writeSegment(f, at, layers.TCP{ACK: true, PSH: left == 0}, segment); err != nil {
			return err
		}
	}
	return nil
}

// acknowledge has the receiver of f confirm all that was sent.
func (w *Writer) acknowledge(f flow, at time.Time) error {
	return w.writeSegment(f.reverse(), at, layers.TCP{ACK: true}, nil)
}

// writeSegment completes a header that has only its flags and options.
func (w *Writer) writeSegment(f flow, at time.Time, header layers.TCP, data []byte) error {
	out, in := w.streams[f], w.streams[f.reverse()]
	header.SrcPort, header.DstPort = layers.TCPPort(f.src.Port()), layers.TCPPort(f.dst.Port())
	header.Seq, header.Window = out.next, window
	if header.ACK {
		header.Ack, in.acked = in.next, in.next
	}
	out.next += uint32(len(data))
	if header.SYN || header.FIN {
		out.next++
	}
	return w.writePacket(f, at, layers.IPProtocolTCP, &header, data)
}
