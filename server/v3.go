package server

import (
	"github.com/spritely-nfs/spritely/nfsv3"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/vfs"
)

const (
	// The most bytes of data or entries in one version 3 reply.
	maxTransferTCP = 1 << 20
	maxTransferUDP = 32 << 10

	// maxTargetV3 is the longest text of a symbolic link, as on Linux.
	maxTargetV3 = 4095
)

func (s *Server) handleV3() {
	nfsv3.Null.Handle(s.rpc.Mux, doNothing)
	route(s, nfsv3.GetAttr, (*call).getAttrV3, failV3)
	route(s, nfsv3.SetAttr, (*call).setAttrV3, failV3)
	route(s, nfsv3.Lookup, (*call).lookupV3, failV3)
	route(s, nfsv3.Access, (*call).accessV3, failV3)
	route(s, nfsv3.ReadLink, (*call).readLinkV3, failV3)
	route(s, nfsv3.Read, (*call).readV3, failV3)
	route(s, nfsv3.Write, (*call).writeV3, failV3)
	route(s, nfsv3.Create, (*call).createV3, failV3)
	route(s, nfsv3.Mkdir, (*call).mkdirV3, failV3)
	route(s, nfsv3.Symlink, (*call).symlinkV3, failV3)
	route(s, nfsv3.Mknod, (*call).mknodV3, failV3)
	route(s, nfsv3.Remove, (*call).removeV3, failV3)
	route(s, nfsv3.Rmdir, (*call).rmdirV3, failV3)
	route(s, nfsv3.Rename, (*call).renameV3, failV3)
	route(s, nfsv3.Link, (*call).linkV3, failV3)
	route(s, nfsv3.ReadDir, (*call).readDirV3, failV3)
	route(s, nfsv3.ReadDirPlus, (*call).readDirPlusV3, failV3)
	route(s, nfsv3.FSStat, (*call).fsStatV3, failV3)
	route(s, nfsv3.FSInfo, (*call).fsInfoV3, failV3)
	route(s, nfsv3.PathConf, (*call).pathConfV3, failV3)
	route(s, nfsv3.Commit, (*call).commitV3, failV3)
	// The commonest calls, whose only string is a handle.
	s.rpc.Mux.BorrowStrings(nfsv3.GetAttr.Procedure, nfsv3.Access.Procedure, nfsv3.Read.Procedure, nfsv3.Write.Procedure)
}

// viewV3 runs op on an object, and reports its attributes whether or not op fails.
func (c *call) viewV3(h nfsv3.Handle, purpose vfs.Purpose, attr *nfsv3.OptionalAttr, op func(*object) error) error {
	o, err := c.open([]byte(h), purpose)
	if err != nil {
		return err
	}
	err = op(o)
	*attr = c.postOpV3(o)
	return err
}

// changeV3 is viewV3 for an op that changes the object.
func (c *call) changeV3(h nfsv3.Handle, purpose vfs.Purpose, wcc *nfsv3.WCC, op func(*object) error) error {
	o, err := c.openToChange([]byte(h), purpose)
	if err != nil {
		return err
	}
	wcc.Before = preOpV3(o)
	err = op(o)
	wcc.After = c.afterV3(o, err)
	return err
}

func (c *call) maxTransferV3() uint32 {
	if c.req.Transport == sunrpc.UDP {
		return maxTransferUDP
	}
	return maxTransferTCP
}

func (c *call) getAttrV3(file *nfsv3.Handle, result *nfsv3.AttrResult) error {
	o, err := c.open([]byte(*file), vfs.ForMetadata)
	if err == nil {
		result.Attr = c.attrV3(o)
	}
	return err
}

func (c *call) setAttrV3(args *nfsv3.SetAttrArgs, result *nfsv3.WCCResult) error {
	return c.changeV3(args.File, vfs.ForMetadata, &result.WCC, func(o *object) error {
		if args.Guard.Present && args.Guard.CTime != timeV3(o.attr.Changed) {
			return nfsv3.ErrNotSync
		}
		changes, err := changesFromV3(&args.Attr)
		if err != nil {
			return err
		}
		return c.setAttr(o, changes)
	})
}

