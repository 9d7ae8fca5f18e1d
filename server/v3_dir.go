package server

import (
	"cmp"
	"errors"

	"github.com/spritely-nfs/spritely/nfsv3"
	"github.com/spritely-nfs/spritely/server/internal/listing"
	"github.com/spritely-nfs/spritely/vfs"
)

func (c *call) lookupV3(args *nfsv3.DirOpArgs, result *nfsv3.LookupResult) error {
	return c.viewV3(args.Dir, vfs.ForMetadata, &result.DirAttr, func(dir *object) error {
		o, err := c.lookup(dir, args.Name)
		if err == nil {
			result.File, result.Attr = handleV3(o), c.postOpV3(o)
		}
		return err
	})
}

// makeV3 is what the procedures that make an object have in common.
func (c *call) makeV3(in nfsv3.Handle, attr *nfsv3.NewAttr, result *nfsv3.CreateResult, op func(dir *object, attr vfs.Changes) (*object, error)) error {
	return c.changeV3(in, vfs.ForMetadata, &result.DirWCC, func(dir *object) error {
		changes, err := changesFromV3(attr)
		if err != nil {
			return err
		}
		o, err := op(dir, changes)
		if err == nil {
			result.File, result.Attr = nfsv3.OptionalHandle{Present: true, Handle: handleV3(o)}, c.postOpV3(o)
		}
		return err
	})
}

func (c *call) createV3(args *nfsv3.CreateArgs, result *nfsv3.CreateResult) error {
	return c.makeV3(args.Where.Dir, &args.Attr, result, func(dir *object, attr vfs.Changes) (*object, error) {
		name, what := args.Where.Name, creation{kind: vfs.Regular, attr: attr}
		switch args.How {
		case nfsv3.Guarded:
			return c.create(dir, name, what)
		case nfsv3.Exclusive:
			return c.createExclusive(dir, name, args.Verifier)
		}
		o, err := c.createOrOpen(dir, name, what)
		if errors.Is(err, vfs.ErrIsDir) {
			err = vfs.ErrExist // the RFC does not let CREATE say ISDIR
		}
		return o, err
	})
}

func (c *call) mkdirV3(args *nfsv3.MkdirArgs, result *nfsv3.CreateResult) error {
	return c.makeV3(args.Where.Dir, &args.Attr, result, func(dir *object, attr vfs.Changes) (*object, error) {
		return c.create(dir, args.Where.Name, creation{kind: vfs.Directory, attr: attr})
	})
}

func (c *call) symlinkV3(args *nfsv3.SymlinkArgs, result *nfsv3.CreateResult) error {
	return c.makeV3(args.Where.Dir, &args.Attr, result, func(dir *object, attr vfs.Changes) (*object, error) {
		if len(args.Target) > maxTargetV3 {
			return nil, vfs.ErrNameTooLong
		}
		return c.create(dir, args.Where.Name, creation{kind: vfs.Symlink, target: args.Target, attr: attr})
	})
}

func (c *call) mknodV3(args *nfsv3.MknodArgs, result *nfsv3.CreateResult) error {
	const maxMajor, maxMinor = 1<<12 - 1, 1<<20 - 1 // Linux would drop further bits, and make another device
	return c.makeV3(args.Where.Dir, &args.Attr, result, func(dir *object, attr vfs.Changes) (*object, error) {
		kind, special := specialTypesV3[args.Type]
		switch {
		case !special:
			return nil, nfsv3.ErrBadType
		case args.Device.Major > maxMajor || args.Device.Minor > maxMinor:
			return nil, vfs.ErrInvalid
		}
		return c.create(dir, args.Where.Name, creation{kind: kind, device: vfs.Device(args.Device), attr: attr})
	})
}

func (c *call) removeV3(args *nfsv3.DirOpArgs, result *nfsv3.WCCResult) error {
	return c.changeV3(args.Dir, vfs.ForMetadata, &result.WCC, func(dir *object) error { return c.remove(dir, args.Name, false) })
}

