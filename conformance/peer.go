package conformance

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"slices"
	"time"

	"github.com/spritely-nfs/spritely/sunrpc"
)

const (
	maxMessageSize = 4 << 20
	maxFragments   = 1 << 16
	maxUnclaimed   = 1000 // messages that came while another was awaited
)

// service is a version of an RPC program.
type service struct{ program, version uint32 }

// The services.
var (
	portmap2 = service{100000, 2}
	mount1   = service{100005, 1}
	mount3   = service{100005, 3}
	nfs2     = service{100003, 2}
	nfs3     = service{100003, 3}
	nqnfs1   = service{300105, 1}

	extension1 = service{0x20535052, 1}
)

// peer is a socket to the server. A check may change service, credential and timeout as it goes.
type peer struct {
	trial *trial
	conn  net.Conn
	service
	credential raw
	timeout    time.Duration
	xid        uint32

	stream    []byte // received on TCP, and not yet a whole record
	unclaimed []*reply
	lastSent  raw
}

// dial opens a new socket for a service, or skips the check if that is not served.
func (t *trial) dial(s service) *peer {
	address, err := t.addressOf(t.ctx, s, t.transport)
	if err != nil {
		t.skip("%v", err)
	}
	return t.dialAt(s, address)
}

func (t *trial) dialAt(s service, address string) *peer {
	conn, err := t.connect(t.ctx, t.transport, address)
	if err != nil {
		t.fail("cannot connect: %v", err)
	}
	t.sockets = append(t.sockets, conn)
	return &peer{
		trial: t, conn: conn, service: s, credential: authSys(*t.options.Credential),
		timeout: t.options.Timeout, xid: rand.Uint32(),
	}
}

// call sends a call, and returns its reply after a header that says it has a result.
func (p *peer) call(procedure int, args ...any) *reply {
	return p.exchange(p.message(procedure, args...)).accepted()
}

// message builds a call with a new xid.
func (p *peer) message(procedure int, args ...any) raw {
	return pack(p.newXID(), 0, 2, p.program, p.version, procedure, p.credential, authNone, args)
}

func (p *peer) newXID() uint32 {
	p.xid++
	return p.xid
}

// exchange sends a message and returns its reply, unread. On UDP it resends twice.
func (p *peer) exchange(message raw) *reply {
	attempts := 1
	// On TCP too, a server may drop the repeat of a call that it has only just answered.
	if p.trial.transport == "udp" || slices.Equal(message, p.lastSent) {
		attempts = 3
	}
	for range attempts {
		p.send(message)
		if r := p.replyWithin(message, p.timeout/time.Duration(attempts)); r != nil {
			return r
		}
	}
	return p.missing(message, "a reply")
}

// replyTo waits for the reply to a message that has been sent.
func (p *peer) replyTo(message raw) *reply {
	if r := p.replyWithin(message, p.timeout); r != nil {
		return r
	}
	return p.missing(message, "a reply")
}

func (p *peer) missing(sent raw, what string) *reply {
	r := &reply{trial: p.trial, sent: sent}
	if len(p.unclaimed) > 0 {
		r.data = p.unclaimed[len(p.unclaimed)-1].data
		r.mismatch("xid and type", 0, what, "only some other message")
	}
	r.mismatch("message", -1, what, "nothing")
	return nil
}

// replyWithin is replyTo, but returns nil if none comes in time or the connection ends.
func (p *peer) replyWithin(message raw, limit time.Duration) *reply {
	r := p.await(limit, func(data []byte) bool { return !isCall(data) && string(data[:4]) == string(message[:4]) })
	if r != nil {
		r.sent, r.offset = message, 4
	}
	return r
}

// callWithin returns the next call that the server makes, unread, or nil.
func (p *peer) callWithin(limit time.Duration) *reply { return p.await(limit, isCall) }

func isCall(data []byte) bool { return binary.BigEndian.Uint32(data[4:]) == 0 }

