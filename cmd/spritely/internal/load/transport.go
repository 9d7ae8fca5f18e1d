package load

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"os"
	"time"

	"golang.org/x/net/ipv4"
)

const (
	lastFragment = 1 << 31
	overhead     = 2048 // the most in a message besides its data
	resendAfter  = 250 * time.Millisecond
	batchSize    = 64
)

var errSilent = fmt.Errorf("a call had no reply in %v", replyTimeout)

// checkPatience fails if any call has waited too long, even while others are answered.
func (s *stream) checkPatience() error {
	for i := range s.slots {
		if c := &s.slots[i]; c.busy && s.now-c.sent > replyTimeout {
			return errSilent
		}
	}
	return nil
}

// tcpLoop sends all the calls that are ready in one write, and then reads all it can.
type tcpLoop struct {
	*stream
	conn        net.Conn
	in, out     []byte
	joined      []byte // the fragments so far of a record that has several
	first, last int    // the part of in that is yet to be taken
}

func newTCP(s *stream, conn net.Conn) *tcpLoop {
	return &tcpLoop{stream: s, conn: conn, in: make([]byte, max(256<<10, s.payload()+2*overhead))}
}

func (l *tcpLoop) run() error {
	for renewAt := time.Duration(0); l.busy > 0; {
		if l.now >= renewAt {
			renewAt = l.now + time.Second
			if err := errors.Join(l.checkPatience(), l.conn.SetDeadline(time.Now().Add(replyTimeout))); err != nil {
				return err
			}
		}
		err := l.send()
		if err == nil {
			err = l.read()
		}
		if errors.Is(err, os.ErrDeadlineExceeded) {
			return errSilent
		} else if err != nil {
			return err
		}
	}
	return nil
}

func (l *tcpLoop) send() error {
	if len(l.ready) == 0 {
		return nil
	}
	l.tick()
	l.out = l.out[:0]
	for _, c := range l.ready {
		mark := len(l.out)
		l.out, c.sent = l.appendCall(words(l.out, 0), c), l.now
		binary.BigEndian.PutUint32(l.out[mark:], lastFragment|uint32(len(l.out)-mark-4))
	}
	l.ready = l.ready[:0]
	_, err := l.conn.Write(l.out)
	return err
}

func (l *tcpLoop) read() error {
	if l.first > 0 {
		l.first, l.last = 0, copy(l.in, l.in[l.first:l.last])
	}
	n, err := l.conn.Read(l.in[l.last:])
	if err != nil {
		return fmt.Errorf("the connection ended: %w", err)
	}
	l.tick()
	for l.last += n; l.last-l.first >= 4; {
		mark := binary.BigEndian.Uint32(l.in[l.first:])
		size := int(mark &^ lastFragment)
		if size > l.payload()+overhead-len(l.joined) {
			return errors.New("wrong reply: it is longer than the call allows")
		}
		if l.last-l.first < 4+size {
			break
		}
		record := l.in[l.first+4:][:size]
		l.first += 4 + size
		if mark < lastFragment || len(l.joined) > 0 {
			if l.joined = append(l.joined, record...); mark < lastFragment {
				continue
			}
			record, l.joined = l.joined, l.joined[:0]
		}
		if err := l.receive(record); err != nil {
			return err
		}
	}
	return nil
}

// udpLoop uses sendmmsg and recvmmsg where the system has them.
type udpLoop struct {
	*stream
	conn    *ipv4.PacketConn // its batches work on IPv6 too
	in, out []ipv4.Message
}

// connected looks like TCP to x/net, by having SetLinger. That stops it from allocating
// the sender's address for each datagram, which a connected socket has no use for.
type connected struct{ *net.UDPConn }

func (connected) SetLinger(int) error { return errors.ErrUnsupported }

func newUDP(s *stream, conn net.Conn) *udpLoop {
	udp := conn.(*net.UDPConn)
	_ = udp.SetReadBuffer(4 << 20) // a smaller one only costs resends
	l := &udpLoop{stream: s, conn: ipv4.NewPacketConn(connected{udp}), out: make([]ipv4.Message, s.Outstanding)}
	for i := range l.out {
		l.out[i].Buffers = make([][]byte, 1)
	}
	for range min(s.Outstanding, batchSize) {
		l.in = append(l.in, ipv4.Message{Buffers: [][]byte{make([]byte, s.payload()+overhead)}})
	}
	return l
}

func (l *udpLoop) run() error {
	for reviewAt := time.Duration(0); l.busy > 0; {
		if err := l.send(); err != nil {
			return err
		}
		if l.now >= reviewAt {
			reviewAt = l.now + resendAfter
			if err := errors.Join(l.resend(), l.conn.SetReadDeadline(l.start.Add(reviewAt))); err != nil {
				return err
			}
		}
		n, err := l.conn.ReadBatch(l.in, 0)
		if l.tick(); errors.Is(err, os.ErrDeadlineExceeded) {
			continue
		} else if err != nil {
			return err
		}
		for i := range n {
			if err := l.receive(l.in[i].Buffers[0][:l.in[i].N]); err != nil {
				return err
			}
		}
	}
	return nil
}

func (l *udpLoop) resend() error {
	for i := range l.slots {
		if c := &l.slots[i]; c.busy && l.now-c.sent >= resendAfter {
			c.resent = true
			l.resends++
			l.ready = append(l.ready, c)
		}
	}
	return errors.Join(l.checkPatience(), l.send())
}

func (l *udpLoop) send() error {
	l.tick()
	batch := l.out[:len(l.ready)]
	for i, c := range l.ready {
		if batch[i].Buffers[0] = l.appendCall(batch[i].Buffers[0][:0], c); !c.resent {
			c.sent = l.now
		}
	}
	for l.ready = l.ready[:0]; len(batch) > 0; {
		n, err := l.conn.WriteBatch(batch, 0)
		if err != nil {
			return err
		}
		batch = batch[n:]
	}
	return nil
}
