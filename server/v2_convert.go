package server

import (
	"errors"
	"math"
	"time"

	"github.com/spritely-nfs/spritely/mount"
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/vfs"
)

const (
	// maxSizeV2 is the largest file. The field has one more bit, but clients take it for a sign.
	maxSizeV2 = math.MaxInt32

	// unsetModeSun is how some Sun clients leave a mode alone.
	unsetModeSun = 0xffff

	// fifoDevice marks a character device as really a FIFO.
	fifoDevice = math.MaxUint32
)

var statusesV2 = map[vfs.Error]nfsv2.Status{
	vfs.ErrNotPermitted: nfsv2.ErrPerm,
	vfs.ErrNotExist:     nfsv2.ErrNoEnt,
	vfs.ErrAccess:       nfsv2.ErrAccess,
	vfs.ErrExist:        nfsv2.ErrExist,
	vfs.ErrCrossDevice:  nfsv2.ErrAccess, // the custom, as the protocol has no such error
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
	vfs.ErrUnsupported:  nfsv2.ErrPerm,
}

func statusV2(err error) nfsv2.Status {
	if errors.Is(err, errBadHandle) {
		return nfsv2.ErrStale
	}
	known, _ := errors.AsType[vfs.Error](err)
	if status, ok := statusesV2[known]; ok {
		return status
	}
	return nfsv2.ErrIO
}

func failV2(_ *call, result any, err error) error {
	if errors.Is(err, vfs.ErrBusy) {
		return sunrpc.ErrNoReply // version 2 cannot say "later", but its clients resend
	}
	status := statusV2(err)
	switch r := result.(type) {
	case *nfsv2.AttrResult:
		r.Status = status
	case *nfsv2.DirOpResult:
		r.Status = status
	case *nfsv2.ReadLinkResult:
		r.Status = status
	case *nfsv2.ReadResult:
		r.Status = status
	case *nfsv2.ReadDirResult:
		r.Status = status
	case *nfsv2.StatFSResult:
		r.Status = status
	case *nfsv2.StatusResult:
		r.Status = status
	case *mount.MntResult:
		r.Status = status
	default:
		return err
	}
	return nil
}

var typesV2 = [...]struct {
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

func (c *call) attrV2(o *object) nfsv2.Attr {
	a := &o.attr
	return nfsv2.Attr{
		Type:      typesV2[a.Type].wire,
		Mode:      typesV2[a.Type].mode | uint32(a.Mode&vfs.ModeMask),
		NLink:     max(a.Links, 1),
		UID:       a.UID,
		GID:       a.GID,
		Size:      uint32(min(a.Size, maxSizeV2)),
		BlockSize: nfsv2.MaxData,
		RDev:      deviceV2(a),
		Blocks:    uint32(min((a.Used+511)/512, math.MaxInt32)), // clients take these as 512 bytes, whatever BlockSize is
		FSID:      uint32(o.export.id >> 33),
		FileID:    c.server.fileIDs.of(o.export, a.ID.Inode),
		ATime:     timeV2(a.Accessed),
		MTime:     timeV2(a.Modified),
		CTime:     timeV2(a.Changed),
	}
}

// wireTime clamps t to the years that 32 unsigned bits of seconds can hold.
func wireTime(t time.Time) (seconds, nanoseconds uint32) {
	if t.Unix() < 0 {
		return 0, 0
	}
	return uint32(min(t.Unix(), math.MaxUint32-1)), uint32(t.Nanosecond())
}

func timeV2(t time.Time) nfsv2.Time {
	seconds, nanoseconds := wireTime(t)
	return nfsv2.Time{Seconds: seconds, Microseconds: nanoseconds / 1000}
}

// deviceV2 packs a device number as Linux does, which for small numbers is the
// traditional major*256 + minor.
func deviceV2(a *vfs.Attr) uint32 {
	if a.Type == vfs.FIFO {
		return fifoDevice
	}
	return a.Device.Minor&0xff | a.Device.Major&0xfff<<8 | a.Device.Minor&^0xff<<12
}

func deviceFromV2(number uint32) vfs.Device {
	return vfs.Device{Major: number >> 8 & 0xfff, Minor: number&0xff | number>>12&^0xff}
}

func changesFromV2(attr *nfsv2.NewAttr) vfs.Changes {
	changes := ownershipFromV2(attr.Mode, attr.UID, attr.GID)
	if attr.Size != nfsv2.Unset {
		changes.Size = new(uint64(attr.Size))
	}
	changes.Accessed, changes.Modified = timeFromV2(attr.ATime), timeFromV2(attr.MTime)
	if changes.Modified != nil && changes.Modified.Now {
		changes.Accessed = changes.Modified // a plain touch marks mtime alone
	}
	return changes
}

func ownershipFromV2(mode, uid, gid uint32) (changes vfs.Changes) {
	if mode&unsetModeSun != unsetModeSun {
		changes.Mode = new(vfs.Mode(mode) & vfs.ModeMask)
	}
	if uid != nfsv2.Unset {
		changes.UID = &uid
	}
	if gid != nfsv2.Unset {
		changes.GID = &gid
	}
	return changes
}

func timeFromV2(t nfsv2.Time) *vfs.NewTime {
	switch {
	case t.Seconds == nfsv2.Unset:
		return nil
	case t.Microseconds == nfsv2.ServerTime:
		return &vfs.NewTime{Now: true}
	case t.Microseconds > nfsv2.ServerTime:
		t.Microseconds = 0 // junk
	}
	return &vfs.NewTime{Time: time.Unix(int64(t.Seconds), int64(t.Microseconds)*1000)}
}

// creationFromV2 reads a CREATE, which stands in for MKNOD by the type bits of its mode.
func creationFromV2(mode, device uint32, attr vfs.Changes) (creation, error) {
	kind := mode & nfsv2.ModeType
	if attr.Mode == nil || kind == 0 || kind == nfsv2.ModeRegular {
		return creation{kind: vfs.Regular, attr: attr}, nil
	}
	attr.Size = nil
	switch {
	case kind == nfsv2.ModeFIFO, kind == nfsv2.ModeChar && device == fifoDevice:
		return creation{kind: vfs.FIFO, attr: attr}, nil
	case kind == nfsv2.ModeSocket:
		return creation{kind: vfs.Socket, attr: attr}, nil
	case kind == nfsv2.ModeChar:
		return creation{kind: vfs.CharDevice, device: deviceFromV2(device), attr: attr}, nil
	case kind == nfsv2.ModeBlock:
		return creation{kind: vfs.BlockDevice, device: deviceFromV2(device), attr: attr}, nil
	}
	return creation{}, vfs.ErrInvalid
}

// usageV2 scales and clamps the counts so that none wraps, even as a signed number.
func (s *Server) usageV2(usage vfs.Usage) nfsv2.StatFSResult {
	const smallestBlock, largestBlock = 4096, 1 << 20
	total := usage.TotalBytes
	if s.config.MaxReportedSize != 0 {
		total = min(total, s.config.MaxReportedSize)
	}
	blockSize := uint64(s.config.ReportedBlockSize)
	if blockSize == 0 {
		for blockSize = smallestBlock; total/blockSize > math.MaxInt32 && blockSize < largestBlock; {
			blockSize *= 2
		}
	}
	blocks := func(bytes uint64) uint32 { return uint32(min(min(bytes, total)/blockSize, math.MaxInt32)) }
	return nfsv2.StatFSResult{
		TransferSize: nfsv2.MaxData, BlockSize: uint32(blockSize),
		Blocks: blocks(total), Free: blocks(usage.FreeBytes), Available: blocks(usage.AvailableBytes),
	}
}
