package server

import (
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"github.com/spritely-nfs/spritely/nfsv3"
	"github.com/spritely-nfs/spritely/server/internal/handle"
	"github.com/spritely-nfs/spritely/vfs"
)

const handleSizeV3 = handle.Size

func statusV3(err error) nfsv3.Status {
	if status, ok := errors.AsType[nfsv3.Status](err); ok {
		return status
	}
	switch {
	case errors.Is(err, errBadHandle):
		return nfsv3.ErrBadHandle
	case errors.Is(err, vfs.ErrCrossDevice):
		return nfsv3.ErrXDev
	case errors.Is(err, vfs.ErrUnsupported):
		return nfsv3.ErrNotSupp
	case errors.Is(err, vfs.ErrBusy):
		return nfsv3.ErrJukebox
	}
	return nfsv3.Status(statusV2(err)) // the rest kept their numbers
}

// failV3 sets the status of any result, and keeps the attributes that go with a failure.
func failV3(c *call, result any, err error) error {
	status := statusV3(err)
	if status == nfsv3.ErrJukebox {
		c.req.Forget()
	}
	switch r := result.(type) {
	case *nfsv3.AccessResult:
		r.Status = status
	case *nfsv3.AttrResult:
		r.Status = status
	case *nfsv3.CommitResult:
		r.Status = status
	case *nfsv3.CreateResult:
		r.Status = status
	case *nfsv3.FSInfoResult:
		r.Status = status
	case *nfsv3.FSStatResult:
		r.Status = status
	case *nfsv3.LinkResult:
		r.Status = status
	case *nfsv3.LookupResult:
		r.Status = status
	case *nfsv3.PathConfResult:
		r.Status = status
	case *nfsv3.ReadDirPlusResult:
		r.Status = status
	case *nfsv3.ReadDirResult:
		r.Status = status
	case *nfsv3.ReadLinkResult:
		r.Status = status
	case *nfsv3.ReadResult:
		r.Status = status
	case *nfsv3.RenameResult:
		r.Status = status
	case *nfsv3.WCCResult:
		r.Status = status
	case *nfsv3.WriteResult:
		r.Status = status
	default:
		return err
	}
	return nil
}

func handleV3(o *object) nfsv3.Handle {
	h := o.handle()
	return nfsv3.Handle(h[:])
}

func verifierV3(number uint64) (verifier nfsv3.Verifier) {
	binary.BigEndian.PutUint64(verifier[:], number)
	return verifier
}

var typesV3 = [...]nfsv3.FileType{
	vfs.Regular:     nfsv3.TypeRegular,
	vfs.Directory:   nfsv3.TypeDir,
	vfs.BlockDevice: nfsv3.TypeBlock,
	vfs.CharDevice:  nfsv3.TypeChar,
	vfs.Symlink:     nfsv3.TypeSymlink,
	vfs.Socket:      nfsv3.TypeSocket,
	vfs.FIFO:        nfsv3.TypeFIFO,
}

// specialTypesV3 is what MKNOD makes.
var specialTypesV3 = map[nfsv3.FileType]vfs.Type{
	nfsv3.TypeBlock:  vfs.BlockDevice,
	nfsv3.TypeChar:   vfs.CharDevice,
	nfsv3.TypeSocket: vfs.Socket,
	nfsv3.TypeFIFO:   vfs.FIFO,
}

func (c *call) fileIDV3(e *export, inode uint64) uint64 {
	if c.server.config.FileIDs32 {
		return uint64(c.server.fileIDs.of(e, inode))
	}
	return inode
}

func (c *call) attrV3(o *object) nfsv3.Attr {
	a := &o.attr
	return nfsv3.Attr{
		Type:   typesV3[a.Type],
		Mode:   uint32(a.Mode & vfs.ModeMask),
		NLink:  max(a.Links, 1),
		UID:    a.UID,
		GID:    a.GID,
		Size:   a.Size,
		Used:   a.Used,
		RDev:   nfsv3.Device(a.Device),
		FSID:   uint64(o.export.wireID()),
		FileID: c.fileIDV3(o.export, a.ID.Inode),
		ATime:  timeV3(a.Accessed),
		MTime:  timeV3(a.Modified),
		CTime:  timeV3(a.Changed),
	}
}

func (c *call) postOpV3(o *object) nfsv3.OptionalAttr {
	return nfsv3.OptionalAttr{Present: true, Attr: c.attrV3(o)}
}

func preOpV3(o *object) nfsv3.PreOpAttr {
	return nfsv3.PreOpAttr{Present: true, Size: o.attr.Size, MTime: timeV3(o.attr.Modified), CTime: timeV3(o.attr.Changed)}
}

// afterV3 returns the attributes of o after a change that ended with err. One that
// failed may have been made in part, so they are read again; but not once the lock
// is gone, or the client would take another's change for its own.
func (c *call) afterV3(o *object, err error) nfsv3.OptionalAttr {
	if err != nil && slices.Contains(c.locked, o.key()) && o.refresh() != nil {
		return nfsv3.OptionalAttr{}
	}
	return c.postOpV3(o)
}

func timeV3(t time.Time) nfsv3.Time {
	seconds, nanoseconds := wireTime(t)
	return nfsv3.Time{Seconds: seconds, Nanoseconds: nanoseconds}
}

func changesFromV3(attr *nfsv3.NewAttr) (changes vfs.Changes, err error) {
	if attr.SetMode {
		changes.Mode = new(vfs.Mode(attr.Mode) & vfs.ModeMask)
	}
	if attr.SetUID {
		changes.UID = &attr.UID
	}
	if attr.SetGID {
		changes.GID = &attr.GID
	}
	if attr.SetSize {
		changes.Size = &attr.Size
	}
	if max(attr.ATime.Time.Nanoseconds, attr.MTime.Time.Nanoseconds) >= uint32(time.Second) {
		return changes, vfs.ErrInvalid
	}
	changes.Accessed, changes.Modified = timeFromV3(attr.ATime), timeFromV3(attr.MTime)
	return changes, nil
}

func timeFromV3(t nfsv3.NewTime) *vfs.NewTime {
	switch t.How {
	case nfsv3.ServerTime:
		return &vfs.NewTime{Now: true}
	case nfsv3.ClientTime:
		return &vfs.NewTime{Time: time.Unix(int64(t.Time.Seconds), int64(t.Time.Nanoseconds))}
	}
	return nil
}

// rightsV3 puts the rights of a mode in the terms of ACCESS.
func rightsV3(kind vfs.Type, held vfs.Mode) (rights nfsv3.Rights) {
	grant := func(needed vfs.Mode, granted nfsv3.Rights) {
		if held&needed == needed {
			rights |= granted
		}
	}
	grant(mayRead, nfsv3.AccessRead)
	if kind == vfs.Directory {
		grant(mayExecute, nfsv3.AccessLookup)
		grant(mayWrite|mayExecute, nfsv3.AccessModify|nfsv3.AccessExtend|nfsv3.AccessDelete)
	} else {
		grant(mayExecute, nfsv3.AccessExecute)
		grant(mayWrite, nfsv3.AccessModify|nfsv3.AccessExtend)
	}
	return rights
}
