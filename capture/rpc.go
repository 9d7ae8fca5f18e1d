package capture

import (
	"errors"
	"hash/maphash"

	"github.com/spritely-nfs/spritely/mount"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/xdr"
)

// fingerprintStart is how much of two copies of a call is compared if one is cut.
const fingerprintStart = 256

// decode reports a message that has been recognised, and that lies in d.buffer.
func (d *Decoder) decode(f *flow, at stamp, message payload, marks Marks) {
	if message.cut() {
		marks |= CutShort
	}
	d.xdr.Reset(message.bytes)
	d.xdr.BorrowStrings()
	if isReply(message.bytes) {
		d.decodeReply(f, at, message.size, marks)
	} else {
		d.decodeCall(f, at, message.size, marks)
	}
}

func (d *Decoder) begin(kind Kind, f *flow, at stamp, xid uint32, size int, marks Marks) *Message {
	m := &d.message
	*m = Message{Kind: kind, Marks: marks, Frame: at.frame, Time: at.time, Size: size, XID: xid}
	f.describe(m)
	return m
}

func (d *Decoder) decodeCall(f *flow, at stamp, size int, marks Marks) {
	var header sunrpc.CallHeader
	hasNumbers := len(d.xdr.Rest()) >= callStartSize
	header.DecodeXDR(&d.xdr)
	args := d.xdr.Rest()
	contents := fingerprint{program: header.Program, version: header.Version, number: header.Procedure}
	contents.start = maphash.Bytes(d.seed, args[:min(len(args), fingerprintStart)])
	if marks&CutShort == 0 && len(args) >= fingerprintStart {
		contents.whole = maphash.Bytes(d.seed, args)
	}

	t := &d.calls
	d.makeRoomForCall()
	key, earlier, _ := t.find(*f, header.XID)
	if earlier != nil && !earlier.value.matches(contents) {
		d.forget(earlier)
		earlier = nil
	}
	n := t.spares.get()
	c := &n.value
	c.fingerprint, c.key, c.server, c.first, c.seen, c.size = contents, key, f.dst, at, d.now, size
	c.wrapped = wrapsBody(header.Credential)
	c.procedure, c.name = findProcedure(c.program, c.version, c.number)
	if !hasNumbers || header.RPCVersion != sunrpc.RPCVersion {
		c.procedure = nil
	}

	m := d.begin(Call, f, at, header.XID, size, marks)
	m.Credential = header.Credential
	d.decodeBody(m, c)
	d.locate(c, m.Body)
	d.decodeCredential(m)
	if earlier != nil {
		m.Marks |= Retransmission
		earlier.value.seen = d.now
		t.queueOf(&earlier.value).touch(earlier)
		c = &earlier.value // whose paths are from before it took effect
	}
	unfinished := d.ending && marks&CutShort != 0 && earlier == nil
	if unfinished {
		m.Kind = Unanswered
	}
	c.describe(m)
	d.handle(m)
	if earlier != nil || unfinished || c.procedure != nil && c.procedure.OneWay {
		t.spares.put(n)
		return
	}
	t.byKey[key] = n
	t.pending.push(n)
	t.bytes += c.bytes()
}

// wrapsBody reports whether a credential is RPCSEC_GSS (RFC 2203) for anything
// but plain data.
func wrapsBody(credential sunrpc.Auth) bool {
	const procedureData, serviceNone = 0, 1
	b := credential.Body
	return credential.Flavor == flavorGSS && (len(b) < 16 || be32(b[4:]) != procedureData || be32(b[12:]) != serviceNone)
}

func (d *Decoder) decodeCredential(m *Message) {
	if m.Credential.Flavor != sunrpc.FlavorSys || len(m.Credential.Body) == 0 {
		return
	}
	d.xdr.Reset(m.Credential.Body)
	d.xdr.BorrowStrings()
	if d.sys.DecodeXDR(&d.xdr); d.xdr.Err() == nil {
		m.Sys = &d.sys
	} else {
		m.Marks |= Malformed
	}
}

func (d *Decoder) decodeReply(f *flow, at stamp, size int, marks Marks) {
	var header sunrpc.ReplyHeader
	header.DecodeXDR(&d.xdr)
	m := d.begin(Reply, f, at, header.XID, size, marks)
	if d.xdr.Err() == nil {
		m.Err = header.Err
	}
	n := d.callOf(f, header.XID)
	if n == nil {
		m.Marks |= NoCall
		d.noteFailure(m)
		d.handle(m)
		return
	}
	t, c := &d.calls, &n.value
	c.describe(m)
	m.CallFrame, m.Latency = c.first.frame, at.time.Sub(c.first.time)
	if m.Err == nil {
		d.decodeBody(m, c)
	}
	if result, ok := m.Body.(interface{ Err() error }); ok {
		m.Err = result.Err()
	}
	if c.answered {
		m.Marks |= RepeatedReply
	} else if m.Err == nil && m.Marks&Malformed == 0 {
		d.learn(c, m.Body)
	}
	t.queueOf(c).remove(n)
	c.answered, c.seen = true, d.now
	t.answered.push(n)
	d.handle(m)
}

// decodeBody decodes what follows the header of m.
func (d *Decoder) decodeBody(m *Message, c *call) {
	size := len(d.xdr.Rest())
	if c.procedure != nil && !c.wrapped && d.xdr.Err() == nil && (size >= 4 || m.Marks&CutShort == 0) {
		m.Body = d.body(c.procedure, m.Kind, size)
		m.Body.DecodeXDR(&d.xdr)
	}
	d.noteFailure(m)
}

func (d *Decoder) noteFailure(m *Message) {
	if err := d.xdr.Err(); err != nil && (m.Marks&CutShort == 0 || !errors.Is(err, xdr.ErrTruncated)) {
		m.Marks |= Malformed
	}
}

// body returns a value to decode size bytes into. Values are reused, except those
// that could come to hold much: large ones, and MOUNT's lists of lists.
func (d *Decoder) body(procedure *sunrpc.Procedure, kind Kind, size int) xdr.Value {
	create := procedure.NewArgs
	if kind == Reply {
		create = procedure.NewResult
	}
	if size > maxReused || procedure.Program.Number == mount.ProgramNumber {
		return create()
	}
	pair := d.bodies[procedure]
	if pair == nil {
		pair = new([2]xdr.Value)
		d.bodies[procedure] = pair
	}
	if pair[kind] == nil {
		pair[kind] = create()
	}
	return pair[kind]
}
