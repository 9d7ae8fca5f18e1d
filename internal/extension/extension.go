// Package extension is the wire form of Spritely's own RPC program, which has what our
// client needs beyond NQNFS and SNFS. It shares their socket, handles and holders.
// The file extension.x is the reference.
//
// A client finds it by calling [Status], and does without it on any other server.
// Its statuses are those of NFS version 2, with the ones that the RFC leaves out,
// and NQNFS's EXPIRED and TRYLATER.
package extension

import (
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/snfs"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/xdr"
)

// Program has a number from the range that RFC 5531 leaves to local use.
var Program = &sunrpc.Program{Name: "spritely", Number: 0x20535052, Version: 1}

type row = sunrpc.Procedure

// The procedures.
var (
	Null = sunrpc.Define[xdr.Void, xdr.Void](Program, row{Number: 0, Name: "NULL"})

	// Status gives the server's clock, and why the caller's other calls wait. It never
	// waits itself. Its handle is any in the export.
	Status = sunrpc.Define[nfsv2.Handle, StatusResult](Program, row{Number: 1, Name: "STATUS", Timer: sunrpc.TimerStatus})

	// Open is SNFS's OPEN, except that opening for writing leaves the version, and so
	// the file's times, alone.
	Open = sunrpc.Define[snfs.OpenArgs, snfs.OpenResult](Program, row{Number: 2, Name: "OPEN", Mutates: true})

	// WriteBack is a stable write of delayed data, which keeps the time at which they
	// were written. It needs the right that they were delayed under, and is done only
	// if nobody else has changed the file. One with no data only extends that right.
	WriteBack = sunrpc.Define[WriteBackArgs, WriteBackResult](Program, row{Number: 3, Name: "WRITEBACK", Timer: sunrpc.TimerWrite, Mutates: true})

	// Access says what the caller may open an object for.
	Access = sunrpc.Define[nfsv2.Handle, AccessResult](Program, row{Number: 4, Name: "ACCESS", Timer: sunrpc.TimerStatus})

	// Explain gives the true cause of a recent failure, for which NFS version 2 or NQNFS
	// had to send PERM or ACCES. Its status is OK if there is nothing to add.
	Explain = sunrpc.Define[ExplainArgs, nfsv2.StatusResult](Program, row{Number: 5, Name: "EXPLAIN", Timer: sunrpc.TimerStatus})
)
