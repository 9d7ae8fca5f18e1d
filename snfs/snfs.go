// Package snfs is the wire form of Spritely NFS: the calls that it adds to NFS
// version 2, so that the server knows who has each file open and can say who
// may cache it. It is used as package [nfsv2] is, whose handles, attributes and
// statuses it shares. The file snfs.x is the reference.
//
// The protocol is that of Srinivasan and Mogul (1989), with sessions and
// recovery added. The encoding is this project's own. A plain NFS server
// answers these calls with PROC_UNAVAIL.
//
// A file's version is its ctime in microseconds, so any attributes carry it.
//
// A client raises Sequence for each OPEN, CLOSE, REOPEN and WRITEBACK, so that
// the server can tell a call that was overtaken. Equal numbers are accepted: a
// client that makes one call at a time may always send 0.
//
// A client that lets its [Session] run out is fenced. Its READ, WRITE and SETATTR
// on a file that it was caching fail with [ErrExpired] until it opens or closes
// that file.
package snfs

import (
	"strconv"

	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/sunrpc"
)

// Handle names a file. It is that of NFS version 2.
type Handle = nfsv2.Handle

// Status is a server's verdict on a call: one of NFS version 2, or one below.
type Status = nfsv2.Status

// The statuses that SNFS adds. They have the numbers that NQNFS gave them.
const (
	ErrExpired  Status = 500 // the open no longer stands
	ErrTryLater Status = 501 // the server is recovering; call again
)

// Mode is a set of ways to use a file. The codec passes any value.
type Mode uint32

// The bits of a Mode.
const (
	Reading Mode = 1 << iota
	Writing
)

// String returns a name such as "READ|WRITE", or else the number.
func (m Mode) String() string {
	if m <= Reading|Writing {
		return [...]string{"NONE", "READ", "WRITE", "READ|WRITE"}[m]
	}
	return strconv.FormatUint(uint64(m), 10)
}

// The limits on one call.
const (
	MaxData    = 64 << 10 // bytes in a WRITEBACK
	MaxReopens = 512      // files in a REOPEN
)

const openFileSize = nfsv2.HandleSize + 4

// Program is the procedures that SNFS adds to [nfsv2.Program], whose number and
// version it has.
var Program = &sunrpc.Program{Name: "snfs", Number: 100003, Version: 2}

type row = sunrpc.Procedure

// The procedures.
var (
	// Open announces a use of a file or directory, and renews the session.
	// Opening for writing makes a new version.
	Open = sunrpc.Define[OpenArgs, OpenResult](Program, row{Number: 18, Name: "OPEN", Mutates: true})

	// Close ends a use. A client may put it off until a callback asks for the file.
	Close = sunrpc.Define[CloseArgs, nfsv2.StatusResult](Program, row{Number: 19, Name: "CLOSE", Mutates: true})

	// Callback goes from server to client, which answers once it has complied.
	Callback = sunrpc.Define[CallbackArgs, CallbackResult](Program, row{Number: 20, Name: "CALLBACK"})

	// KeepAlive renews the session. Its handle is any that the client may use.
	KeepAlive = sunrpc.Define[Handle, KeepAliveResult](Program, row{Number: 21, Name: "KEEPALIVE"})

	// Reopen tells a restarted server what is open. Only a client whose session has
	// not run out on its own clock may list files. Any client sends Last, which
	// ends its share of the grace period.
	Reopen = sunrpc.Define[ReopenArgs, ReopenResult](Program, row{Number: 22, Name: "REOPEN", Mutates: true})

	// WriteBack is a stable write that is done only if the open that it was delayed
	// under still stands. It gets [ErrTryLater] while the server awaits the reopen.
	WriteBack = sunrpc.Define[WriteBackArgs, nfsv2.AttrResult](Program, row{Number: 23, Name: "WRITEBACK", Timer: sunrpc.TimerWrite, Mutates: true})

	// Goodbye ends all of the caller's opens, and its NQNFS leases too. Its handle
	// is any that the client may use.
	Goodbye = sunrpc.Define[Handle, nfsv2.StatusResult](Program, row{Number: 24, Name: "GOODBYE"})
)
