package conformance

import (
	"net"
	"strconv"
)

// The portmapper's procedures that change nothing. SET and UNSET are never sent.
const pmapGetPort, pmapDump, pmapCallIt = 3, 4, 5

func (t *trial) ipProtocol() int {
	if t.transport == "udp" {
		return 17
	}
	return 6
}

// getPort asks for the port of a service on the trial's transport.
func (t *trial) getPort(s service, portArgument int) field {
	r := t.dial(portmap2).call(pmapGetPort, s.program, s.version, t.ipProtocol(), portArgument)
	port := r.word("port").atMost(65535)
	r.end()
	return port
}

// registeredNFS returns a version of NFS and its port. It skips the check if that is
// not the server being checked, as a server on a port of its own need not register.
func (t *trial) registeredNFS() (service, field) {
	s := t.carrier().service
	port := t.getPort(s, 0)
	if t.options.Port != 0 && port.value != uint64(t.options.Port) {
		t.skip("the server on port %d is not registered with the portmapper", t.options.Port)
	}
	return s, port.isNot(0)
}

// answersAt checks that a service is on a port that the portmapper gave.
func (t *trial) answersAt(s service, port field) {
	t.dialAt(s, net.JoinHostPort(t.options.Host, strconv.Itoa(int(port.isNot(0).value)))).call(0).end()
}

var _ = register(
	Check{ID: "portmap.null", Title: "NULL has an empty result, and needs no credential", Source: "RFC 1833 3.2", Level: Required, run: func(t *trial) {
		p := t.dial(portmap2)
		p.credential = authNone
		p.call(0).end()
	}},
	Check{ID: "portmap.getport.nfs", Title: "GETPORT gives a port on which NFS answers", Source: "RFC 1833 3.2", Level: Expected, run: func(t *trial) {
		t.answersAt(t.registeredNFS())
	}},
	Check{ID: "portmap.getport.mount", Title: "GETPORT gives a port on which MOUNT answers", Source: "RFC 1833 3.2", Level: Expected, run: func(t *trial) {
		mount := mount1
		if s, _ := t.registeredNFS(); s == nfs3 {
			mount = mount3
		}
		t.answersAt(mount, t.getPort(mount, 0))
	}},
	Check{ID: "portmap.getport.unknown", Title: "GETPORT gives 0 for an unknown program", Source: "RFC 1833 3.2", Level: Required, run: func(t *trial) {
		t.getPort(service{unassignedProgram, 1}, 0).is(0)
	}},
	Check{ID: "portmap.getport.protocol", Title: "GETPORT gives 0 for an unknown protocol", Source: "RFC 1833 3.2", Level: Required, run: func(t *trial) {
		t.dial(portmap2).call(pmapGetPort, portmap2.program, portmap2.version, 253, 0).word("port").is(0)
	}},
	Check{ID: "portmap.getport.port-ignored", Title: "GETPORT ignores the port in its argument", Source: "RFC 1833 3.2", Level: Required, run: func(t *trial) {
		s, port := t.registeredNFS()
		t.getPort(s, 12345).is(port.value)
	}},
	Check{ID: "portmap.getport.other-version", Title: "GETPORT gives the program's port for any version, so that U-Boot can step down", Source: "RFC 1833 3.2", Level: Expected, run: func(t *trial) {
		s, _ := t.registeredNFS()
		t.getPort(service{s.program, 100}, 0).isNot(0)
	}},
	Check{ID: "portmap.getport.short", Title: "GETPORT with half a mapping gets GARBAGE_ARGS", Source: "RFC 5531 9", Level: Required, run: func(t *trial) {
		p := t.dial(portmap2)
		wantAcceptStatus(p.exchange(p.message(pmapGetPort, nfs3.program, nfs3.version)), rpcGarbageArgs)
	}},
	// Portmappers refuse DUMP over UDP, where a large reply could be aimed at a third party.
	Check{ID: "portmap.dump", Title: "DUMP lists NFS on the port that GETPORT gives", Source: "RFC 1833 3.2", Level: Required, only: "tcp", run: func(t *trial) {
		s, port := t.registeredNFS()
		r, listed := t.dial(portmap2).call(pmapDump), false
		for r.flag("another mapping").isSet() {
			entry := service{r.word("program").uint32(), r.word("version").uint32()}
			protocol, entryPort := r.word("protocol"), r.word("port").atMost(65535)
			listed = listed || entry == s && protocol.value == uint64(t.ipProtocol()) && entryPort.value == port.value
		}
		if r.end(); !listed {
			r.mismatch("mappings", r.offset-4, "one for NFS on port "+strconv.Itoa(int(port.value)), "the end of the list")
		}
	}},
	Check{ID: "portmap.callit.silent", Title: "CALLIT of an unknown program gets no reply", Source: "RFC 1833 3.2", Level: Required, only: "udp", run: func(t *trial) {
		p := t.dial(portmap2)
		message := p.message(pmapCallIt, unassignedProgram, 1, 0, "")
		p.send(message)
		p.call(0).end()
		if r := p.replyWithin(message, p.timeout/20); r != nil {
			r.mismatch("message", 0, "no reply", "a reply")
		}
	}},
	Check{ID: "portmap.rpcbind", Title: "Versions 3 and 4 are served or refused, never ignored", Source: "RFC 1833 2", Level: Expected, run: func(t *trial) {
		p := t.dial(portmap2)
		for _, p.version = range []uint32{3, 4} {
			p.exchange(p.message(0)).acceptance().is(0, rpcProgMismatch)
		}
	}},
	Check{ID: "portmap.version", Title: "Version 100 gets PROG_MISMATCH and the range served", Source: "RFC 5531 9", Level: Required, run: func(t *trial) {
		t.dial(portmap2).wantVersionRange(100)
	}},
	Check{ID: "portmap.procedure", Title: "An unknown procedure gets PROC_UNAVAIL", Source: "RFC 5531 9", Level: Required, run: func(t *trial) {
		p := t.dial(portmap2)
		wantAcceptStatus(p.exchange(p.message(999)), rpcProcUnavail)
	}},
)
