package traffic

import (
	"strconv"

	"github.com/spritely-nfs/spritely/capture"
	"github.com/spritely-nfs/spritely/internal/extension"
	"github.com/spritely-nfs/spritely/mount"
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/nfsv3"
	"github.com/spritely-nfs/spritely/nqnfs"
	"github.com/spritely-nfs/spritely/portmap"
	"github.com/spritely-nfs/spritely/snfs"
)

// arguments writes what a call asks for, besides its paths.
func (l *line) arguments(m *capture.Message) {
	switch a := m.Body.(type) {
	case *nfsv3.ReadArgs:
		l.span(a.Offset, int64(a.Count))
	case *nfsv3.WriteArgs:
		l.span(a.Offset, int64(a.Count))
		enum(l, "stable", a.Stable)
	case *nfsv3.CommitArgs:
		l.span(a.Offset, int64(a.Count))
	case *nfsv3.AccessArgs:
		l.rights(a.Rights)
	case *nfsv3.SetAttrArgs:
		l.newAttr3(&a.Attr)
		l.flag("guarded", a.Guard.Present)
	case *nfsv3.CreateArgs:
		enum(l, "how", a.How)
		l.newAttr3(&a.Attr)
	case *nfsv3.MkdirArgs:
		l.newAttr3(&a.Attr)
	case *nfsv3.MknodArgs:
		enum(l, "type", a.Type)
		l.newAttr3(&a.Attr)
	case *nfsv3.SymlinkArgs:
		l.name("target", a.Target)
	case *nfsv3.ReadDirArgs:
		l.page(a.Cookie, a.Count)
	case *nfsv3.ReadDirPlusArgs:
		l.page(a.Cookie, a.MaxCount)

	case *nfsv2.ReadArgs:
		l.span(uint64(a.Offset), int64(a.Count))
	case *nfsv2.WriteArgs:
		l.span(uint64(a.Offset), l.length(a.Data))
	case *nfsv2.SetAttrArgs:
		l.newAttr2(&a.Attr)
	case *nfsv2.CreateArgs:
		l.newAttr2(&a.Attr)
	case *nfsv2.SymlinkArgs:
		l.name("target", a.Target)
	case *nfsv2.ReadDirArgs:
		l.page(uint64(a.Cookie), a.Count)

	case *snfs.OpenArgs:
		enum(l, "for", a.Mode)
		l.flag("write-back-only", a.WriteBackOnly)
	case *snfs.CloseArgs:
		enum(l, "for", a.Mode)
		l.flag("clean", a.Clean)
	case *snfs.CallbackArgs:
		l.flag("write-back", a.WriteBack)
		l.flag("invalidate", a.Invalidate)
		l.flag("relinquish", a.Relinquish)
	case *snfs.ReopenArgs:
		l.number("files", uint64(len(a.Opens)))
		l.flag("last", a.Last)
	case *snfs.WriteBackArgs:
		l.span(uint64(a.Offset), l.length(a.Data))

	case *extension.WriteBackArgs:
		l.span(a.Offset, l.length(a.Data))
		l.flag("session", a.Session)
		l.number("on-revision", a.Revision)
		l.number("on-size", a.Size)
		l.number("mtime", uint64(a.Modified.Seconds))
	case *extension.ExplainArgs:
		if a.XID != 0 || !l.partial {
			l.key("xid")
			l.b = appendXID(l.b, a.XID)
		}

	case *mount.PathArgs:
		if m.Path == "" {
			l.name("path", a.Path)
		}
	case *portmap.Mapping:
		l.service(a.Program, a.Version)
		enum(l, "protocol", a.Protocol)
		if a.Port != 0 {
			l.number("port", uint64(a.Port))
		}
	case *portmap.Binding:
		l.service(a.Program, a.Version)
		l.name("netid", a.NetID)
	case *portmap.CallArgs:
		l.service(a.Program, a.Version)
		l.number("procedure", uint64(a.Procedure))
	default:
		l.leasedArguments(m)
	}
}

// leasedArguments writes the calls of NQNFS.
func (l *line) leasedArguments(m *capture.Message) {
	var want nqnfs.LeaseRequest
	switch a := m.Body.(type) {
	case *nqnfs.FileArgs:
		want = a.Lease
	case *nqnfs.RemoveArgs:
		want = a.Lease
	case *nqnfs.RenameArgs:
		want = a.Lease
	case *nqnfs.LinkArgs:
		want = a.Lease
	case *nqnfs.GetLeaseArgs:
		want = nqnfs.LeaseRequest{Type: a.Type, Duration: a.Duration}
	case *nqnfs.LookupArgs:
		want = a.Lease
		l.wantedOnFiles(a.Duration)
	case *nqnfs.ReadArgs:
		want = a.Lease
		l.span(a.Offset, int64(a.Count))
	case *nqnfs.WriteArgs:
		want = a.Lease
		l.span(a.Offset, l.length(a.Data))
		l.flag("append", a.Append)
	case *nqnfs.SetAttrArgs:
		want = a.Lease
		l.newAttrNQ(&a.Attr)
	case *nqnfs.CreateArgs:
		want = a.Lease
		l.newAttrNQ(&a.Attr)
	case *nqnfs.SymlinkArgs:
		want = a.Lease
		l.name("target", a.Target)
	case *nqnfs.ReadDirArgs:
		want = a.Lease
		l.page(uint64(a.Cookie), a.Count)
	case *nqnfs.ReadDirLookArgs:
		want = a.Lease
		l.page(uint64(a.Cookie), a.Count)
		l.wantedOnFiles(a.Duration)
	case *nqnfs.AccessArgs:
		want = a.Lease
		l.flag("read", a.Read)
		l.flag("write", a.Write)
		l.flag("execute", a.Execute)
	}
	l.term("want", want.Type, want.Duration)
}

