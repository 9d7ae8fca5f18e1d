package capture

import (
	"github.com/spritely-nfs/spritely/internal/extension"
	"github.com/spritely-nfs/spritely/mount"
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/nfsv3"
	"github.com/spritely-nfs/spritely/nqnfs"
	"github.com/spritely-nfs/spritely/snfs"
	"github.com/spritely-nfs/spritely/xdr"
)

// locate notes in c which files its arguments name.
func (d *Decoder) locate(c *call, args xdr.Value) {
	switch a := args.(type) {
	case *nfsv3.Handle:
		d.handle3(c, *a)
	case *nfsv3.SetAttrArgs:
		d.handle3(c, a.File)
	case *nfsv3.ReadArgs:
		d.handle3(c, a.File)
	case *nfsv3.WriteArgs:
		d.handle3(c, a.File)
	case *nfsv3.AccessArgs:
		d.handle3(c, a.File)
	case *nfsv3.CommitArgs:
		d.handle3(c, a.File)
	case *nfsv3.ReadDirArgs:
		d.handle3(c, a.Dir)
	case *nfsv3.ReadDirPlusArgs:
		d.handle3(c, a.Dir)
	case *nfsv3.DirOpArgs:
		d.name3(c, a)
	case *nfsv3.CreateArgs:
		d.name3(c, &a.Where)
	case *nfsv3.SymlinkArgs:
		d.name3(c, &a.Where)
	case *nfsv3.MkdirArgs:
		d.name3(c, &a.Where)
	case *nfsv3.MknodArgs:
		d.name3(c, &a.Where)
	case *nfsv2.Handle:
		d.handle2(c, a)
	case *nfsv2.SetAttrArgs:
		d.handle2(c, &a.File)
	case *nfsv2.ReadArgs:
		d.handle2(c, &a.File)
	case *nfsv2.WriteArgs:
		d.handle2(c, &a.File)
	case *nfsv2.ReadDirArgs:
		d.handle2(c, &a.Dir)
	case *nfsv2.DirOpArgs:
		d.name2(c, a)
	case *nfsv2.CreateArgs:
		d.name2(c, &a.Where)
	case *nfsv2.SymlinkArgs:
		d.name2(c, &a.Where)
	case *nfsv3.RenameArgs:
		d.name3(c, &a.To)
		c.to = c.from
		d.name3(c, &a.From)
	case *nfsv3.LinkArgs:
		d.name3(c, &a.To)
		c.to = c.from
		d.handle3(c, a.From)
	case *nfsv2.RenameArgs:
		d.name2(c, &a.To)
		c.to = c.from
		d.name2(c, &a.From)
	case *nfsv2.LinkArgs:
		d.name2(c, &a.To)
		c.to = c.from
		d.handle2(c, &a.From)
	case *nqnfs.RenameArgs:
		d.name2(c, &a.To)
		c.to = c.from
		d.name2(c, &a.From)
	case *nqnfs.LinkArgs:
		d.name2(c, &a.To)
		c.to = c.from
		d.handle2(c, &a.From)
	case *nqnfs.FileArgs:
		d.handle2(c, &a.File)
	case *nqnfs.SetAttrArgs:
		d.handle2(c, &a.File)
	case *nqnfs.ReadArgs:
		d.handle2(c, &a.File)
	case *nqnfs.WriteArgs:
		d.handle2(c, &a.File)
	case *nqnfs.GetLeaseArgs:
		d.handle2(c, &a.File)
	case *nqnfs.AccessArgs:
		d.handle2(c, &a.File)
	case *nqnfs.ReadDirArgs:
		d.handle2(c, &a.Dir)
	case *nqnfs.ReadDirLookArgs:
		d.handle2(c, &a.Dir)
	case *nqnfs.LookupArgs:
		d.name2(c, &a.Where)
	case *nqnfs.CreateArgs:
		d.name2(c, &a.Where)
	case *nqnfs.RemoveArgs:
		d.name2(c, &a.Where)
	case *nqnfs.SymlinkArgs:
		d.name2(c, &a.Where)
	case *snfs.OpenArgs:
		d.handle2(c, &a.File)
	case *snfs.CloseArgs:
		d.handle2(c, &a.File)
	case *snfs.CallbackArgs:
		d.handle2(c, &a.File)
	case *snfs.ReopenArgs:
		d.handle2(c, &a.File)
	case *snfs.WriteBackArgs:
		d.handle2(c, &a.File)
	case *extension.WriteBackArgs:
		d.handle2(c, &a.File)
	case *extension.ExplainArgs:
		d.handle2(c, &a.File)
	case *mount.PathArgs:
		path := d.files.join("", a.Path)
		c.from = place{path: path, nameLen: len(path)}
	}
}

