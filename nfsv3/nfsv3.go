// Package nfsv3 is the wire form of NFS version 3 (RFC 1813): its types, their
// codecs and the table of procedures. It has no file system logic.
//
// Each procedure is a variable that can be called or handled:
//
//	result, err := nfsv3.GetAttr.Call(ctx, client, &handle)
//
// That error is about the call. The server's verdict is the result's Status,
// which its Err method turns into an error. A result's other fields are on the
// wire only when the status is [OK], unless they are marked "also on failure".
// What a server may leave out is a value with a Present flag.
//
// Names and paths are strings of any bytes.
package nfsv3

import (
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/xdr"
)

// MaxHandle is the length of the longest handle, in bytes.
const MaxHandle = 64

// What the codecs pass. The RFC sets no limits.
const (
	textLimit  = 64 << 10 // so that a long name earns NAMETOOLONG, not GARBAGE_ARGS
	dataLimit  = 64 << 20 // the largest transfer that servers offer
	entryLimit = 1 << 16  // more than fit in 1 MiB
)

// Program is NFS version 3.
var Program = &sunrpc.Program{Name: "nfs", Number: 100003, Version: 3}

type row = sunrpc.Procedure

// The procedures.
var (
	Null        = sunrpc.Define[xdr.Void, xdr.Void](Program, row{Number: 0, Name: "NULL"})
	GetAttr     = sunrpc.Define[Handle, AttrResult](Program, row{Number: 1, Name: "GETATTR", Timer: sunrpc.TimerStatus})
	SetAttr     = sunrpc.Define[SetAttrArgs, WCCResult](Program, row{Number: 2, Name: "SETATTR", Mutates: true})
	Lookup      = sunrpc.Define[DirOpArgs, LookupResult](Program, row{Number: 3, Name: "LOOKUP", Timer: sunrpc.TimerLookup})
	Access      = sunrpc.Define[AccessArgs, AccessResult](Program, row{Number: 4, Name: "ACCESS", Timer: sunrpc.TimerStatus})
	ReadLink    = sunrpc.Define[Handle, ReadLinkResult](Program, row{Number: 5, Name: "READLINK", Timer: sunrpc.TimerRead})
	Read        = sunrpc.Define[ReadArgs, ReadResult](Program, row{Number: 6, Name: "READ", Timer: sunrpc.TimerRead})
	Write       = sunrpc.Define[WriteArgs, WriteResult](Program, row{Number: 7, Name: "WRITE", Timer: sunrpc.TimerWrite, Mutates: true})
	Create      = sunrpc.Define[CreateArgs, CreateResult](Program, row{Number: 8, Name: "CREATE", Mutates: true})
	Mkdir       = sunrpc.Define[MkdirArgs, CreateResult](Program, row{Number: 9, Name: "MKDIR", Mutates: true})
	Symlink     = sunrpc.Define[SymlinkArgs, CreateResult](Program, row{Number: 10, Name: "SYMLINK", Mutates: true})
	Mknod       = sunrpc.Define[MknodArgs, CreateResult](Program, row{Number: 11, Name: "MKNOD", Mutates: true})
	Remove      = sunrpc.Define[DirOpArgs, WCCResult](Program, row{Number: 12, Name: "REMOVE", Mutates: true})
	Rmdir       = sunrpc.Define[DirOpArgs, WCCResult](Program, row{Number: 13, Name: "RMDIR", Mutates: true})
	Rename      = sunrpc.Define[RenameArgs, RenameResult](Program, row{Number: 14, Name: "RENAME", Mutates: true})
	Link        = sunrpc.Define[LinkArgs, LinkResult](Program, row{Number: 15, Name: "LINK", Mutates: true})
	ReadDir     = sunrpc.Define[ReadDirArgs, ReadDirResult](Program, row{Number: 16, Name: "READDIR", Timer: sunrpc.TimerRead})
	ReadDirPlus = sunrpc.Define[ReadDirPlusArgs, ReadDirPlusResult](Program, row{Number: 17, Name: "READDIRPLUS", Timer: sunrpc.TimerRead})
	FSStat      = sunrpc.Define[Handle, FSStatResult](Program, row{Number: 18, Name: "FSSTAT"})
	FSInfo      = sunrpc.Define[Handle, FSInfoResult](Program, row{Number: 19, Name: "FSINFO"})
	PathConf    = sunrpc.Define[Handle, PathConfResult](Program, row{Number: 20, Name: "PATHCONF"})
	Commit      = sunrpc.Define[CommitArgs, CommitResult](Program, row{Number: 21, Name: "COMMIT"})
)
