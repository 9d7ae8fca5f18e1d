package remote

import (
	"time"

	"github.com/spritely-nfs/spritely/internal/v2conv"
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/nqnfs"
	"github.com/spritely-nfs/spritely/vfs"
)

// leaseInfo is what a lease says, which was asked for at the time sent.
func leaseInfo(lease nqnfs.Lease, sent time.Duration) Info {
	if lease.Type == nqnfs.LeaseNone {
		return Info{}
	}
	grant := new(Grant)
	if lease.Cachable && lease.Duration > 0 {
		grant.Term = NewTerm(sent + time.Duration(min(lease.Duration, nqnfs.MaxDuration))*time.Second)
		grant.Write = lease.Type == nqnfs.LeaseWrite
	}
	return Info{Revision: lease.Revision, Grant: grant}
}

// infoNQ takes the revision from the attributes, as BSD samples the lease's before the operation.
func infoNQ(a *nqnfs.Attr, lease nqnfs.Lease, sent time.Duration) Info {
	info := infoV2(&nfsv2.Attr{Type: a.Type, Mode: a.Mode, NLink: a.NLink, UID: a.UID, GID: a.GID, RDev: a.RDev, FileID: a.FileID})
	attr := info.Attr
	if attr == nil {
		return Info{}
	}
	attr.Size, attr.Used = a.Size, a.Bytes
	attr.Accessed, attr.Modified, attr.Changed = timeNQ(a.ATime), timeNQ(a.MTime), timeNQ(a.CTime)
	info.Revision = a.Revision
	// For other types BSD leaves the lease uninitialised.
	if attr.Type == vfs.Regular || attr.Type == vfs.Directory || attr.Type == vfs.Symlink {
		info.Grant = leaseInfo(lease, sent).Grant
	}
	if info.Grant != nil && attr.Type != vfs.Regular {
		info.Grant.Write = false
	}
	return info
}

func timeNQ(t nqnfs.Time) time.Time {
	if t.Nanoseconds >= uint32(time.Second) {
		t.Nanoseconds = 0
	}
	return time.Unix(int64(t.Seconds), int64(t.Nanoseconds))
}

// changesNQ takes the present from our own clock, unless the server can be asked for its own.
func changesNQ(changes vfs.Changes, now time.Time, strict bool) nqnfs.NewAttr {
	old, attr := changesV2(changes, now), nqnfs.Unchanged()
	attr.Mode, attr.UID, attr.GID = old.Mode, old.UID, old.GID
	if changes.Size != nil {
		attr.Size = *changes.Size
	}
	set := func(field *nqnfs.Time, t *vfs.NewTime) {
		switch {
		case t == nil:
		case t.Now:
			field.Seconds, field.Nanoseconds = v2conv.SplitTime(now)
			if strict {
				field.Nanoseconds = nqnfs.ServerTime
			}
		default:
			field.Seconds, field.Nanoseconds = v2conv.SplitTime(t.Time)
		}
	}
	set(&attr.ATime, changes.Accessed)
	set(&attr.MTime, changes.Modified)
	return attr
}

// specNQ is specV2 with the device in a field of its own.
func specNQ(spec vfs.Spec, accessed nfsv2.Time) (nqnfs.NewAttr, error) {
	old, err := specV2(spec, accessed)
	attr := nqnfs.Unchanged()
	attr.Mode, attr.RDev = old.Mode, old.Size
	if accessed.Seconds != nfsv2.Unset {
		attr.ATime = nqnfs.Time{Seconds: accessed.Seconds, Nanoseconds: accessed.Microseconds * 1000}
	}
	return attr, err
}
