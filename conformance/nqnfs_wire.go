package conformance

import (
	"crypto/rand"
	"encoding/binary"
	"slices"
	"time"
)

const (
	paperNQ = "Macklem, Not Quite NFS (1994)"
	bsdNQ   = "4.4BSD-Lite, sys/nfs"
)

// The procedures that NQNFS adds. The others have the numbers of NFS version 2.
const (
	procReaddirlookNQ = 18 + iota
	procGetleaseNQ
	procVacatedNQ
	procEvictedNQ
	procAccessNQ
)

// The types of lease.
const (
	noLeaseNQ = iota
	readLeaseNQ
	writeLeaseNQ
)

const (
	termNQ      = 30 // seconds
	maxTermNQ   = 60
	maxDataNQ   = 32768
	unsetSizeNQ = ^uint64(0)
)

// fattrNQ is the attributes of a file, in 92 bytes.
type fattrNQ struct {
	kind, mode, nlink, uid, gid, size, blocksize, rdev, bytes, fsid, fileid field
	atime, mtime, ctime                                                     timeNQ
	flags, generation, rev                                                  field
}

type timeNQ struct{ seconds, nanoseconds field }

func attrNQ(r *reply) fattrNQ {
	readTime := func(name string) timeNQ {
		return timeNQ{r.word(name + ".seconds"), r.word(name + ".nanoseconds").atMost(999_999_999)}
	}
	return fattrNQ{
		r.word("type"), r.word("mode"), r.word("nlink"), r.word("uid"), r.word("gid"), r.hyper("size"),
		r.word("blocksize"), r.word("rdev"), r.hyper("bytes"), r.word("fsid"), r.word("fileid"),
		readTime("atime"), readTime("mtime"), readTime("ctime"), r.word("flags"), r.word("generation"), r.hyper("rev"),
	}
}

// lastAttrNQ reads attributes that end a reply.
func lastAttrNQ(r *reply) fattrNQ {
	a := attrNQ(r)
	r.end()
	return a
}

// changedNQ reads the result of SETATTR or WRITE, which ends with a revision of its own.
func changedNQ(r *reply) (fattrNQ, field) {
	a, rev := attrNQ(r), r.hyper("trailing rev")
	r.end()
	return a, rev
}

// sattrNQ sets a mode and a size, either of which may be all ones.
func sattrNQ(mode uint32, size uint64) raw { return pack(mode, -1, -1, size, -1, -1, -1, -1, -1, -1) }

type leaseNQ struct{ cachable, duration, rev field }

// grantNQ reads a lease that has no type word.
func grantNQ(r *reply) leaseNQ {
	return leaseNQ{r.flag("cachable"), r.word("lease duration"), r.hyper("lease rev")}
}

// leaseResultNQ reads the answer to a request for a lease, whose type it must echo.
func leaseResultNQ(r *reply, kind int) leaseNQ {
	if r.word("lease type").is(uint64(kind)); kind == noLeaseNQ {
		return leaseNQ{}
	}
	return grantNQ(r)
}

// granted ends the check unless the lease allows caching, for no longer than termNQ.
func (l leaseNQ) granted() leaseNQ {
	if t := l.cachable.reply.trial; l.cachable.value == 0 {
		// A server need not let anyone cache, but one that does must do so here too.
		fresh := t.dir().file("never-leased", "").v2()
		if dialNQ(t, fresh).getlease(fresh, readLeaseNQ, termNQ).cachable.value == 0 {
			t.skip("the server lets no client cache: even a new file's read lease is not cachable")
		}
	}
	l.cachable.is(1)
	l.duration.atLeast(1).atMost(termNQ)
	return l
}

// holderNQ opens a socket as a client of its own, which its stamp and machine name
// tell from all others.
func holderNQ(t *trial, s service) *peer {
	p, who := t.dial(s), *t.options.Credential
	who.Stamp, who.Machine = p.xid, "conform-"+rand.Text()[:10]
	p.credential = authSys(who)
	return p
}

// momentNQ is how long a check listens for a message that should not come.
func momentNQ(p *peer) time.Duration { return p.timeout / 50 }

// heldBackNQ ends the check if a call that has been sent is answered already.
func heldBackNQ(p *peer, message raw, until string) {
	if r := p.replyWithin(message, momentNQ(p)); r != nil {
		r.mismatch("message", 0, "no reply until "+until, "a reply")
	}
}

