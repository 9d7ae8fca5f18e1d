package server

import (
	"math"

	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/nqnfs"
	"github.com/spritely-nfs/spritely/vfs"
)

func (s *Server) handleNQNFS() {
	nqnfs.Null.Handle(s.rpc.Mux, doNothing)
	route(s, nqnfs.GetAttr, (*call).getAttrNQ, failNQ)
	route(s, nqnfs.SetAttr, (*call).setAttrNQ, failNQ)
	route(s, nqnfs.Lookup, (*call).lookupNQ, failNQ)
	route(s, nqnfs.ReadLink, (*call).readLinkNQ, failNQ)
	route(s, nqnfs.Read, (*call).readNQ, failNQ)
	route(s, nqnfs.Write, (*call).writeNQ, failNQ)
	route(s, nqnfs.Create, (*call).createNQ, failNQ)
	route(s, nqnfs.Remove, (*call).removeNQ, failNQ)
	route(s, nqnfs.Rename, (*call).renameNQ, failNQ)
	route(s, nqnfs.Link, (*call).linkNQ, failNQ)
	route(s, nqnfs.Symlink, (*call).symlinkNQ, failNQ)
	route(s, nqnfs.Mkdir, (*call).mkdirNQ, failNQ)
	route(s, nqnfs.Rmdir, (*call).rmdirNQ, failNQ)
	route(s, nqnfs.ReadDir, (*call).readDirNQ, failNQ)
	route(s, nqnfs.StatFS, (*call).statFSNQ, failNQ)
	route(s, nqnfs.ReadDirLook, (*call).readDirLookNQ, failNQ)
	route(s, nqnfs.GetLease, (*call).getLeaseNQ, failNQ)
	route(s, nqnfs.Vacated, (*call).vacatedNQ, failNQ)
	route(s, nqnfs.Access, (*call).accessNQ, failNQ)
}

func (c *call) maxTransferNQ() uint32 {
	if c.strict() {
		return min(c.maxTransferV3(), nqnfs.MaxStrictData)
	}
	return nqnfs.MaxData
}

// checkLengthNQ refuses a length rather than cut it, because a short READ means the end of the file.
func (c *call) checkLengthNQ(length uint32) error {
	if length > c.maxTransferNQ() || length == 0 && !c.strict() {
		return errBadLength
	}
	return nil
}

func (c *call) getAttrNQ(args *nqnfs.FileArgs, result *nqnfs.AttrResult) error {
	o, err := c.openToLease(args.File, vfs.ForMetadata, args.Lease)
	if err != nil {
		return err
	}
	result.Attr = c.attrNQ(o)
	return c.lease(o, args.Lease, &result.Lease)
}

func (c *call) setAttrNQ(args *nqnfs.SetAttrArgs, result *nqnfs.WriteResult) error {
	o, err := c.openToChange(args.File[:], vfs.ForMetadata)
	if err != nil {
		return err
	}
	if flags := args.Attr.Flags; flags != nqnfs.Unset && flags != 0 {
		return vfs.ErrUnsupported
	}
	if err := c.setAttr(o, changesFromNQ(&args.Attr)); err != nil {
		return err
	}
	result.Attr, result.Revision = c.attrNQ(o), revisionOf(&o.attr)
	return c.lease(o, args.Lease, &result.Lease)
}

func (c *call) readLinkNQ(args *nqnfs.FileArgs, result *nqnfs.ReadLinkResult) error {
	o, err := c.open(args.File[:], vfs.ForMetadata)
	if err != nil {
		return err
	}
	if result.Target, err = c.readLink(o, nfsv2.MaxPath); err != nil {
		return err
	}
	return c.lease(o, args.Lease, &result.Lease)
}

func (c *call) readNQ(args *nqnfs.ReadArgs, result *nqnfs.ReadResult) error {
	if err := c.checkLengthNQ(args.Count); err != nil {
		return err
	}
	o, err := c.openToLease(args.File, vfs.ForReading, args.Lease)
	if err != nil {
		return err
	}
	if result.Data, err = c.read(o, args.Offset, args.Count); err != nil {
		return err
	}
	result.Attr = c.attrNQ(o)
	return c.lease(o, args.Lease, &result.Lease)
}

func (c *call) writeNQ(args *nqnfs.WriteArgs, result *nqnfs.WriteResult) error {
	if err := c.checkLengthNQ(uint32(len(args.Data))); err != nil {
		return err
	}
	o, err := c.openToChange(args.File[:], vfs.ForWriting)
	if err != nil {
		return err
	}
	if err := c.admitWrite(o, c.marksWriteBack(args.Lease)); err != nil {
		return err
	}
	offset := args.Offset
	if args.Append {
		offset, c.appends = o.attr.Size, true
	}
	if err := c.write(o, offset, args.Data, maxFileSize); err != nil {
		return err
	}
	result.Attr, result.Revision = c.attrNQ(o), revisionOf(&o.attr)
	return c.lease(o, args.Lease, &result.Lease)
}

func (c *call) statFSNQ(args *nqnfs.FileArgs, result *nqnfs.StatFSResult) error {
	o, err := c.openWithoutRecall(args.File)
	if err != nil {
		return err
	}
	usage, err := c.usage(o)
	if err != nil {
		return err
	}
	v2 := c.server.usageV2(usage)
	*result = nqnfs.StatFSResult{
		TransferSize: v2.TransferSize, BlockSize: v2.BlockSize, Blocks: v2.Blocks, Free: v2.Free, Available: v2.Available,
		Files: uint32(min(usage.TotalFiles, math.MaxInt32)), FreeFiles: uint32(min(usage.FreeFiles, math.MaxInt32)),
	}
	if c.strict() {
		result.TransferSize = c.maxTransferNQ()
	}
	return c.lease(o, args.Lease, &result.Lease)
}

func (c *call) accessNQ(args *nqnfs.AccessArgs, result *nqnfs.StatusResult) error {
	o, err := c.openWithoutRecall(args.File)
	if err != nil {
		return err
	}
	if kind := o.attr.Type; args.Write && (kind == vfs.Regular || kind == vfs.Directory || kind == vfs.Symlink) {
		if err := c.needWritable(o); err != nil {
			return err
		}
	}
	rights := c.rights(o)
	lacks := args.Read && rights&mayRead == 0 || args.Write && rights&mayWrite == 0 || args.Execute && rights&mayExecute == 0
	if lacks && (c.strict() || !c.owns(o)) { // BSD lets an owner through
		return c.deny(o, vfs.ErrAccess)
	}
	return c.lease(o, args.Lease, &result.Lease)
}

// openWithoutRecall is for a call whose answer no delayed write could alter.
// An object that is opened to change is not cleared until it is about to.
func (c *call) openWithoutRecall(file nqnfs.Handle) (*object, error) {
	return c.openToChange(file[:], vfs.ForMetadata)
}
