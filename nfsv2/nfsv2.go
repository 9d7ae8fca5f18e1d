// Package nfsv2 is the wire form of NFS version 2 (RFC 1094): its types, their
// codecs and the table of procedures. It has no file system logic.
//
// Each procedure is a variable that can be called or handled:
//
//	result, err := nfsv2.GetAttr.Call(ctx, client, &handle)
//
// That error is about the call. The server's verdict is the result's Status,
// which its Err method turns into an error. A result's other fields are on the
// wire only when the status is [OK].
//
// Names and paths are strings of any bytes. The codecs pass longer names, paths
// and data than the RFC allows, so that a server can give a useful answer to
// peers that send them.
package nfsv2

import (
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/xdr"
)

// Port is the customary port of NFS.
const Port = 2049

// The sizes of RFC 1094, in bytes.
const (
	HandleSize = 32
	MaxData    = 8192 // in one READ or WRITE
	MaxName    = 255
	MaxPath    = 1024
)

// What the codecs pass.
const (
	textLimit  = 4096           // so that a long name earns NAMETOOLONG, not GARBAGE_ARGS
	dataLimit  = 64 << 10       // BSD sends 32 KiB
	entryLimit = dataLimit / 16 // the smallest entry takes 16 bytes
)

// Program is NFS version 2.
var Program = &sunrpc.Program{Name: "nfs", Number: 100003, Version: 2}

type row = sunrpc.Procedure

// The procedures. Root and WriteCache are placeholders that do nothing.
var (
	Null       = sunrpc.Define[xdr.Void, xdr.Void](Program, row{Number: 0, Name: "NULL"})
	GetAttr    = sunrpc.Define[Handle, AttrResult](Program, row{Number: 1, Name: "GETATTR", Timer: sunrpc.TimerStatus})
	SetAttr    = sunrpc.Define[SetAttrArgs, AttrResult](Program, row{Number: 2, Name: "SETATTR", Mutates: true})
	Root       = sunrpc.Define[xdr.Void, xdr.Void](Program, row{Number: 3, Name: "ROOT"})
	Lookup     = sunrpc.Define[DirOpArgs, DirOpResult](Program, row{Number: 4, Name: "LOOKUP", Timer: sunrpc.TimerLookup})
	ReadLink   = sunrpc.Define[Handle, ReadLinkResult](Program, row{Number: 5, Name: "READLINK", Timer: sunrpc.TimerRead})
	Read       = sunrpc.Define[ReadArgs, ReadResult](Program, row{Number: 6, Name: "READ", Timer: sunrpc.TimerRead})
	WriteCache = sunrpc.Define[xdr.Void, xdr.Void](Program, row{Number: 7, Name: "WRITECACHE"})
	Write      = sunrpc.Define[WriteArgs, AttrResult](Program, row{Number: 8, Name: "WRITE", Timer: sunrpc.TimerWrite, Mutates: true})
	Create     = sunrpc.Define[CreateArgs, DirOpResult](Program, row{Number: 9, Name: "CREATE", Mutates: true})
	Remove     = sunrpc.Define[DirOpArgs, StatusResult](Program, row{Number: 10, Name: "REMOVE", Mutates: true})
	Rename     = sunrpc.Define[RenameArgs, StatusResult](Program, row{Number: 11, Name: "RENAME", Mutates: true})
	Link       = sunrpc.Define[LinkArgs, StatusResult](Program, row{Number: 12, Name: "LINK", Mutates: true})
	Symlink    = sunrpc.Define[SymlinkArgs, StatusResult](Program, row{Number: 13, Name: "SYMLINK", Mutates: true})
	Mkdir      = sunrpc.Define[CreateArgs, DirOpResult](Program, row{Number: 14, Name: "MKDIR", Mutates: true})
	Rmdir      = sunrpc.Define[DirOpArgs, StatusResult](Program, row{Number: 15, Name: "RMDIR", Mutates: true})
	ReadDir    = sunrpc.Define[ReadDirArgs, ReadDirResult](Program, row{Number: 16, Name: "READDIR", Timer: sunrpc.TimerRead})
	StatFS     = sunrpc.Define[Handle, StatFSResult](Program, row{Number: 17, Name: "STATFS"})
)
