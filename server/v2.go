package server

import (
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/server/internal/listing"
	"github.com/spritely-nfs/spritely/vfs"
)

func (s *Server) handleV2() {
	nfsv2.Null.Handle(s.rpc.Mux, doNothing)
	nfsv2.Root.Handle(s.rpc.Mux, doNothing)
	nfsv2.WriteCache.Handle(s.rpc.Mux, doNothing)
	route(s, nfsv2.GetAttr, (*call).getAttrV2, failV2)
	route(s, nfsv2.SetAttr, (*call).setAttrV2, failV2)
	route(s, nfsv2.Lookup, (*call).lookupV2, failV2)
	route(s, nfsv2.ReadLink, (*call).readLinkV2, failV2)
	route(s, nfsv2.Read, (*call).readV2, failV2)
	route(s, nfsv2.Write, (*call).writeV2, failV2)
	route(s, nfsv2.Create, (*call).createV2, failV2)
	route(s, nfsv2.Remove, (*call).removeV2, failV2)
	route(s, nfsv2.Rename, (*call).renameV2, failV2)
	route(s, nfsv2.Link, (*call).linkV2, failV2)
	route(s, nfsv2.Symlink, (*call).symlinkV2, failV2)
	route(s, nfsv2.Mkdir, (*call).mkdirV2, failV2)
	route(s, nfsv2.Rmdir, (*call).rmdirV2, failV2)
	route(s, nfsv2.ReadDir, (*call).readDirV2, failV2)
	route(s, nfsv2.StatFS, (*call).statFSV2, failV2)
}

// maxTransferV2 is the RFC's limit, except for strict callers, who know what they ask for.
func (c *call) maxTransferV2() uint32 {
	if c.strict() {
		return min(c.maxTransferV3(), 64<<10)
	}
	return nfsv2.MaxData
}

func (c *call) getAttrV2(file *nfsv2.Handle, result *nfsv2.AttrResult) error {
	o, err := c.open(file[:], vfs.ForMetadata)
	if err == nil {
		result.Attr = c.attrV2(o)
	}
	return err
}

func (c *call) setAttrV2(args *nfsv2.SetAttrArgs, result *nfsv2.AttrResult) error {
	o, err := c.openToChange(args.File[:], vfs.ForMetadata)
	if err != nil {
		return err
	}
	changes := changesFromV2(&args.Attr)
	if valueOr(changes.Size, 0) > maxSizeV2 {
		return vfs.ErrTooLarge
	}
	err = c.setAttr(o, changes)
	result.Attr = c.attrV2(o)
	return err
}

func (c *call) lookupV2(args *nfsv2.DirOpArgs, result *nfsv2.DirOpResult) error {
	dir, err := c.open(args.Dir[:], vfs.ForMetadata)
	if err != nil {
		return err
	}
	o, err := c.lookup(dir, args.Name)
	return c.foundV2(result, o, err)
}

func (c *call) foundV2(result *nfsv2.DirOpResult, o *object, err error) error {
	if err == nil {
		result.File, result.Attr = o.handle().Padded(), c.attrV2(o)
	}
	return err
}

func (c *call) readLinkV2(file *nfsv2.Handle, result *nfsv2.ReadLinkResult) error {
	o, err := c.open(file[:], vfs.ForMetadata)
	if err == nil {
		result.Target, err = c.readLink(o, nfsv2.MaxPath)
	}
	return err
}

func (c *call) readV2(args *nfsv2.ReadArgs, result *nfsv2.ReadResult) error {
	o, err := c.open(args.File[:], vfs.ForReading)
	if err != nil {
		return err
	}
	count := min(args.Count, c.maxTransferV2())
	if result.Data, err = c.read(o, uint64(args.Offset), count); err != nil {
		return err
	}
	// The size shown for an oversized file is not its end, and a copy must not
	// stop there as if it were whole.
	if o.attr.Size > maxSizeV2 && uint64(args.Offset)+uint64(count) >= maxSizeV2 {
		return vfs.ErrTooLarge
	}
	result.Attr = c.attrV2(o)
	return nil
}

func (c *call) writeV2(args *nfsv2.WriteArgs, result *nfsv2.AttrResult) error {
	o, err := c.openToChange(args.File[:], vfs.ForWriting)
	if err != nil {
		return err
	}
	err = c.write(o, uint64(args.Offset), args.Data, maxSizeV2)
	result.Attr = c.attrV2(o)
	return err
}