func (p *peer) await(limit time.Duration, wanted func([]byte) bool) *reply {
	for deadline := time.Now().Add(limit); ; {
		if i := slices.IndexFunc(p.unclaimed, func(r *reply) bool { return wanted(r.data) }); i >= 0 {
			r := p.unclaimed[i]
			p.unclaimed = slices.Delete(p.unclaimed, i, i+1)
			return r
		}
		r := p.receive(deadline)
		switch {
		case r == nil:
			return nil
		case len(r.data) < 8:
			r.mismatch("header", 0, "an xid and a message type", fmt.Sprintf("%d bytes", len(r.data)))
		case len(p.unclaimed) == maxUnclaimed:
			p.trial.fail("the server sent over %d messages that nothing asked for", maxUnclaimed)
		}
		p.unclaimed = append(p.unclaimed, r)
	}
}

// send sends a message: a datagram, or a record of one fragment.
func (p *peer) send(message raw) {
	if p.lastSent = message; p.trial.transport == "tcp" {
		message = asRecord(message)
	}
	p.write(message)
}

// write sends bytes as they are. A server may hang up on what a check sends, so a
// failure shows only as a missing reply.
func (p *peer) write(data raw) {
	t := p.trial
	if t.sent++; t.sent > MaxMessages {
		t.fail("the check would need over %d messages", MaxMessages)
	}
	p.log(data, p.conn.LocalAddr(), p.conn.RemoteAddr())
	_ = p.conn.SetWriteDeadline(time.Now().Add(p.timeout))
	_, _ = p.conn.Write(data)
}

// receive returns the next message, or nil at the deadline or the end of the connection.
func (p *peer) receive(deadline time.Time) *reply {
	t, buffer := p.trial, p.trial.buffer[:]
	for t.ctx.Err() == nil {
		if r := p.takeRecord(); r != nil {
			return r
		}
		// A second at a time, so that an interruption is noticed.
		_ = p.conn.SetReadDeadline(time.Now().Add(min(time.Until(deadline), time.Second)))
		n, err := p.conn.Read(buffer)
		if n > 0 {
			t.heard = true
			data := slices.Clone(buffer[:n])
			if p.log(data, p.conn.RemoteAddr(), p.conn.LocalAddr()); t.transport == "udp" {
				return &reply{trial: t, sent: p.lastSent, data: data}
			}
			if p.stream = append(p.stream, data...); len(p.stream) > maxMessageSize+4*maxFragments {
				t.fail("the server sent a record of over %d bytes", maxMessageSize)
			}
		} else if !time.Now().Before(deadline) || err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
			if len(p.stream) > 0 && errors.Is(err, io.EOF) {
				t.fail("the connection ended in the middle of a record")
			}
			break
		}
	}
	return nil
}

// takeRecord takes a whole record off the front of the stream, if there is one.
func (p *peer) takeRecord() *reply {
	r := &reply{trial: p.trial, sent: p.lastSent}
	for rest := p.stream; len(rest) >= 4; {
		mark := binary.BigEndian.Uint32(rest)
		length := int(mark &^ (1 << 31))
		if length > len(rest)-4 {
			break
		}
		r.data, rest = append(r.data, rest[4:4+length]...), rest[4+length:]
		if r.fragments++; mark>>31 == 1 {
			p.stream = rest
			return r
		}
	}
	return nil
}

func (p *peer) log(data []byte, from, to net.Addr) {
	const maxLogged = 8 * MaxMessages
	t, transport := p.trial, sunrpc.TCP
	if t.transport == "udp" {
		transport = sunrpc.UDP
	}
	source, _ := netip.ParseAddrPort(from.String()) // they stay zero if the socket is not IP
	destination, _ := netip.ParseAddrPort(to.String())
	if len(t.messages) < maxLogged {
		t.messages = append(t.messages, Message{time.Now(), transport, source, destination, data})
	}
}