func (c *call) accessV3(args *nfsv3.AccessArgs, result *nfsv3.AccessResult) error {
	return c.viewV3(args.File, vfs.ForMetadata, &result.Attr, func(o *object) error {
		result.Rights = args.Rights & rightsV3(o.attr.Type, c.rightsToOpen(o))
		return nil
	})
}

func (c *call) readLinkV3(file *nfsv3.Handle, result *nfsv3.ReadLinkResult) error {
	return c.viewV3(*file, vfs.ForMetadata, &result.Attr, func(o *object) (err error) {
		result.Target, err = c.readLink(o, maxTargetV3)
		return err
	})
}

func (c *call) readV3(args *nfsv3.ReadArgs, result *nfsv3.ReadResult) error {
	return c.viewV3(args.File, vfs.ForReading, &result.Attr, func(o *object) (err error) {
		result.Data, err = c.read(o, args.Offset, min(args.Count, c.maxTransferV3()))
		result.Count = uint32(len(result.Data))
		result.EOF = args.Offset+uint64(result.Count) >= o.attr.Size
		return err
	})
}

func (c *call) writeV3(args *nfsv3.WriteArgs, result *nfsv3.WriteResult) error {
	return c.changeV3(args.File, vfs.ForWriting, &result.WCC, func(o *object) error {
		if uint64(args.Count) != uint64(len(args.Data)) || args.Stable > nfsv3.FileSync {
			return vfs.ErrInvalid
		}
		// Taken afterwards, it could be one that came with the loss of these very data.
		result.Verifier = verifierV3(c.server.stability.verifier.Load())
		result.Count, result.Committed = args.Count, nfsv3.FileSync
		err := c.write(o, args.Offset, args.Data, maxFileSize)
		if args.Stable == nfsv3.Unstable {
			result.Committed = nfsv3.Unstable
			c.leaveUnstable(o)
		}
		return err
	})
}

// commitV3 ignores the range, as a backend syncs whole files.
func (c *call) commitV3(args *nfsv3.CommitArgs, result *nfsv3.CommitResult) error {
	return c.viewV3(args.File, vfs.ForMetadata, &result.WCC.After, func(o *object) error {
		verifier, err := c.commit(o)
		result.Verifier = verifierV3(verifier)
		result.WCC.Before = preOpV3(o) // what changed meanwhile was not this call's doing
		return err
	})
}

func (c *call) fsStatV3(file *nfsv3.Handle, result *nfsv3.FSStatResult) error {
	return c.viewV3(*file, vfs.ForMetadata, &result.Attr, func(o *object) error {
		usage, err := c.usage(o)
		*result = nfsv3.FSStatResult{
			TotalBytes: usage.TotalBytes, FreeBytes: usage.FreeBytes, AvailableBytes: usage.AvailableBytes,
			TotalFiles: usage.TotalFiles, FreeFiles: usage.FreeFiles, AvailableFiles: usage.FreeFiles,
		}
		return err
	})
}

func (c *call) fsInfoV3(file *nfsv3.Handle, result *nfsv3.FSInfoResult) error {
	const page = 4096
	most := c.maxTransferV3()
	*result = nfsv3.FSInfoResult{
		ReadMax: most, ReadPreferred: most, ReadMultiple: page,
		WriteMax: most, WritePreferred: most, WriteMultiple: page,
		DirPreferred: maxTransferUDP, MaxFileSize: maxFileSize, TimeDelta: nfsv3.Time{Nanoseconds: 1},
		Properties: nfsv3.HasLinks | nfsv3.HasSymlinks | nfsv3.Homogeneous | nfsv3.CanSetTime,
	}
	return c.viewV3(*file, vfs.ForMetadata, &result.Attr, func(*object) error { return nil })
}

func (c *call) pathConfV3(file *nfsv3.Handle, result *nfsv3.PathConfResult) error {
	*result = nfsv3.PathConfResult{LinkMax: maxLinks, NameMax: vfs.MaxName, NoTrunc: true, ChownRestricted: true, CasePreserving: true}
	return c.viewV3(*file, vfs.ForMetadata, &result.Attr, func(*object) error { return nil })
}