func (c *call) rmdirV3(args *nfsv3.DirOpArgs, result *nfsv3.WCCResult) error {
	return c.changeV3(args.Dir, vfs.ForMetadata, &result.WCC, func(dir *object) error { return c.remove(dir, args.Name, true) })
}

func (c *call) renameV3(args *nfsv3.RenameArgs, result *nfsv3.RenameResult) error {
	from, to, err := c.openPairToChange([]byte(args.From.Dir), []byte(args.To.Dir))
	if err != nil {
		return err
	}
	result.FromWCC.Before, result.ToWCC.Before = preOpV3(from), preOpV3(to)
	err = c.rename(from, args.From.Name, to, args.To.Name)
	result.FromWCC.After, result.ToWCC.After = c.afterV3(from, err), c.afterV3(to, err)
	return err
}

func (c *call) linkV3(args *nfsv3.LinkArgs, result *nfsv3.LinkResult) error {
	file, dir, err := c.openPairToChange([]byte(args.From), []byte(args.To.Dir))
	if err != nil {
		return err
	}
	result.DirWCC.Before = preOpV3(dir)
	err = c.link(file, dir, args.To.Name)
	result.Attr, result.DirWCC.After = c.afterV3(file, err), c.afterV3(dir, err)
	return err
}

// listV3 lists dir in a result of at most count bytes, of which add takes each
// entry's share. Cookies never go bad, so the cookie verifier is zero and unchecked.
func (c *call) listV3(dir *object, cookie uint64, count uint32, add func(entry listing.Entry, room *int) bool) (eof bool, err error) {
	room, added := int(min(count, c.maxTransferV3()))-nfsv3.ReadDirOverhead, false
	eof, err = c.list(dir, cookie, func(entry listing.Entry) bool {
		fits := add(entry, &room)
		added = added || fits
		return fits
	})
	if err == nil && !added && (!eof || room < 0) {
		return false, nfsv3.ErrTooSmall
	}
	return eof, err
}

func (c *call) readDirV3(args *nfsv3.ReadDirArgs, result *nfsv3.ReadDirResult) error {
	return c.viewV3(args.Dir, vfs.ForMetadata, &result.DirAttr, func(dir *object) (err error) {
		result.EOF, err = c.listV3(dir, args.Cookie, args.Count, func(entry listing.Entry, room *int) bool {
			if *room -= nfsv3.EntrySize(entry.Name); *room < 0 {
				return false
			}
			fileID := c.fileIDV3(dir.export, entry.Inode)
			result.Entries = append(result.Entries, nfsv3.Entry{FileID: fileID, Name: entry.Name, Cookie: uint64(entry.Cookie)})
			return true
		})
		return err
	})
}

func (c *call) readDirPlusV3(args *nfsv3.ReadDirPlusArgs, result *nfsv3.ReadDirPlusResult) error {
	return c.viewV3(args.Dir, vfs.ForMetadata, &result.DirAttr, func(dir *object) (err error) {
		if dir.rule.NoReadDirPlus {
			return vfs.ErrUnsupported
		}
		var blocked blockedError
		dirRoom := int(min(args.DirCount, maxTransferTCP))
		result.EOF, err = c.listV3(dir, args.Cookie, args.MaxCount, func(entry listing.Entry, room *int) bool {
			dirRoom -= nfsv3.EntrySize(entry.Name)
			*room -= nfsv3.EntryPlusSize(entry.Name, handleSizeV3)
			if *room < 0 || dirRoom < 0 && args.DirCount != 0 { // zero can only mean no limit
				return false
			}
			plus := nfsv3.EntryPlus{FileID: c.fileIDV3(dir.export, entry.Inode), Name: entry.Name, Cookie: uint64(entry.Cookie)}
			blocked = append(blocked, c.glance(dir, entry.Name, func(o *object) error {
				plus.Attr, plus.File = c.postOpV3(o), nfsv3.OptionalHandle{Present: true, Handle: handleV3(o)}
				plus.FileID = plus.Attr.FileID // the name may have been given to another object since
				return nil
			})...)
			result.Entries = append(result.Entries, plus)
			return true
		})
		return cmp.Or(blocked.orNil(), err)
	})
}
