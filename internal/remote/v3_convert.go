package remote

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/spritely-nfs/spritely/internal/v2conv"
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/nfsv3"
	"github.com/spritely-nfs/spritely/vfs"
)

// errorsV3 has the statuses that version 2 lacks.
var errorsV3 = map[nfsv3.Status]error{
	nfsv3.ErrBadHandle: vfs.ErrStale,
	nfsv3.ErrBadCookie: ErrBadCursor,
	nfsv3.ErrNotSupp:   vfs.ErrUnsupported,
	nfsv3.ErrBadType:   vfs.ErrUnsupported,
	nfsv3.ErrJukebox:   vfs.ErrBusy,
	nfsv3.ErrIO:        ErrIO,
}

// errorV3 translates a status, and passes nil.
func errorV3(err error) error {
	status, ok := errors.AsType[nfsv3.Status](err)
	if !ok {
		return err
	}
	if known, ok := errorsV3[status]; ok {
		return known
	}
	if known, ok := v2conv.Error(nfsv2.Status(status)); ok {
		return known
	}
	return fmt.Errorf("%w: %w", ErrIO, status)
}

var typesV3 = map[nfsv3.FileType]vfs.Type{
	nfsv3.TypeRegular: vfs.Regular,
	nfsv3.TypeDir:     vfs.Directory,
	nfsv3.TypeBlock:   vfs.BlockDevice,
	nfsv3.TypeChar:    vfs.CharDevice,
	nfsv3.TypeSymlink: vfs.Symlink,
	nfsv3.TypeSocket:  vfs.Socket,
	nfsv3.TypeFIFO:    vfs.FIFO,
}

func typeV3(kind vfs.Type) nfsv3.FileType {
	for wire, k := range typesV3 {
		if k == kind {
			return wire
		}
	}
	return 0
}

func whereV3(dir Handle, name string) nfsv3.DirOpArgs {
	return nfsv3.DirOpArgs{Dir: nfsv3.Handle(dir), Name: name}
}

func timeV3(t nfsv3.Time) time.Time { return time.Unix(int64(t.Seconds), int64(t.Nanoseconds)) }

func infoV3(a nfsv3.OptionalAttr) Info {
	kind := typesV3[a.Type]
	if !a.Present || kind == 0 || a.Size > math.MaxInt64 {
		return Info{}
	}
	attr := &vfs.Attr{
		ID: vfs.ID{Inode: a.FileID}, Type: kind, Mode: vfs.Mode(a.Mode) & vfs.ModeMask,
		Links: a.NLink, UID: a.UID, GID: a.GID, Size: a.Size, Used: a.Used,
		Accessed: timeV3(a.ATime), Modified: timeV3(a.MTime), Changed: timeV3(a.CTime),
	}
	if kind == vfs.BlockDevice || kind == vfs.CharDevice {
		attr.Device = vfs.Device(a.RDev)
	}
	return Info{Attr: attr}
}

func changedV3(wcc nfsv3.WCC) Info {
	info := infoV3(wcc.After)
	if before := wcc.Before; before.Present {
		info.Before = &Stamp{Size: before.Size, Modified: timeV3(before.MTime), Changed: timeV3(before.CTime)}
	}
	return info
}

func changesV3(changes vfs.Changes) nfsv3.NewAttr {
	attr := nfsv3.NewAttr{ATime: newTimeV3(changes.Accessed), MTime: newTimeV3(changes.Modified)}
	if changes.Mode != nil {
		attr.SetMode, attr.Mode = true, uint32(*changes.Mode&vfs.ModeMask)
	}
	if changes.UID != nil {
		attr.SetUID, attr.UID = true, *changes.UID
	}
	if changes.GID != nil {
		attr.SetGID, attr.GID = true, *changes.GID
	}
	if changes.Size != nil {
		attr.SetSize, attr.Size = true, *changes.Size
	}
	return attr
}

func newTimeV3(t *vfs.NewTime) nfsv3.NewTime {
	switch {
	case t == nil:
		return nfsv3.NewTime{}
	case t.Now:
		return nfsv3.NewTime{How: nfsv3.ServerTime}
	}
	seconds, nanoseconds := v2conv.SplitTime(t.Time)
	return nfsv3.NewTime{How: nfsv3.ClientTime, Time: nfsv3.Time{Seconds: seconds, Nanoseconds: nanoseconds}}
}

// rightsV3 gives the bits of ACCESS that make up each right.
func rightsV3(kind vfs.Type) map[Rights]nfsv3.Rights {
	execute := nfsv3.AccessExecute
	if kind == vfs.Directory {
		execute = nfsv3.AccessLookup
	}
	return map[Rights]nfsv3.Rights{MayRead: nfsv3.AccessRead, MayWrite: nfsv3.AccessModify | nfsv3.AccessExtend, MayExecute: execute}
}
