package server

import (
	"errors"
	"math"
	"time"

	"github.com/spritely-nfs/spritely/internal/v2conv"
	"github.com/spritely-nfs/spritely/mount"
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/vfs"
)

const (
	maxSizeV2 = v2conv.MaxSize

	// unsetModeSun is how some Sun clients leave a mode alone.
	unsetModeSun = 0xffff

	statusExpired nfsv2.Status = 500
)

func statusV2(err error) nfsv2.Status {
	if errors.Is(err, errBadHandle) {
		return nfsv2.ErrStale
	}
	if errors.Is(err, errExpired) {
		return statusExpired
	}
	known, _ := errors.AsType[vfs.Error](err)
	return v2conv.Status(known)
}

func failV2(c *call, result any, err error) error {
	if errors.Is(err, vfs.ErrBusy) {
		return sunrpc.ErrNoReply // version 2 cannot say "later", but its clients resend
	}
	c.noteCause(err)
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

func (c *call) attrV2(o *object) nfsv2.Attr {
	a := &o.attr
	return nfsv2.Attr{
		Type:      v2conv.FileType(a.Type),
		Mode:      v2conv.Mode(a.Type, a.Mode),
		NLink:     max(a.Links, 1),
		UID:       a.UID,
		GID:       a.GID,
		Size:      uint32(min(a.Size, maxSizeV2)),
		BlockSize: nfsv2.MaxData,
		RDev:      v2conv.PackDevice(a.Type, a.Device),
		Blocks:    uint32(min((a.Used+511)/512, math.MaxInt32)), // clients take these as 512 bytes, whatever BlockSize is
		FSID:      o.export.wireID(),
		FileID:    c.server.fileIDs.of(o.export, a.ID.Inode),
		ATime:     v2conv.PackTime(a.Accessed),
		MTime:     v2conv.PackTime(a.Modified),
		CTime:     v2conv.PackTime(a.Changed),
	}
}

func wireTime(t time.Time) (seconds, nanoseconds uint32) { return v2conv.SplitTime(t) }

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
	}
	return &vfs.NewTime{Time: v2conv.UnpackTime(t)}
}

// creationFromV2 reads a CREATE, which stands in for MKNOD by the type bits of its mode.
func creationFromV2(mode, device uint32, attr vfs.Changes) (creation, error) {
	kind := mode & nfsv2.ModeType
	if attr.Mode == nil || kind == 0 || kind == nfsv2.ModeRegular {
		return creation{kind: vfs.Regular, attr: attr}, nil
	}
	attr.Size = nil
	switch {
	case kind == nfsv2.ModeFIFO, kind == nfsv2.ModeChar && device == v2conv.FIFODevice:
		return creation{kind: vfs.FIFO, attr: attr}, nil
	case kind == nfsv2.ModeSocket:
		return creation{kind: vfs.Socket, attr: attr}, nil
	case kind == nfsv2.ModeChar:
		return creation{kind: vfs.CharDevice, device: v2conv.UnpackDevice(device), attr: attr}, nil
	case kind == nfsv2.ModeBlock:
		return creation{kind: vfs.BlockDevice, device: v2conv.UnpackDevice(device), attr: attr}, nil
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
