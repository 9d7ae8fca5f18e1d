package server

import (
	"cmp"

	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/nqnfs"
	"github.com/spritely-nfs/spritely/server/internal/listing"
	"github.com/spritely-nfs/spritely/vfs"
)

func (c *call) lookupNQ(args *nqnfs.LookupArgs, result *nqnfs.LookupResult) error {
	dir, err := c.open(args.Where.Dir[:], vfs.ForMetadata)
	if err != nil {
		return err
	}
	o, err := c.lookup(dir, args.Where.Name)
	if err != nil {
		return err
	}
	result.File, result.Attr = o.handle().Padded(), c.attrNQ(o)
	if err := c.leaseEntry(o, args.Duration, &result.FileLease); err != nil {
		return err
	}
	return c.lease(dir, args.Lease, &result.Lease)
}

// changeDirNQ runs an operation on a directory, and then answers the request for a lease on it.
func (c *call) changeDirNQ(in nqnfs.Handle, request nqnfs.LeaseRequest, answer *nqnfs.Lease, op func(dir *object) error) error {
	dir, err := c.openToChange(in[:], vfs.ForMetadata)
	if err != nil {
		return err
	}
	if err := op(dir); err != nil {
		return err
	}
	return c.lease(dir, request, answer)
}

// initialAttrNQ is what a new object takes from a sattr. BSD uses only the mode,
// so its client does not take care over the rest.
func (c *call) initialAttrNQ(attr *nqnfs.NewAttr) vfs.Changes {
	changes := changesFromNQ(attr)
	if c.strict() {
		return changes
	}
	return vfs.Changes{Mode: changes.Mode}
}

func (c *call) createNQ(args *nqnfs.CreateArgs, result *nqnfs.CreateResult) error {
	return c.changeDirNQ(args.Where.Dir, args.Lease, &result.Lease, func(dir *object) error {
		what, err := creationFromV2(args.Attr.Mode, args.Attr.RDev, c.initialAttrNQ(&args.Attr))
		if err != nil {
			return err
		}
		name := args.Where.Name
		if !c.strict() && args.Attr.Size != nqnfs.UnsetSize {
			if _, err := c.lookup(dir, name); err == nil { // the size is only for a file that exists
				what.attr.Size = &args.Attr.Size
			} else if recallsIn(err) != nil {
				return err
			}
		}
		o, err := c.createOrOpen(dir, name, what)
		return c.madeNQ(result, o, err)
	})
}

func (c *call) mkdirNQ(args *nqnfs.CreateArgs, result *nqnfs.CreateResult) error {
	return c.changeDirNQ(args.Where.Dir, args.Lease, &result.Lease, func(dir *object) error {
		o, err := c.create(dir, args.Where.Name, creation{kind: vfs.Directory, attr: c.initialAttrNQ(&args.Attr)})
		return c.madeNQ(result, o, err)
	})
}

func (c *call) madeNQ(result *nqnfs.CreateResult, o *object, err error) error {
	if err == nil {
		result.File, result.Attr = o.handle().Padded(), c.attrNQ(o)
	}
	return err
}

func (c *call) symlinkNQ(args *nqnfs.SymlinkArgs, result *nqnfs.StatusResult) error {
	return c.changeDirNQ(args.Where.Dir, args.Lease, &result.Lease, func(dir *object) error {
		if len(args.Target) > nfsv2.MaxPath {
			return vfs.ErrNameTooLong
		}
		_, err := c.create(dir, args.Where.Name, creation{kind: vfs.Symlink, target: args.Target, attr: c.initialAttrNQ(&args.Attr)})
		return err
	})
}

func (c *call) removeNQ(args *nqnfs.RemoveArgs, result *nqnfs.StatusResult) error {
	return c.changeDirNQ(args.Where.Dir, args.Lease, &result.Lease, func(dir *object) error { return c.remove(dir, args.Where.Name, false) })
}

func (c *call) rmdirNQ(args *nqnfs.RemoveArgs, result *nqnfs.StatusResult) error {
	return c.changeDirNQ(args.Where.Dir, args.Lease, &result.Lease, func(dir *object) error { return c.remove(dir, args.Where.Name, true) })
}

func (c *call) renameNQ(args *nqnfs.RenameArgs, result *nqnfs.StatusResult) error {
	from, to, err := c.openPairToChange(args.From.Dir[:], args.To.Dir[:])
	if err != nil {
		return err
	}
	if err := c.rename(from, args.From.Name, to, args.To.Name); err != nil {
		return err
	}
	return c.lease(from, args.Lease, &result.Lease)
}

func (c *call) linkNQ(args *nqnfs.LinkArgs, result *nqnfs.StatusResult) error {
	file, dir, err := c.openPairToChange(args.From[:], args.To.Dir[:])
	if err != nil {
		return err
	}
	if err := c.link(file, dir, args.To.Name); err != nil {
		return err
	}
	return c.lease(file, args.Lease, &result.Lease)
}

func (c *call) readDirNQ(args *nqnfs.ReadDirArgs, result *nqnfs.ReadDirResult) error {
	const leaseSize = nqnfs.ReadDirOverhead - nfsv2.ReadDirOverhead
	dir, err := c.open(args.Dir[:], vfs.ForMetadata)
	if err != nil {
		return err
	}
	var page nfsv2.ReadDirResult
	if err := c.listV2(dir, args.Cookie, max(min(args.Count, c.maxTransferNQ()), leaseSize)-leaseSize, &page); err != nil {
		return err
	}
	result.Entries, result.EOF = page.Entries, page.EOF
	return c.lease(dir, args.Lease, &result.Lease)
}

func (c *call) readDirLookNQ(args *nqnfs.ReadDirLookArgs, result *nqnfs.ReadDirLookResult) error {
	dir, err := c.open(args.Dir[:], vfs.ForMetadata)
	if err != nil {
		return err
	}
	room := int(min(args.Count, c.maxTransferNQ())) - nqnfs.ReadDirOverhead
	var blocked blockedError
	result.EOF, err = c.list(dir, uint64(args.Cookie), func(entry listing.Entry) bool {
		if room -= nqnfs.LookEntrySize(entry.Name); room < 0 {
			return false
		}
		look := nqnfs.LookEntry{FileID: c.server.fileIDs.of(dir.export, entry.Inode), Name: entry.Name, Cookie: entry.Cookie}
		blocked = append(blocked, c.glance(dir, entry.Name, func(o *object) error {
			var lease nqnfs.Lease
			err := c.leaseEntry(o, args.Duration, &lease)
			look.Cachable, look.Duration, look.Revision = lease.Cachable, lease.Duration, revisionOf(&o.attr)
			look.File, look.Attr = o.handle().Padded(), c.attrNQ(o)
			look.FileID = look.Attr.FileID // the name may have been given to another object since
			return err
		})...)
		result.Entries = append(result.Entries, look)
		return true
	})
	if err := cmp.Or(blocked.orNil(), err); err != nil {
		return err
	}
	if len(result.Entries) == 0 && !result.EOF {
		return vfs.ErrInvalid // an empty list would have the client ask again for ever
	}
	return c.lease(dir, args.Lease, &result.Lease)
}
