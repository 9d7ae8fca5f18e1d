package conformance

import (
	"slices"
	"strings"

	"github.com/spritely-nfs/spritely/internal/remote"
	"github.com/spritely-nfs/spritely/sunrpc"
)

// The values of RFC 5531 that replies are compared with.
const (
	rpcProgUnavail, rpcProgMismatch, rpcProcUnavail, rpcGarbageArgs = 1, 2, 3, 4 // accept status
	rpcVersionMismatch, rpcAuthError                                = 0, 1       // reject status
	rpcBadCred, rpcRejectedCred, rpcTooWeak                         = 1, 2, 5    // auth status
)

// unassignedProgram is from the range that RFC 5531 leaves to local use.
const unassignedProgram = 0x2a5c0f31

// carrier is a socket to the version of NFS that carries the checks of RPC itself.
type carrier struct {
	*peer
	lookup, remove int // procedure numbers
}

// carrier dials NFSv3 if that is wanted and served, and otherwise NFSv2.
func (t *trial) carrier() carrier {
	wanted := t.options.Protocols
	if slices.Contains(wanted, "nfs3") && (len(wanted) == 1 || t.mount(t.ctx, remote.NFS3).err == nil) {
		return carrier{t.dial(nfs3), 3, 12}
	}
	return carrier{t.dial(nfs2), 4, 10}
}

func (c carrier) handle(f fixture) raw {
	if c.service == nfs3 {
		return pack(f.v3())
	}
	return f.v2()
}

// getAttr builds a GETATTR of the top directory, with any bytes after its arguments.
func (c carrier) getAttr(surplus ...any) raw { return c.message(1, c.handle(c.trial.top()), surplus) }

// isDirectory checks the reply to getAttr.
func (carrier) isDirectory(r *reply) { r.accepted().status(0).word("type").is(2) }

func (c carrier) acceptsCredential(credential raw) {
	c.credential = credential
	c.isDirectory(c.exchange(c.getAttr()))
}

func (c carrier) refusesCredential(credential raw) {
	c.credential = credential
	wantAuthError(c.exchange(c.getAttr()), rpcBadCred, rpcRejectedCred, rpcTooWeak)
}

func wantAuthError(r *reply, allowed ...uint64) {
	r.denied().is(rpcAuthError)
	r.word("auth status").is(allowed...)
	r.end()
}

// wantAcceptStatus checks a reply that has nothing after its accept status.
func wantAcceptStatus(r *reply, status uint64) {
	r.acceptance().is(status)
	r.end()
}

// wantVersionRange checks the reply to a version that is not served.
func (p *peer) wantVersionRange(unserved uint32) {
	served := uint64(p.version)
	p.version = unserved
	r := p.exchange(p.message(0))
	r.acceptance().is(rpcProgMismatch)
	r.word("lowest version").atMost(served)
	r.word("highest version").atLeast(served).atMost(99)
	r.end()
}

func (t *trial) credentialWith(machine string, groups int) raw {
	who := *t.options.Credential
	who.Machine, who.Groups = machine, slices.Repeat([]uint32{who.GID}, groups)
	return authSys(who)
}

