package capture

import (
	"time"

	"github.com/spritely-nfs/spritely/nfsv3"
	"github.com/spritely-nfs/spritely/sunrpc"
)

type callKey struct {
	flow flow
	xid  uint32
}

// fingerprint tells a retransmission from another call with the same xid.
type fingerprint struct {
	program, version, number uint32
	start, whole             uint64 // hashes of the arguments; whole is 0 if they were cut
}

func (a fingerprint) matches(b fingerprint) bool {
	if a.whole == 0 || b.whole == 0 {
		a.whole, b.whole = 0, 0
	}
	return a == b
}

// call is what is remembered of a call, for its reply.
type call struct {
	fingerprint
	key       callKey
	server    [16]byte
	first     stamp
	seen      time.Time
	size      int
	procedure *sunrpc.Procedure
	name      string // of the program
	answered  bool
	wrapped   bool // by RPCSEC_GSS
	handleLen uint8
	handle    [nfsv3.MaxHandle]byte
	from, to  place
}

func (c *call) bytes() int { return len(c.from.path) + len(c.to.path) }

// describe fills in what a call shares with its reply.
func (c *call) describe(m *Message) {
	m.Program, m.Version, m.Number = c.program, c.version, c.number
	m.ProgramName, m.Procedure = c.name, c.procedure
	m.Path, m.NewPath = c.from.path, c.to.path
	if c.handleLen > 0 {
		m.Handle = c.handle[:c.handleLen]
	}
}

type callTable struct {
	byKey             map[callKey]*node[call]
	pending, answered queue[call]
	spares            spares[call]
	bytes             int
}

func (t *callTable) queueOf(c *call) *queue[call] {
	if c.answered {
		return &t.answered
	}
	return &t.pending
}

// find returns the key of the call with that flow and xid, and the call if any.
//
// A UDP reply may come from another address than was called, so the key leaves
// the server out, unless the same xid went to several. If the server is not one
// that was called, other is the call to the first.
func (t *callTable) find(f flow, xid uint32) (key callKey, found, other *node[call]) {
	exact := callKey{f, xid}
	if f.protocol != protocolUDP {
		return exact, t.byKey[exact], nil
	}
	loose := exact
	loose.flow.dst = [16]byte{}
	other = t.byKey[loose]
	if other != nil && other.value.server == f.dst {
		return loose, other, nil
	}
	if found = t.byKey[exact]; found != nil || other != nil {
		return exact, found, other
	}
	return loose, nil, nil
}

// callOf returns the call that a reply on f answers, or nil.
func (d *Decoder) callOf(f *flow, xid uint32) *node[call] {
	_, found, other := d.calls.find(f.reversed(), xid)
	if found != nil {
		return found
	}
	return other
}

// makeRoomForCall keeps the table within its limits.
func (d *Decoder) makeRoomForCall() {
	t := &d.calls
	for t.answered.len > maxAnsweredCalls || t.answered.len > 0 && t.bytes > maxCallBytes {
		d.forget(t.answered.oldest)
	}
	for t.pending.len >= maxPendingCalls || t.bytes > maxCallBytes {
		d.counters.Overflows++
		d.forget(t.pending.oldest)
	}
}

// forget drops a call, and reports it if it had no reply. It overwrites d.message.
func (d *Decoder) forget(n *node[call]) {
	t, c := &d.calls, &n.value
	if !c.answered {
		m := &d.message
		*m = Message{Kind: Unanswered, Frame: c.first.frame, Time: c.first.time, Size: c.size, XID: c.key.xid}
		f := c.key.flow
		f.dst = c.server
		f.describe(m)
		c.describe(m)
		d.handle(m)
	}
	t.bytes -= c.bytes()
	delete(t.byKey, c.key)
	t.queueOf(c).remove(n)
	t.spares.put(n)
}

func (d *Decoder) expireCalls(over overdue) {
	for _, q := range [...]*queue[call]{&d.calls.pending, &d.calls.answered} {
		for q.len > 0 && over(q.oldest.value.seen, callTimeout) {
			d.forget(q.oldest)
		}
	}
}