// owner returns the address of the server whose handles the call carries.
func (c *call) owner() [16]byte {
	if c.procedure == nqnfs.Evicted.Procedure || c.procedure == snfs.Callback.Procedure {
		return c.key.flow.src
	}
	return c.server
}

// bytes2 returns nil for the zeros that stand for a handle that was cut off.
func bytes2(handle *nfsv2.Handle) []byte {
	if *handle == (nfsv2.Handle{}) {
		return nil
	}
	return handle[:]
}

func (d *Decoder) handle2(c *call, handle *nfsv2.Handle) {
	c.handleLen = uint8(copy(c.handle[:], bytes2(handle)))
	c.from = d.files.at(c.owner(), c.handle[:c.handleLen])
}

func (d *Decoder) handle3(c *call, handle nfsv3.Handle) {
	c.handleLen = uint8(copy(c.handle[:], handle))
	c.from = d.files.at(c.server, c.handle[:c.handleLen])
}

func (d *Decoder) name2(c *call, where *nfsv2.DirOpArgs) {
	d.handle2(c, &where.Dir)
	c.from = d.files.below(c.from, where.Name)
}

func (d *Decoder) name3(c *call, where *nfsv3.DirOpArgs) {
	d.handle3(c, where.Dir)
	c.from = d.files.below(c.from, where.Name)
}

// learn takes paths from the result of a call that succeeded.
func (d *Decoder) learn(c *call, result xdr.Value) {
	t := &d.files
	switch r := result.(type) {
	case *mount.MntResult:
		t.learn(c.server, bytes2(&r.Handle), c.from)
	case *mount.Mnt3Result:
		t.learn(c.server, []byte(r.Handle), c.from)
	case *nfsv2.DirOpResult:
		t.learn(c.server, bytes2(&r.File), c.from)
	case *nqnfs.LookupResult:
		t.learn(c.server, bytes2(&r.File), c.from)
	case *nqnfs.CreateResult:
		t.learn(c.server, bytes2(&r.File), c.from)
	case *nfsv3.LookupResult:
		t.learn(c.server, []byte(r.File), c.from)
	case *nfsv3.CreateResult:
		t.learn(c.server, []byte(r.File.Handle), c.from)
	case *nfsv3.ReadDirPlusResult:
		for i := range r.Entries {
			d.learnEntry(c, []byte(r.Entries[i].File.Handle), r.Entries[i].Name)
		}
	case *nqnfs.ReadDirLookResult:
		for i := range r.Entries {
			d.learnEntry(c, bytes2(&r.Entries[i].File), r.Entries[i].Name)
		}
	case *nfsv3.RenameResult, *nfsv2.StatusResult, *nqnfs.StatusResult:
		if c.from.nameLen > 0 { // only RENAME has two names
			t.rename(c.from, c.to)
		}
	}
}

func (d *Decoder) learnEntry(c *call, handle []byte, name string) {
	if len(handle) > 0 {
		d.files.learn(c.server, handle, d.files.below(c.from, name))
	}
}
