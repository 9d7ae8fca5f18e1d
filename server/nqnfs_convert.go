package server

import (
	"errors"
	"fmt"
	"time"

	"github.com/spritely-nfs/spritely/internal/v2conv"
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/nqnfs"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/vfs"
)

// errBadLength is a transfer of a size that NQNFS does not allow.
var errBadLength = fmt.Errorf("length out of range: %w", vfs.ErrInvalid)

// statusOrLater is statusV2 for the protocols that can tell a client to call again.
func (c *call) statusOrLater(err error) nfsv2.Status {
	if errors.Is(err, vfs.ErrBusy) {
		c.req.Forget() // the client comes back with the same xid
		return nqnfs.ErrTryLater
	}
	return statusV2(err)
}

func failNQ(c *call, result any, err error) error {
	c.noteCause(err)
	status := c.statusOrLater(err)
	if errors.Is(err, errBadLength) {
		status = nfsv2.ErrIO // as BSD has it
	}
	switch r := result.(type) {
	case *nqnfs.StatusResult:
		r.Status = status
	case *nqnfs.AttrResult:
		r.Status = status
	case *nqnfs.WriteResult:
		r.Status = status
	case *nqnfs.LookupResult:
		r.Status = status
	case *nqnfs.CreateResult:
		r.Status = status
	case *nqnfs.ReadLinkResult:
		r.Status = status
	case *nqnfs.ReadResult:
		r.Status = status
	case *nqnfs.ReadDirResult:
		r.Status = status
	case *nqnfs.ReadDirLookResult:
		r.Status = status
	case *nqnfs.StatFSResult:
		r.Status = status
	case *nqnfs.GetLeaseResult:
		r.Status = status
	default:
		return sunrpc.ErrNoReply // VACATED
	}
	return nil
}

func (c *call) attrNQ(o *object) nqnfs.Attr {
	a, v2 := &o.attr, c.attrV2(o)
	switch a.Type {
	case vfs.FIFO:
		v2.Mode = v2conv.Mode(vfs.CharDevice, a.Mode)
	case vfs.Socket:
		v2.Type = nfsv2.TypeNone
	}
	return nqnfs.Attr{
		Type: v2.Type, Mode: v2.Mode, NLink: v2.NLink, UID: a.UID, GID: a.GID,
		Size: a.Size, BlockSize: v2.BlockSize, RDev: v2.RDev, Bytes: a.Used, FSID: v2.FSID, FileID: v2.FileID,
		ATime: timeNQ(a.Accessed), MTime: timeNQ(a.Modified), CTime: timeNQ(a.Changed),
		Generation: a.ID.Generation, Revision: revisionOf(a),
	}
}

func timeNQ(t time.Time) nqnfs.Time {
	seconds, nanoseconds := wireTime(t)
	return nqnfs.Time{Seconds: seconds, Nanoseconds: nanoseconds}
}

func changesFromNQ(attr *nqnfs.NewAttr) vfs.Changes {
	changes := ownershipFromV2(attr.Mode, attr.UID, attr.GID)
	if attr.Size != nqnfs.UnsetSize {
		changes.Size = new(attr.Size)
	}
	changes.Accessed, changes.Modified = timeFromNQ(attr.ATime), timeFromNQ(attr.MTime)
	return changes
}

// timeFromNQ ignores nanoseconds that make a second or more.
func timeFromNQ(t nqnfs.Time) *vfs.NewTime {
	if t.Seconds == nqnfs.Unset {
		return nil
	}
	if t.Nanoseconds == nqnfs.ServerTime {
		return &vfs.NewTime{Now: true}
	}
	if time.Duration(t.Nanoseconds) >= time.Second {
		t.Nanoseconds = 0
	}
	return &vfs.NewTime{Time: time.Unix(int64(t.Seconds), int64(t.Nanoseconds))}
}
