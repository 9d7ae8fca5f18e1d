package capture

import (
	"github.com/spritely-nfs/spritely/internal/extension"
	"github.com/spritely-nfs/spritely/mount"
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/nfsv3"
	"github.com/spritely-nfs/spritely/nqnfs"
	"github.com/spritely-nfs/spritely/portmap"
	"github.com/spritely-nfs/spritely/snfs"
	"github.com/spritely-nfs/spritely/sunrpc"
)

// Words of an RPC header.
const (
	typeCall  = 0
	typeReply = 1

	replyAccepted = 0
	replyDenied   = 1

	flavorGSS = 6
	flavorTLS = 7

	firstProgram  = 100000 // lower numbers were never given out
	callStartSize = 24     // as far as the procedure's number
)

// programs are those whose bodies are decoded. SNFS shares its numbers with NFSv2.
var programs = []*sunrpc.Program{
	nfsv3.Program, nfsv2.Program, snfs.Program, nqnfs.Program, extension.Program,
	mount.V1.Program, mount.V2.Program, mount.V3.Program,
	portmap.V2.Program, portmap.V3.Program, portmap.V4.Program,
}

var programNames = map[uint32]string{
	100000: "portmap", 100001: "rstat", 100002: "rusers", 100003: "nfs", 100004: "ypserv",
	100005: "mount", 100007: "ypbind", 100008: "rwall", 100009: "yppasswd", 100011: "rquota",
	100012: "spray", 100020: "llockmgr", 100021: "nlm", 100024: "status", 100026: "bootparam",
	100227: "nfsacl", 150001: "pcnfs", 300105: "nqnfs", 400122: "localio",
	extension.Program.Number: extension.Program.Name,
}

func findProcedure(program, version, number uint32) (*sunrpc.Procedure, string) {
	for _, p := range programs {
		if p.Number == program && p.Version == version {
			if procedure := p.Procedure(number); procedure != nil {
				return procedure, p.Name
			}
		}
	}
	return nil, programNames[program]
}

func isReply(b []byte) bool { return len(b) >= 8 && be32(b[4:]) == typeReply }

// recognise reports whether a message is RPC, by as much as was captured of it.
// Less is asked of a record in a stream that is known to carry RPC.
func (d *Decoder) recognise(f *flow, message payload, trusted bool) bool {
	b := message.bytes
	if isReply(b) {
		return trusted || plausibleReply(message) || d.callOf(f, be32(b)) != nil && len(b) >= 12 && be32(b[8:]) <= replyDenied
	}
	if len(b) < 8 || be32(b[4:]) != typeCall {
		return false
	}
	if trusted {
		return true
	}
	if len(b) < callStartSize || be32(b[8:]) != sunrpc.RPCVersion {
		return false
	}
	program, version, number := be32(b[12:]), be32(b[16:]), be32(b[20:])
	if program < firstProgram {
		return false
	}
	if version <= 0xffff && number <= 0xffff && len(b) >= callStartSize+8 && plausibleAuth(b[callStartSize:]) {
		return true
	}
	return programNames[program] != ""
}

// plausibleAuth judges the first eight bytes of a credential or verifier.
func plausibleAuth(b []byte) bool {
	flavor := be32(b)
	return (flavor <= flavorTLS || flavor >= 300000 && flavor < 400000) && be32(b[4:]) <= sunrpc.MaxAuthBody
}

func plausibleReply(message payload) bool {
	b := message.bytes
	if len(b) < 20 || message.size%4 != 0 {
		return false
	}
	switch be32(b[8:]) {
	case replyAccepted:
		if !plausibleAuth(b[12:]) {
			return false
		}
		at := 20 + int(be32(b[16:])+3)&^3
		return at+4 <= message.size && (at+4 > len(b) || be32(b[at:]) <= uint32(sunrpc.SystemError))
	case replyDenied:
		if sunrpc.RejectStatus(be32(b[12:])) == sunrpc.RPCMismatch {
			return message.size == 24 && be32(b[16:]) == sunrpc.RPCVersion
		}
		return message.size == 20 && be32(b[12:]) == uint32(sunrpc.AuthError) && be32(b[16:]) <= uint32(sunrpc.AuthGSSContext)
	default:
		return false
	}
}
