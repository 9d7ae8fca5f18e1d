package conformance

import (
	"slices"
	"time"
)

// asFragments returns a message as a TCP record, in fragments of at most size bytes.
func asFragments(message raw, size int) (record raw) {
	for ; len(message) > size; message = message[size:] {
		record = append(record, pack(size, message[:size])...)
	}
	return append(record, asRecord(message)...)
}

// answersRecord checks that a GETATTR is answered when frame makes its record.
func answersRecord(frame func(message raw) raw) func(*trial) {
	return func(t *trial) {
		c := t.carrier()
		message := c.getAttr()
		c.write(frame(message))
		c.isDirectory(c.replyTo(message))
	}
}

// removal creates a file, and builds the call that removes it.
func (c carrier) removal(name string) raw {
	dir := c.trial.dir()
	dir.file(name, "")
	return c.message(c.remove, c.handle(dir), name)
}

var _ = register(
	Check{ID: "rpc.record.fragments", Title: "A call may come in several fragments", Source: "RFC 5531 11", Level: Required, only: "tcp",
		run: answersRecord(func(message raw) raw { return asFragments(message, 48) })},
	Check{ID: "rpc.record.bytes", Title: "A fragment may hold a single byte", Source: "RFC 5531 11", Level: Required, only: "tcp",
		run: answersRecord(func(message raw) raw { return asFragments(message, 1) })},
	Check{ID: "rpc.record.empty-last", Title: "The last fragment may be empty", Source: "RFC 5531 11", Level: Required, only: "tcp",
		run: answersRecord(func(message raw) raw { return pack(len(message), message, asRecord(nil)) })},
	Check{ID: "rpc.record.segments", Title: "A record, and its mark, may be split between TCP segments", Source: "RFC 5531 11", Level: Required, only: "tcp", run: func(t *trial) {
		c := t.carrier()
		message := c.getAttr()
		record := asRecord(message)
		for _, piece := range []raw{record[:2], record[2:9], record[9:]} {
			c.write(piece)
			t.sleep(20 * time.Millisecond)
		}
		c.isDirectory(c.replyTo(message))
	}},
	Check{ID: "rpc.record.whole-reply", Title: "A reply is one fragment, as klibc needs", Source: "RFC 5531 11", Level: Expected, only: "tcp", run: func(t *trial) {
		c := t.carrier()
		if r := c.exchange(c.getAttr()); r.fragments != 1 {
			t.fail("the reply came in %d fragments", r.fragments)
		}
	}},
	Check{ID: "rpc.pipeline", Title: "Calls sent without waiting are all answered", Source: "RFC 5531 4", Level: Expected, run: func(t *trial) {
		c := t.carrier()
		var messages []raw
		var records raw
		for range 16 {
			message := c.getAttr()
			messages, records = append(messages, message), append(records, asRecord(message)...)
		}
		if t.transport == "tcp" {
			c.write(records)
		} else {
			for _, message := range messages {
				c.send(message)
			}
		}
		for _, message := range messages {
			c.isDirectory(c.replyTo(message))
		}
	}},
	Check{ID: "rpc.runt", Title: "A datagram too short for a header does not stop the next", Source: "RFC 5531 5", Level: Expected, only: "udp", run: func(t *trial) {
		c := t.carrier()
		c.send(c.message(0)[:6])
		c.call(0).end()
	}},
	Check{ID: "rpc.abandoned", Title: "A connection that stalls in a record does not hold up another", Source: "RFC 5531 11", Level: Expected, only: "tcp", run: func(t *trial) {
		stalled := t.carrier()
		stalled.write(asRecord(stalled.message(0))[:20])
		t.carrier().call(0).end()
	}},

	Check{ID: "rpc.resend.read", Title: "A call that changes nothing is answered each time it is sent", Source: "RFC 5531 5", Level: Expected, run: func(t *trial) {
		c := t.carrier()
		message := c.getAttr()
		c.isDirectory(c.exchange(message))
		c.isDirectory(c.exchange(message))
	}},
	Check{ID: "rpc.resend.replay", Title: "A REMOVE that is sent again gets the same reply", Source: "RFC 1813 4.5", Level: Expected, run: func(t *trial) {
		c := t.carrier()
		message := c.removal("a")
		first := c.exchange(message).accepted().status(0)
		again := c.exchange(message).accepted().status(0)
		again.fixed("result", len(first.data)-first.offset).equals(first.data[first.offset:])
		again.end()
	}},
	Check{ID: "rpc.resend.other-arguments", Title: "An xid used again with other arguments, as after a reboot, is a new call", Source: "RFC 1813 4.5", Level: Expected, run: func(t *trial) {
		c := t.carrier()
		first, second := c.removal("a"), c.removal("b")
		c.exchange(first).accepted().status(0)
		c.exchange(slices.Concat(first[:4], second[4:])).accepted().status(0)
		c.call(c.lookup, c.handle(t.dir()), "b").status(2)
	}},
	Check{ID: "rpc.resend.other-procedure", Title: "An xid used again for another procedure is a new call", Source: "RFC 1813 4.5", Level: Expected, run: func(t *trial) {
		c := t.carrier()
		first := c.removal("a")
		c.exchange(first).accepted().status(0)
		c.isDirectory(c.exchange(slices.Concat(first[:4], c.getAttr()[4:])))
	}},
	Check{ID: "rpc.resend.reconnect", Title: "After a reconnect, the old handle works and a resent call is answered", Source: "RFC 5531 5", Level: Expected, only: "tcp", run: func(t *trial) {
		c := t.carrier()
		message := c.getAttr()
		c.send(message)
		c.conn.Close()
		c.isDirectory(t.carrier().exchange(message))
	}},
)
