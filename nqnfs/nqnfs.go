// Package nqnfs is the wire form of Not Quite NFS, which is NFS version 2 with
// leases, 64-bit sizes and atomic append: its types, their codecs and the table
// of procedures. It is used as package [nfsv2] is, whose handles and statuses
// it shares. The file nqnfs.x is the reference.
//
// The layouts are those of 4.4BSD-Lite. They were checked against its source,
// not against a running system.
//
// Every call may carry a [LeaseRequest], which its result answers with a [Lease].
// When another client needs the file, the server calls [Evicted] over the
// holder's own socket. The holder writes back what it has delayed, drops its
// cache and calls [Vacated]. Neither call is answered.
package nqnfs

import (
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/xdr"
)

// StrictPrefix begins the AUTH_SYS machine name of a caller that wants stricter
// rules than BSD's from a Spritely server. The rest of the name is unique to
// the mount. The layouts stay the same, and for such a caller:
//
//   - Its xids must rise. The server ignores a VACATED older than the latest grant.
//   - A WRITE that asks for a write lease of duration 0 is a write-back. It fails
//     with [ErrExpired] unless the lease that it was delayed under still stands,
//     and its result gives the further time for which write-backs may go on.
//     While the server recovers, other WRITEs get [ErrTryLater].
//   - GETLEASE for a write lease of duration 0 asks only for the right to write
//     back, after a lease has lapsed.
//   - CREATE fails with [nfsv2.ErrExist] if the name is taken, in NFS version 2 too.
//   - A new object takes its owner, size and times from the call, not only its mode.
//   - A time whose nanoseconds are [ServerTime] asks for the server's present time.
//   - ACCESS holds a file's owner to the mode bits.
//   - STATFS gives a transfer size of 1 MiB on TCP and 32 KiB on UDP, and READ,
//     WRITE and listings may be that large. Other callers are told 8192, so a
//     larger size shows that the server knows these rules.
//   - READ and READDIR of NFS version 2 may be 64 KiB on TCP and 32 KiB on UDP.
const StrictPrefix = "spritely-"

// ServerTime is a mark in the nanoseconds of a time to be set; see [StrictPrefix].
const ServerTime = 1_000_000_000

// Handle names a file. It is the one that MOUNT version 1 and NFS version 2 use.
type Handle = nfsv2.Handle

// Status is a server's verdict on a call: one of NFS version 2, or one below.
type Status = nfsv2.Status

// The statuses that NQNFS adds.
const (
	ErrExpired  Status = 500 // the lease has ended
	ErrTryLater Status = 501 // the server is recovering; call again
	ErrAuth     Status = 502 // BSD defines it but never sends it
)

// The most bytes in one READ or WRITE.
const (
	MaxData       = 32 << 10
	MaxStrictData = 1 << 20 // on TCP; see StrictPrefix
)

// What the codecs pass.
const (
	textLimit  = 4096 // so that a long name earns NAMETOOLONG, not GARBAGE_ARGS
	dataLimit  = MaxStrictData
	entryLimit = dataLimit / 16 // the smallest entry takes 16 bytes
)

// Program is NQNFS version 1. It is served on the port of NFS.
var Program = &sunrpc.Program{Name: "nqnfs", Number: 300105, Version: 1}

type row = sunrpc.Procedure

// The procedures. Numbers 3 and 7 are unused, and Evicted goes from server to client.
var (
	Null        = sunrpc.Define[xdr.Void, xdr.Void](Program, row{Number: 0, Name: "NULL"})
	GetAttr     = sunrpc.Define[FileArgs, AttrResult](Program, row{Number: 1, Name: "GETATTR", Timer: sunrpc.TimerStatus})
	SetAttr     = sunrpc.Define[SetAttrArgs, WriteResult](Program, row{Number: 2, Name: "SETATTR", Mutates: true})
	Lookup      = sunrpc.Define[LookupArgs, LookupResult](Program, row{Number: 4, Name: "LOOKUP", Timer: sunrpc.TimerLookup})
	ReadLink    = sunrpc.Define[FileArgs, ReadLinkResult](Program, row{Number: 5, Name: "READLINK", Timer: sunrpc.TimerRead})
	Read        = sunrpc.Define[ReadArgs, ReadResult](Program, row{Number: 6, Name: "READ", Timer: sunrpc.TimerRead})
	Write       = sunrpc.Define[WriteArgs, WriteResult](Program, row{Number: 8, Name: "WRITE", Timer: sunrpc.TimerWrite, Mutates: true})
	Create      = sunrpc.Define[CreateArgs, CreateResult](Program, row{Number: 9, Name: "CREATE", Mutates: true})
	Remove      = sunrpc.Define[RemoveArgs, StatusResult](Program, row{Number: 10, Name: "REMOVE", Mutates: true})
	Rename      = sunrpc.Define[RenameArgs, StatusResult](Program, row{Number: 11, Name: "RENAME", Mutates: true})
	Link        = sunrpc.Define[LinkArgs, StatusResult](Program, row{Number: 12, Name: "LINK", Mutates: true})
	Symlink     = sunrpc.Define[SymlinkArgs, StatusResult](Program, row{Number: 13, Name: "SYMLINK", Mutates: true})
	Mkdir       = sunrpc.Define[CreateArgs, CreateResult](Program, row{Number: 14, Name: "MKDIR", Mutates: true})
	Rmdir       = sunrpc.Define[RemoveArgs, StatusResult](Program, row{Number: 15, Name: "RMDIR", Mutates: true})
	ReadDir     = sunrpc.Define[ReadDirArgs, ReadDirResult](Program, row{Number: 16, Name: "READDIR", Timer: sunrpc.TimerRead})
	StatFS      = sunrpc.Define[FileArgs, StatFSResult](Program, row{Number: 17, Name: "STATFS"})
	ReadDirLook = sunrpc.Define[ReadDirLookArgs, ReadDirLookResult](Program, row{Number: 18, Name: "READDIRLOOK", Timer: sunrpc.TimerRead})
	GetLease    = sunrpc.Define[GetLeaseArgs, GetLeaseResult](Program, row{Number: 19, Name: "GETLEASE"})
	Vacated     = sunrpc.Define[FileArgs, xdr.Void](Program, row{Number: 20, Name: "VACATED", OneWay: true})
	Evicted     = sunrpc.Define[Handle, xdr.Void](Program, row{Number: 21, Name: "EVICTED", OneWay: true})
	Access      = sunrpc.Define[AccessArgs, StatusResult](Program, row{Number: 22, Name: "ACCESS"})
)
