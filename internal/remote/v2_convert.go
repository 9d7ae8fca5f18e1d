package remote

import (
	"errors"
	"fmt"
	"time"

	"github.com/spritely-nfs/spritely/internal/v2conv"
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/nqnfs"
	"github.com/spritely-nfs/spritely/vfs"
)

// errorV2 translates a status, and passes nil.
func errorV2(err error) error {
	status, ok := errors.AsType[nfsv2.Status](err)
	if !ok {
		return err
	}
	if known, ok := v2conv.Error(status); ok {
		return known
	}
	switch status {
	case nfsv2.ErrIO:
		return ErrIO
	case nqnfs.ErrTryLater:
		return vfs.ErrBusy
	}
	return fmt.Errorf("%w: %w", ErrIO, status)
}

func handleV2(h Handle) (wire nfsv2.Handle) {
	copy(wire[:], h)
	return wire
}

func whereV2(dir Handle, name string) nfsv2.DirOpArgs {
	return nfsv2.DirOpArgs{Dir: handleV2(dir), Name: name}
}

func infoV2(a *nfsv2.Attr) Info {
	kind := v2conv.TypeOf(a)
	if kind == 0 {
		return Info{}
	}
	attr := &vfs.Attr{
		ID: vfs.ID{Inode: uint64(a.FileID)}, Type: kind, Mode: vfs.Mode(a.Mode) & vfs.ModeMask,
		Links: a.NLink, UID: a.UID, GID: a.GID, Size: uint64(a.Size), Used: uint64(a.Blocks) * 512,
		Accessed: v2conv.UnpackTime(a.ATime), Modified: v2conv.UnpackTime(a.MTime), Changed: v2conv.UnpackTime(a.CTime),
	}
	if kind == vfs.BlockDevice || kind == vfs.CharDevice {
		attr.Device = v2conv.UnpackDevice(a.RDev)
	}
	return Info{Attr: attr}
}

func changesV2(changes vfs.Changes, now time.Time) nfsv2.NewAttr {
	attr := nfsv2.Unchanged()
	if changes.Mode != nil {
		attr.Mode = uint32(*changes.Mode & vfs.ModeMask)
	}
	if changes.UID != nil {
		attr.UID = *changes.UID
	}
	if changes.GID != nil {
		attr.GID = *changes.GID
	}
	if changes.Size != nil {
		attr.Size = uint32(*changes.Size)
	}
	set := func(field *nfsv2.Time, t *vfs.NewTime) (isNow bool) {
		switch {
		case t == nil:
			return false
		case t.Now:
			*field = v2conv.PackTime(now)
		default:
			*field = v2conv.PackTime(t.Time)
		}
		return t.Now
	}
	// The marker sets both times, so one alone has to go by our own clock.
	if accessed, modified := set(&attr.ATime, changes.Accessed), set(&attr.MTime, changes.Modified); accessed && modified {
		attr.MTime.Microseconds = nfsv2.ServerTime
	}
	return attr
}

// specV2 describes a new object. For want of MKNOD, the mode carries the type and the size the device.
func specV2(spec vfs.Spec, accessed nfsv2.Time) (nfsv2.NewAttr, error) {
	attr := nfsv2.Unchanged()
	attr.Mode, attr.ATime = v2conv.Mode(spec.Type, spec.Mode), accessed
	switch spec.Type {
	case vfs.FIFO:
		attr.Mode = v2conv.Mode(vfs.CharDevice, spec.Mode) // with no size
	case vfs.BlockDevice, vfs.CharDevice:
		attr.Size = v2conv.PackDevice(spec.Type, spec.Device)
		if attr.Size == nfsv2.Unset || v2conv.UnpackDevice(attr.Size) != spec.Device {
			return attr, fmt.Errorf("%w: the device number is too large for NFS version 2", vfs.ErrInvalid)
		}
	case vfs.Symlink:
		if len(spec.Target) > nfsv2.MaxPath {
			return attr, vfs.ErrNameTooLong
		}
	case vfs.Regular, vfs.Directory, vfs.Socket:
	}
	return attr, nil
}
