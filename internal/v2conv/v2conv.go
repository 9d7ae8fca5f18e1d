// Package v2conv holds the conversions between vfs and NFSv2 values that the
// server and the client have to agree on.
package v2conv

import (
	"cmp"
	"errors"
	"math"
	"time"

	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/vfs"
)

const (
	// MaxSize is the largest file. The field has one more bit, but clients take it for a sign.
	MaxSize = math.MaxInt32

	// FIFODevice marks a character device as really a FIFO.
	FIFODevice = math.MaxUint32
)

var statuses = map[vfs.Error]nfsv2.Status{
	vfs.ErrNotPermitted: nfsv2.ErrPerm,
	vfs.ErrNotExist:     nfsv2.ErrNoEnt,
	vfs.ErrAccess:       nfsv2.ErrAccess,
	vfs.ErrExist:        nfsv2.ErrExist,
	vfs.ErrCrossDevice:  nfsv2.ErrXDev,
	vfs.ErrNotDir:       nfsv2.ErrNotDir,
	vfs.ErrIsDir:        nfsv2.ErrIsDir,
	vfs.ErrInvalid:      nfsv2.ErrInval, // not in the RFC, but U-Boot finds symbolic links by it
	vfs.ErrTooLarge:     nfsv2.ErrFBig,
	vfs.ErrNoSpace:      nfsv2.ErrNoSpace,
	vfs.ErrReadOnly:     nfsv2.ErrROFS,
	vfs.ErrTooManyLinks: nfsv2.ErrMLink,
	vfs.ErrNameTooLong:  nfsv2.ErrNameTooLong,
	vfs.ErrNotEmpty:     nfsv2.ErrNotEmpty,
	vfs.ErrQuota:        nfsv2.ErrDQuot,
	vfs.ErrStale:        nfsv2.ErrStale,
	vfs.ErrUnsupported:  nfsv2.ErrOpNotSupp,
}

// disguises has the statuses that custom sends for errors that the RFC leaves out.
var disguises = map[vfs.Error]nfsv2.Status{vfs.ErrCrossDevice: nfsv2.ErrAccess, vfs.ErrUnsupported: nfsv2.ErrPerm}

// Disguised returns the error in err for which [Status] gives another's status, or else 0.
func Disguised(err error) vfs.Error {
	if known, _ := errors.AsType[vfs.Error](err); disguises[known] != nfsv2.OK {
		return known
	}
	return 0
}

// Status returns the status to send for an error.
func Status(err vfs.Error) nfsv2.Status { return cmp.Or(disguises[err], ExactStatus(err)) }

// ExactStatus is [Status] for a client that knows more statuses than the RFC has.
func ExactStatus(err vfs.Error) nfsv2.Status { return cmp.Or(statuses[err], nfsv2.ErrIO) }

// Error returns the error that a status stands for, if there is one.
func Error(status nfsv2.Status) (vfs.Error, bool) {
	for err, s := range statuses {
		if s == status {
			return err, true
		}
	}
	return 0, false
}

var types = [...]struct {
	wire nfsv2.FileType
	mode uint32
}{
	vfs.Regular:     {nfsv2.TypeRegular, nfsv2.ModeRegular},
	vfs.Directory:   {nfsv2.TypeDir, nfsv2.ModeDir},
	vfs.BlockDevice: {nfsv2.TypeBlock, nfsv2.ModeBlock},
	vfs.CharDevice:  {nfsv2.TypeChar, nfsv2.ModeChar},
	vfs.Symlink:     {nfsv2.TypeSymlink, nfsv2.ModeSymlink},
	vfs.Socket:      {nfsv2.TypeSocket, nfsv2.ModeSocket},
	vfs.FIFO:        {nfsv2.TypeChar, nfsv2.ModeFIFO},
}

// FileType returns the type field for an object.
func FileType(kind vfs.Type) nfsv2.FileType { return types[kind].wire }

// Mode returns a mode word with its type bits.
func Mode(kind vfs.Type, mode vfs.Mode) uint32 { return types[kind].mode | uint32(mode&vfs.ModeMask) }

// TypeOf returns an object's type, or 0 if the attributes give none.
// The mode word counts first, because the RFC's type field has no sockets or FIFOs.
func TypeOf(a *nfsv2.Attr) vfs.Type {
	bits := a.Mode & nfsv2.ModeType
	for kind := vfs.Regular; kind <= vfs.FIFO; kind++ {
		if bits == types[kind].mode || bits == 0 && a.Type == types[kind].wire {
			if kind == vfs.CharDevice && a.RDev == FIFODevice {
				return vfs.FIFO
			}
			return kind
		}
	}
	if a.Type == nfsv2.TypeFIFO {
		return vfs.FIFO
	}
	return 0
}

// PackDevice packs a device number as Linux does, which for small numbers is the
// traditional major*256 + minor.
func PackDevice(kind vfs.Type, device vfs.Device) uint32 {
	if kind == vfs.FIFO {
		return FIFODevice
	}
	return device.Minor&0xff | device.Major&0xfff<<8 | device.Minor&^0xff<<12
}

// UnpackDevice is the reverse of [PackDevice].
func UnpackDevice(number uint32) vfs.Device {
	return vfs.Device{Major: number >> 8 & 0xfff, Minor: number&0xff | number>>12&^0xff}
}

// SplitTime clamps t to the years that 32 unsigned bits of seconds can hold.
// Version 3 has the same range.
func SplitTime(t time.Time) (seconds, nanoseconds uint32) {
	if t.Unix() < 0 {
		return 0, 0
	}
	return uint32(min(t.Unix(), math.MaxUint32-1)), uint32(t.Nanosecond())
}

// PackTime returns t as nearly as the protocol can say it.
func PackTime(t time.Time) nfsv2.Time {
	seconds, nanoseconds := SplitTime(t)
	return nfsv2.Time{Seconds: seconds, Microseconds: nanoseconds / 1000}
}

// UnpackTime ignores microseconds that make a second or more.
func UnpackTime(t nfsv2.Time) time.Time {
	if t.Microseconds >= nfsv2.ServerTime {
		t.Microseconds = 0
	}
	return time.Unix(int64(t.Seconds), int64(t.Microseconds)*1000)
}
