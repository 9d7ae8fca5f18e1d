// Package mount is the wire form of the MOUNT protocol, versions 1 to 3, by
// which an NFS client turns a path into its first file handle. Version 1 is in
// appendix A of RFC 1094, and version 2 adds PATHCONF; both serve NFS version 2.
// Version 3, in appendix I of RFC 1813, serves NFS version 3.
//
//	result, err := mount.V1.Mnt.Call(ctx, client, &mount.PathArgs{Path: "/srv"})
//
// Paths and names are strings of any bytes.
package mount

import (
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/xdr"
)

// ProgramNumber is the same for every version.
const ProgramNumber = 100005

// The sizes of RFC 1094, in bytes.
const (
	MaxPath = 1024
	MaxName = 255
)

// What the codecs pass.
const (
	textLimit = 4096 // so that a long path earns NAMETOOLONG, not GARBAGE_ARGS
	listLimit = 1 << 16
)

// Common is the procedures that are alike in every version of the protocol.
type Common struct {
	Program *sunrpc.Program

	Null    sunrpc.Proc[xdr.Void, xdr.Void]
	Dump    sunrpc.Proc[xdr.Void, DumpResult]
	Umnt    sunrpc.Proc[PathArgs, xdr.Void]
	UmntAll sunrpc.Proc[xdr.Void, xdr.Void]
	Export  sunrpc.Proc[xdr.Void, ExportResult]
}

// Version1 is the procedures of version 1.
type Version1 struct {
	Common

	Mnt       sunrpc.Proc[PathArgs, MntResult]
	ExportAll sunrpc.Proc[xdr.Void, ExportResult] // the same as Export
}

// Version2 is the procedures of version 2. Code written for a [Version1] serves
// this version too when given V2.Version1.
type Version2 struct {
	Version1

	PathConf sunrpc.Proc[PathArgs, PathConfResult]
}

// Version3 is the procedures of version 3.
type Version3 struct {
	Common

	Mnt sunrpc.Proc[PathArgs, Mnt3Result]
}

// The procedure tables.
var (
	V1 = defineVersion1(1)
	V2 = defineVersion2()
	V3 = defineVersion3()
)

type row = sunrpc.Procedure

func defineCommon(version uint32) Common {
	p := &sunrpc.Program{Name: "mount", Number: ProgramNumber, Version: version}
	return Common{
		Program: p,
		Null:    sunrpc.Define[xdr.Void, xdr.Void](p, row{Number: 0, Name: "NULL"}),
		Dump:    sunrpc.Define[xdr.Void, DumpResult](p, row{Number: 2, Name: "DUMP"}),
		Umnt:    sunrpc.Define[PathArgs, xdr.Void](p, row{Number: 3, Name: "UMNT", Mutates: true}),
		UmntAll: sunrpc.Define[xdr.Void, xdr.Void](p, row{Number: 4, Name: "UMNTALL", Mutates: true}),
		Export:  sunrpc.Define[xdr.Void, ExportResult](p, row{Number: 5, Name: "EXPORT"}),
	}
}

func defineVersion1(version uint32) Version1 {
	common := defineCommon(version)
	return Version1{
		Common: common,
		// MNT adds to the list of mounts, but twice is the same as once. Its reply
		// must not be cached: a rebooted board repeats the very same call, and the
		// directory may have been rebuilt in between.
		Mnt:       sunrpc.Define[PathArgs, MntResult](common.Program, row{Number: 1, Name: "MNT"}),
		ExportAll: sunrpc.Define[xdr.Void, ExportResult](common.Program, row{Number: 6, Name: "EXPORTALL"}),
	}
}

func defineVersion2() Version2 {
	base := defineVersion1(2)
	return Version2{
		Version1: base,
		PathConf: sunrpc.Define[PathArgs, PathConfResult](base.Program, row{Number: 7, Name: "PATHCONF"}),
	}
}

func defineVersion3() Version3 {
	common := defineCommon(3)
	return Version3{Common: common, Mnt: sunrpc.Define[PathArgs, Mnt3Result](common.Program, row{Number: 1, Name: "MNT"})}
}