func (c *call) createV2(args *nfsv2.CreateArgs, result *nfsv2.DirOpResult) error {
	dir, err := c.openToChange(args.Where.Dir[:], vfs.ForMetadata)
	if err != nil {
		return err
	}
	what, err := creationFromV2(args.Attr.Mode, args.Attr.Size, changesFromV2(&args.Attr))
	if err != nil {
		return err
	}
	if valueOr(what.attr.Size, 0) > maxSizeV2 {
		return vfs.ErrTooLarge
	}
	o, err := c.createOrOpen(dir, args.Where.Name, what)
	return c.foundV2(result, o, err)
}

func (c *call) mkdirV2(args *nfsv2.CreateArgs, result *nfsv2.DirOpResult) error {
	dir, err := c.openToChange(args.Where.Dir[:], vfs.ForMetadata)
	if err != nil {
		return err
	}
	o, err := c.create(dir, args.Where.Name, creation{kind: vfs.Directory, attr: changesFromV2(&args.Attr)})
	return c.foundV2(result, o, err)
}

func (c *call) symlinkV2(args *nfsv2.SymlinkArgs, _ *nfsv2.StatusResult) error {
	return c.symlinkAt(&args.Where, args.Target, changesFromV2(&args.Attr))
}

func (c *call) symlinkAt(where *nfsv2.DirOpArgs, target string, attr vfs.Changes) error {
	dir, err := c.openToChange(where.Dir[:], vfs.ForMetadata)
	if err != nil {
		return err
	}
	if len(target) > nfsv2.MaxPath {
		return vfs.ErrNameTooLong
	}
	_, err = c.create(dir, where.Name, creation{kind: vfs.Symlink, target: target, attr: attr})
	return err
}

func (c *call) removeV2(args *nfsv2.DirOpArgs, _ *nfsv2.StatusResult) error {
	return c.removeAt(args, false)
}

func (c *call) rmdirV2(args *nfsv2.DirOpArgs, _ *nfsv2.StatusResult) error {
	return c.removeAt(args, true)
}

func (c *call) removeAt(where *nfsv2.DirOpArgs, isDir bool) error {
	dir, err := c.openToChange(where.Dir[:], vfs.ForMetadata)
	if err != nil {
		return err
	}
	return c.remove(dir, where.Name, isDir)
}

func (c *call) renameV2(args *nfsv2.RenameArgs, _ *nfsv2.StatusResult) error {
	from, to, err := c.openPairToChange(args.From.Dir[:], args.To.Dir[:])
	if err != nil {
		return err
	}
	return c.rename(from, args.From.Name, to, args.To.Name)
}

func (c *call) linkV2(args *nfsv2.LinkArgs, _ *nfsv2.StatusResult) error {
	file, dir, err := c.openPairToChange(args.From[:], args.To.Dir[:])
	if err != nil {
		return err
	}
	return c.link(file, dir, args.To.Name)
}

func (c *call) readDirV2(args *nfsv2.ReadDirArgs, result *nfsv2.ReadDirResult) error {
	dir, err := c.open(args.Dir[:], vfs.ForMetadata)
	if err != nil {
		return err
	}
	return c.listV2(dir, args.Cookie, min(args.Count, c.maxTransferV2()), result)
}

func (c *call) listV2(dir *object, cookie, count uint32, result *nfsv2.ReadDirResult) (err error) {
	room := int(count) - nfsv2.ReadDirOverhead
	result.EOF, err = c.list(dir, uint64(cookie), func(entry listing.Entry) bool {
		if room -= nfsv2.EntrySize(entry.Name); room < 0 {
			return false
		}
		fileID := c.server.fileIDs.of(dir.export, entry.Inode)
		result.Entries = append(result.Entries, nfsv2.Entry{FileID: fileID, Name: entry.Name, Cookie: entry.Cookie})
		return true
	})
	if err == nil && len(result.Entries) == 0 && !result.EOF {
		return vfs.ErrInvalid // an empty list would have the client ask again for ever
	}
	return err
}

func (c *call) statFSV2(file *nfsv2.Handle, result *nfsv2.StatFSResult) error {
	o, err := c.open(file[:], vfs.ForMetadata)
	if err != nil {
		return err
	}
	usage, err := c.usage(o)
	*result = c.server.usageV2(usage)
	return err
}