func (l *line) wantedOnFiles(seconds uint32) {
	if seconds != 0 {
		l.term("want-file", nqnfs.LeaseRead, seconds)
	}
}

// term writes a lease such as "READ/30s", if there is one.
func (l *line) term(key string, kind nqnfs.LeaseType, seconds uint32) {
	if kind != nqnfs.LeaseNone {
		enum(l, key, kind)
		l.b = append(strconv.AppendUint(append(l.b, '/'), uint64(seconds), 10), 's')
	}
}

// length returns the length of file data, or 0 if part of it may be missing.
func (l *line) length(data []byte) int64 {
	if l.partial {
		return 0
	}
	return int64(len(data))
}

func (l *line) span(offset uint64, count int64) {
	if offset == 0 && count != 0 { // the count follows the offset, so this zero was read
		l.b = append(l.b, " offset=0"...)
	} else {
		l.number("offset", offset)
	}
	l.number("count", uint64(count))
}

func (l *line) page(cookie uint64, count uint32) {
	l.number("cookie", cookie)
	l.number("count", uint64(count))
}

func (l *line) service(program, version uint32) {
	l.number("program", uint64(program))
	l.number("version", uint64(version))
}

var rightNames = [...]string{"read", "lookup", "modify", "extend", "delete", "execute"}

func (l *line) rights(rights nfsv3.Rights) {
	separator := " rights="
	for bit, name := range rightNames {
		if rights&(1<<bit) != 0 {
			l.b = append(append(l.b, separator...), name...)
			separator = ","
		}
	}
	l.flag("rights=none", rights == 0 && !l.partial)
}

func (l *line) newAttr3(a *nfsv3.NewAttr) {
	if a.SetMode {
		l.mode(a.Mode)
	}
	l.change("owner", uint64(a.UID), a.SetUID)
	l.change("group", uint64(a.GID), a.SetGID)
	l.change("size", a.Size, a.SetSize)
	l.newTime("atime", a.ATime.Time.Seconds, a.ATime.How != nfsv3.DontChange, a.ATime.How == nfsv3.ServerTime)
	l.newTime("mtime", a.MTime.Time.Seconds, a.MTime.How != nfsv3.DontChange, a.MTime.How == nfsv3.ServerTime)
}

func (l *line) newAttr2(a *nfsv2.NewAttr) {
	l.newOwnership(a.Mode, a.UID, a.GID)
	l.change("size", uint64(a.Size), a.Size != nfsv2.Unset)
	l.newTime("atime", a.ATime.Seconds, a.ATime.Seconds != nfsv2.Unset, a.ATime.Microseconds == nfsv2.ServerTime)
	l.newTime("mtime", a.MTime.Seconds, a.MTime.Seconds != nfsv2.Unset, a.MTime.Microseconds == nfsv2.ServerTime)
}

func (l *line) newAttrNQ(a *nqnfs.NewAttr) {
	l.newOwnership(a.Mode, a.UID, a.GID)
	l.change("size", a.Size, a.Size != nqnfs.Unchanged().Size)
	l.newTime("atime", a.ATime.Seconds, a.ATime.Seconds != nfsv2.Unset, a.ATime.Nanoseconds == nqnfs.ServerTime)
	l.newTime("mtime", a.MTime.Seconds, a.MTime.Seconds != nfsv2.Unset, a.MTime.Nanoseconds == nqnfs.ServerTime)
}

func (l *line) newOwnership(mode, uid, gid uint32) {
	if mode != nfsv2.Unset && mode != 0xffff { // old clients have modes of 16 bits
		l.mode(mode)
	}
	l.change("owner", uint64(uid), uid != nfsv2.Unset)
	l.change("group", uint64(gid), gid != nfsv2.Unset)
}

func (l *line) change(key string, value uint64, set bool) {
	if set {
		l.number(key, value)
	}
}

func (l *line) newTime(key string, seconds uint32, set, now bool) {
	if set && now {
		l.name(key, "now")
	} else {
		l.change(key, uint64(seconds), set)
	}
}
