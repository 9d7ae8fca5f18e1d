package remote

import (
	"context"
	"errors"
	"slices"

	"github.com/spritely-nfs/spritely/mount"
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/nfsv3"
	"github.com/spritely-nfs/spritely/nqnfs"
	"github.com/spritely-nfs/spritely/sunrpc"
)

// protocol is how to find, mount and speak one protocol.
type protocol struct {
	name         Protocol
	null         nullProc
	registeredAs *sunrpc.Program // whose port to ask the portmapper for
	mount        *mountVersion
	open         opener

	// prepare takes the place of open for a protocol whose server calls back.
	// It adds the handlers to mux, before there is a connection.
	prepare func(mux *sunrpc.Mux, options Options) opener
}

// opener starts a driver on a link.
type opener = func(ctx context.Context, l *link, root Handle) (Driver, error)

var (
	protocolV3    = &protocol{name: NFS3, null: nfsv3.Null, registeredAs: nfsv3.Program, mount: mountV3, open: openV3}
	protocolV2    = &protocol{name: NFS2, null: nfsv2.Null, registeredAs: nfsv2.Program, mount: mountV1, open: openV2}
	protocolNQNFS = &protocol{name: NQNFS, null: nqnfs.Null, registeredAs: nfsv2.Program, mount: mountV1, prepare: prepareNQNFS}
	protocolSNFS  = &protocol{name: SNFS, null: nfsv2.Null, registeredAs: nfsv2.Program, mount: mountV1, prepare: prepareSNFS}
)

// searchOrder lists what to look for when asked for a protocol. NQNFS comes last
// although it is preferred: see finder.preferLeases.
var searchOrder = map[Protocol][]*protocol{
	Auto:  {protocolV3, protocolV2, protocolNQNFS},
	NFS2:  {protocolV2},
	NFS3:  {protocolV3},
	NQNFS: {protocolNQNFS},
	SNFS:  {protocolSNFS, protocolV3, protocolV2},
}

// mountVersion is a version of the MOUNT protocol.
type mountVersion struct {
	mount.Common
	mnt func(ctx context.Context, via sunrpc.Caller, dir string) (Handle, error)
}

var (
	mountV1 = &mountVersion{mount.V1.Common, mntV1}
	mountV3 = &mountVersion{mount.V3.Common, mntV3}
)

var errNeedsKerberos = errors.New("the export demands Kerberos or the like, and this client has only AUTH_SYS: export it with sec=sys")

func mntV1(ctx context.Context, via sunrpc.Caller, dir string) (Handle, error) {
	result, err := callV2(ctx, via, mount.V1.Mnt, &mount.PathArgs{Path: dir})
	if err != nil {
		return "", err
	}
	return Handle(result.Handle[:]), nil
}

func mntV3(ctx context.Context, via sunrpc.Caller, dir string) (Handle, error) {
	result, err := mount.V3.Mnt.Call(ctx, via, &mount.PathArgs{Path: dir})
	if err == nil {
		err = errorV3(result.Err())
	}
	if err != nil {
		return "", err
	}
	usable := func(f sunrpc.Flavor) bool { return f == sunrpc.FlavorSys || f == sunrpc.FlavorNone }
	if len(result.Flavors) > 0 && !slices.ContainsFunc(result.Flavors, usable) {
		return "", errNeedsKerberos
	}
	return Handle(result.Handle), nil
}