var _ = register(
	Check{ID: "rpc.null", Title: "Procedure 0 has an empty result", Source: "RFC 5531 12.1", Level: Required, run: func(t *trial) {
		t.carrier().call(0).end()
	}},
	Check{ID: "rpc.xid", Title: "The reply repeats the xid, even 0 and 0xffffffff", Source: "RFC 5531 9", Level: Required, run: func(t *trial) {
		c := t.carrier()
		for _, xid := range []uint32{0, 1 << 31, 1<<32 - 1} {
			c.exchange(pack(xid, c.message(0)[4:])).accepted().end()
		}
	}},
	Check{ID: "rpc.verifier", Title: "The reply's verifier is an empty AUTH_NONE, as boot loaders need", Source: "RFC 5531 10.1", Level: Expected, run: func(t *trial) {
		c := t.carrier()
		r := c.exchange(c.getAttr())
		r.word("message type").is(1)
		r.word("reply status").is(0)
		r.word("verifier flavor").is(0)
		r.word("length of verifier").is(0)
	}},
	Check{ID: "rpc.reject.version", Title: "RPC version 3 gets RPC_MISMATCH and the range 2 to 2", Source: "RFC 5531 9", Level: Required, run: func(t *trial) {
		c := t.carrier()
		r := c.exchange(pack(c.newXID(), 0, 3, c.program, c.version, 0, authNone, authNone))
		r.denied().is(rpcVersionMismatch)
		r.word("lowest version").is(2)
		r.word("highest version").is(2)
		r.end()
	}},
	Check{ID: "rpc.accept.program", Title: "An unknown program gets PROG_UNAVAIL", Source: "RFC 5531 9", Level: Required, run: func(t *trial) {
		c := t.carrier()
		c.program = unassignedProgram
		wantAcceptStatus(c.exchange(c.message(0)), rpcProgUnavail)
	}},
	Check{ID: "rpc.accept.version-high", Title: "NFS version 100 gets PROG_MISMATCH and the range served", Source: "RFC 5531 9", Level: Required, run: func(t *trial) {
		t.carrier().wantVersionRange(100)
	}},
	Check{ID: "rpc.accept.version-low", Title: "NFS version 1 gets PROG_MISMATCH and the range served", Source: "RFC 5531 9", Level: Required, run: func(t *trial) {
		t.carrier().wantVersionRange(1)
	}},
	Check{ID: "rpc.accept.procedure", Title: "An unknown procedure gets PROC_UNAVAIL", Source: "RFC 5531 9", Level: Required, run: func(t *trial) {
		c := t.carrier()
		for _, procedure := range []int{999, 1 << 16, -1} {
			wantAcceptStatus(c.exchange(c.message(procedure)), rpcProcUnavail)
		}
	}},
	Check{ID: "rpc.accept.after-probes", Title: "The socket still works after a client's probes are refused", Source: "RFC 5531 9", Level: Expected, run: func(t *trial) {
		c := t.carrier()
		for _, probe := range []service{{100227, 3}, {c.program, 4}, {unassignedProgram, 1}} {
			c.exchange(pack(c.newXID(), 0, 2, probe.program, probe.version, 0, authNone, authNone))
		}
		c.isDirectory(c.exchange(c.getAttr()))
	}},

	Check{ID: "rpc.auth.none", Title: "Procedure 0 needs no credential", Source: "RFC 5531 12.1", Level: Required, run: func(t *trial) {
		c := t.carrier()
		c.credential = authNone
		c.call(0).end()
	}},
	Check{ID: "rpc.auth.minimal", Title: "AUTH_SYS may have no machine name and no groups", Source: "RFC 5531 appendix A", Level: Required, run: func(t *trial) {
		t.carrier().acceptsCredential(t.credentialWith("", 0))
	}},
	Check{ID: "rpc.auth.name-255", Title: "AUTH_SYS may have a machine name of 255 bytes", Source: "RFC 5531 appendix A", Level: Required, run: func(t *trial) {
		t.carrier().acceptsCredential(t.credentialWith(strings.Repeat("m", 255), 0))
	}},
	Check{ID: "rpc.auth.groups-16", Title: "AUTH_SYS may have 16 groups", Source: "RFC 5531 appendix A", Level: Required, run: func(t *trial) {
		t.carrier().acceptsCredential(t.credentialWith("m", 16))
	}},
	Check{ID: "rpc.auth.stamp", Title: "The stamp of AUTH_SYS is arbitrary", Source: "RFC 5531 appendix A", Level: Required, run: func(t *trial) {
		who := t.options.Credential
		t.carrier().acceptsCredential(authSys(sunrpc.AuthSys{Stamp: 1<<32 - 1, UID: who.UID, GID: who.GID}))
	}},
	Check{ID: "rpc.auth.name-256", Title: "A machine name of 256 bytes gets AUTH_BADCRED, or is passed over", Source: "RFC 5531 appendix A", Level: Expected, run: func(t *trial) {
		c := t.carrier()
		c.credential = t.credentialWith(strings.Repeat("m", 256), 0)
		r := c.exchange(c.getAttr())
		if r.word("message type"); r.word("reply status").isSet() {
			wantAuthError(r, rpcBadCred, rpcRejectedCred)
		} else {
			c.isDirectory(r)
		}
	}},
	Check{ID: "rpc.auth.groups-17", Title: "17 groups get AUTH_ERROR", Source: "RFC 5531 appendix A", Level: Required, run: func(t *trial) {
		t.carrier().refusesCredential(t.credentialWith("m", 17))
	}},
	Check{ID: "rpc.auth.short", Title: "An AUTH_SYS body that ends before the uid gets AUTH_ERROR", Source: "RFC 5531 9", Level: Required, run: func(t *trial) {
		t.carrier().refusesCredential(pack(1, []byte(pack(0, "m"))))
	}},
	Check{ID: "rpc.auth.flavor", Title: "An unknown flavor gets AUTH_ERROR", Source: "RFC 5531 9", Level: Required, run: func(t *trial) {
		t.carrier().refusesCredential(pack(0x5c0f31, ""))
	}},

	Check{ID: "rpc.args.missing", Title: "A call without its arguments gets GARBAGE_ARGS", Source: "RFC 5531 9", Level: Required, run: func(t *trial) {
		c := t.carrier()
		wantAcceptStatus(c.exchange(c.message(1)), rpcGarbageArgs)
	}},
	Check{ID: "rpc.args.short", Title: "A handle that is cut short gets GARBAGE_ARGS", Source: "RFC 5531 9", Level: Required, run: func(t *trial) {
		c := t.carrier()
		whole := c.getAttr()
		wantAcceptStatus(c.exchange(whole[:len(whole)-4]), rpcGarbageArgs)
	}},
	Check{ID: "rpc.args.length", Title: "A string longer than the message gets GARBAGE_ARGS", Source: "RFC 4506 4.11", Level: Required, run: func(t *trial) {
		c := t.carrier()
		wantAcceptStatus(c.exchange(c.message(c.lookup, c.handle(t.top()), 200, raw("name"))), rpcGarbageArgs)
	}},
	Check{ID: "rpc.args.surplus", Title: "A spare word after the arguments, as U-Boot sends, is ignored", Source: "RFC 5531 9", Level: Expected, run: func(t *trial) {
		c := t.carrier()
		c.isDirectory(c.exchange(c.getAttr(0)))
		c.call(0).end()
	}},
	Check{ID: "rpc.args.padding", Title: "Junk in padding, as klibc sends, is ignored", Source: "RFC 4506 3", Level: Expected, run: func(t *trial) {
		c := t.carrier()
		t.dir().file("a", "")
		c.call(c.lookup, c.handle(t.dir()), 1, raw("a\xff/z")).status(0)
	}},
)