// serverCallNQ waits for a call from the server, and reads up to its credential.
func serverCallNQ(p *peer, name string, procedure uint64) (r *reply, xid uint32) {
	if r = p.callWithin(p.timeout); r == nil {
		(&reply{trial: p.trial, sent: p.lastSent}).mismatch("message", -1, name, "nothing")
	}
	xid = r.word("xid").uint32()
	r.word("message type")
	r.word("RPC version").is(2)
	r.word("program").is(uint64(p.program))
	r.word("version").is(uint64(p.version))
	r.word("procedure").is(procedure)
	return r, xid
}

func skipAuthNQ(r *reply) {
	for _, part := range []string{"credential", "verifier"} {
		r.word(part + " flavor")
		r.opaque(part, 400)
	}
}

// undisturbedNQ ends the check if the server has called the client, other than with one of those xids.
func undisturbedNQ(p *peer, repeats ...uint32) {
	p.call(procNull2) // what was sent earlier arrives before this reply
	for r := p.callWithin(0); r != nil; r = p.callWithin(0) {
		if !slices.Contains(repeats, binary.BigEndian.Uint32(r.data)) {
			r.mismatch("message type", 4, "no call from the server", "a call")
		}
	}
}

// clientNQ is one holder of leases.
type clientNQ struct{ *peer }

// dialNQ returns a new client, which vacates those files when the check ends. A check
// sets its files up before it takes a lease, or setting up would have to evict it.
func dialNQ(t *trial, mayLease ...raw) clientNQ {
	c := clientNQ{holderNQ(t, nqnfs1)}
	t.cleanup(func() {
		for _, file := range mayLease {
			c.vacate(file)
		}
		c.call(procNull2)
	})
	return c
}

// oneFileNQ returns a file that holds "contents", and a client.
func oneFileNQ(t *trial) (raw, clientNQ) {
	file := t.dir().file("file", "contents").v2()
	return file, dialNQ(t, file)
}

// asking makes a call that asks for a lease and must succeed, and reads up to its own results.
func (c clientNQ) asking(kind, procedure int, args ...any) (*reply, leaseNQ) {
	request := pack(kind)
	if kind != noLeaseNQ {
		request = pack(kind, termNQ)
	}
	r := c.call(procedure, request, args).status(ok2)
	return r, leaseResultNQ(r, kind)
}

// do is asking, for no lease.
func (c clientNQ) do(procedure int, args ...any) *reply {
	r, _ := c.asking(noLeaseNQ, procedure, args...)
	return r
}

// succeeded waits for the reply to a call that was sent asking for no lease.
func (c clientNQ) succeeded(message raw) *reply {
	r := c.replyTo(message).accepted().status(ok2)
	leaseResultNQ(r, noLeaseNQ)
	return r
}

// start sends a call that asks for no lease, and does not wait.
func (c clientNQ) start(procedure int, args ...any) raw {
	message := c.message(procedure, noLeaseNQ, args)
	c.send(message)
	return message
}

func (c clientNQ) getattr(file raw) fattrNQ { return lastAttrNQ(c.do(procGetattr2, file)) }

func (c clientNQ) store(file raw, offset uint64, data string) fattrNQ {
	a, _ := changedNQ(c.do(procWrite2, file, offset, false, data))
	return a
}

func dataNQ(r *reply) field {
	attrNQ(r)
	data := r.opaque("data", maxDataNQ)
	r.end()
	return data
}

func (c clientNQ) contents(file raw, offset uint64) field {
	return dataNQ(c.do(procRead2, file, offset, maxDataNQ))
}

func (c clientNQ) getlease(file raw, kind, seconds int) leaseNQ {
	r := c.do(procGetleaseNQ, file, kind, seconds)
	lease := grantNQ(r)
	lease.rev.is(lastAttrNQ(r).rev.value)
	return lease
}

func (c clientNQ) hold(file raw, kind int) leaseNQ { return c.getlease(file, kind, termNQ).granted() }

func (c clientNQ) vacate(file raw) raw { return c.start(procVacatedNQ, file) }

// evicted waits for EVICTED, whose only argument is the handle.
func (c clientNQ) evicted(file raw) {
	r, _ := serverCallNQ(c.peer, "EVICTED", procEvictedNQ)
	skipAuthNQ(r)
	r.fixed("file handle", handleSize2).equals(file)
	r.end()
}

// yieldTo checks that another's call evicts the client, and waits until it has vacated.
func (c clientNQ) yieldTo(other *peer, message, file raw) {
	c.evicted(file)
	heldBackNQ(other, message, "the holder has vacated")
	c.vacate(file)
}
