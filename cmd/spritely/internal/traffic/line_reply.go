package traffic

import (
	"github.com/spritely-nfs/spritely/capture"
	"github.com/spritely-nfs/spritely/internal/extension"
	"github.com/spritely-nfs/spritely/mount"
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/nfsv3"
	"github.com/spritely-nfs/spritely/nqnfs"
	"github.com/spritely-nfs/spritely/portmap"
	"github.com/spritely-nfs/spritely/snfs"
	"github.com/spritely-nfs/spritely/xdr"
)

// shownExports is how many exports fit on a line.
const shownExports = 8

// result writes the gist of a successful reply.
func (l *line) result(m *capture.Message) {
	switch r := m.Body.(type) {
	case *nfsv3.AttrResult:
		l.attr3(&r.Attr)
	case *nfsv3.LookupResult:
		l.attr3(&r.Attr.Attr)
	case *nfsv3.CreateResult:
		l.attr3(&r.Attr.Attr)
	case *nfsv3.AccessResult:
		l.rights(r.Rights)
	case *nfsv3.ReadResult:
		l.number("count", uint64(r.Count))
		l.flag("eof", r.EOF)
	case *nfsv3.WriteResult:
		l.number("count", uint64(r.Count))
		enum(l, "committed", r.Committed)
		l.verifier(r.Verifier)
	case *nfsv3.CommitResult:
		l.verifier(r.Verifier)
	case *nfsv3.ReadLinkResult:
		l.name("target", r.Target)
	case *nfsv3.ReadDirResult:
		l.listing(len(r.Entries), r.EOF)
	case *nfsv3.ReadDirPlusResult:
		l.listing(len(r.Entries), r.EOF)
	case *nfsv3.FSStatResult:
		l.space(r.TotalBytes, r.AvailableBytes, 1)
	case *nfsv3.FSInfoResult:
		l.number("read-max", uint64(r.ReadMax))
		l.number("write-max", uint64(r.WriteMax))
	case *nfsv3.PathConfResult:
		l.number("name-max", uint64(r.NameMax))

	case *nfsv2.AttrResult:
		l.attr2(&r.Attr)
	case *nfsv2.DirOpResult:
		l.attr2(&r.Attr)
	case *nfsv2.ReadResult:
		l.number("count", uint64(l.length(r.Data)))
	case *nfsv2.ReadLinkResult:
		l.name("target", r.Target)
	case *nfsv2.ReadDirResult:
		l.listing(len(r.Entries), r.EOF)
	case *nfsv2.StatFSResult:
		l.space(uint64(r.Blocks), uint64(r.Available), r.BlockSize)

	case *snfs.OpenResult:
		l.flag("cachable", r.CacheEnabled)
		l.flag("uncachable", !r.CacheEnabled && !l.partial)
		l.flag("inconsistent", r.Inconsistent)
		l.number("version", r.Version)
		l.attr2(&r.Attr)
	case *snfs.CallbackResult:
		enum(l, "still-open", r.StillOpen)
	case *snfs.KeepAliveResult:
		l.number("epoch", r.Session.Epoch)
		l.flag("reopen", r.Reopen)
	case *snfs.ReopenResult:
		l.number("epoch", r.Session.Epoch)

	case *extension.StatusResult:
		l.number("now", uint64(r.Now.Seconds))
		l.flag("maps-users", r.MapsUsers)
		if r.Wait != extension.NotWaiting {
			enum(l, "wait", r.Wait)
			l.number("seconds", uint64(r.Seconds))
		}
		if r.Holder != "" {
			l.name("holder", r.Holder)
		}
	case *extension.WriteBackResult:
		l.flag("changed", r.Changed)
		l.change("seconds", uint64(r.Duration), r.Duration != 0)
		l.attrNQ(&r.Attr)
	case *extension.AccessResult:
		l.openRights(r.Rights)

	case *mount.ExportResult:
		l.number("exports", uint64(len(r.Exports)))
		for _, export := range r.Exports[:min(len(r.Exports), shownExports)] {
			l.b = appendName(append(l.b, ' '), export.Path)
		}
		l.flag("...", len(r.Exports) > shownExports)
	case *mount.DumpResult:
		l.number("entries", uint64(len(r.Entries)))
	case *portmap.PortResult:
		l.number("port", uint64(r.Port))
	case *portmap.CallResult:
		l.number("port", uint64(r.Port))
	case *portmap.AddressResult:
		l.name("address", r.Address)
	case *portmap.BoolResult:
		l.flag("refused", !r.OK && !l.partial)
	case *portmap.DumpResult:
		l.number("entries", uint64(len(r.Mappings)))
	case *portmap.BindingsResult:
		l.number("entries", uint64(len(r.Bindings)))
	default:
		l.leasedResult(m)
	}
}

// leasedResult writes the replies of NQNFS.
func (l *line) leasedResult(m *capture.Message) {
	l.lease("lease", leaseOf(m.Body))
	switch r := m.Body.(type) {
	case *nqnfs.AttrResult:
		l.attrNQ(&r.Attr)
	case *nqnfs.WriteResult:
		l.attrNQ(&r.Attr)
	case *nqnfs.CreateResult:
		l.attrNQ(&r.Attr)
	case *nqnfs.LookupResult:
		l.lease("file-lease", r.FileLease)
		l.attrNQ(&r.Attr)
	case *nqnfs.GetLeaseResult:
		l.number("seconds", uint64(r.Duration))
		l.flag("uncachable", !r.Cachable && !l.partial)
		l.attrNQ(&r.Attr)
	case *nqnfs.ReadResult:
		l.number("count", uint64(l.length(r.Data)))
	case *nqnfs.ReadLinkResult:
		l.name("target", r.Target)
	case *nqnfs.ReadDirResult:
		l.listing(len(r.Entries), r.EOF)
	case *nqnfs.ReadDirLookResult:
		l.listing(len(r.Entries), r.EOF)
	case *nqnfs.StatFSResult:
		l.space(uint64(r.Blocks), uint64(r.Available), r.BlockSize)
	}
}

// leaseOf returns the lease that begins a reply of NQNFS, or else none.
func leaseOf(body xdr.Value) nqnfs.Lease {
	switch r := body.(type) {
	case *nqnfs.StatusResult:
		return r.Lease
	case *nqnfs.AttrResult:
		return r.Lease
	case *nqnfs.WriteResult:
		return r.Lease
	case *nqnfs.LookupResult:
		return r.Lease
	case *nqnfs.CreateResult:
		return r.Lease
	case *nqnfs.ReadLinkResult:
		return r.Lease
	case *nqnfs.ReadResult:
		return r.Lease
	case *nqnfs.StatFSResult:
		return r.Lease
	case *nqnfs.GetLeaseResult:
		return r.Lease
	case *nqnfs.ReadDirResult:
		return r.Lease
	case *nqnfs.ReadDirLookResult:
		return r.Lease
	}
	return nqnfs.Lease{}
}

func (l *line) lease(key string, lease nqnfs.Lease) {
	l.term(key, lease.Type, lease.Duration)
	if lease.Type != nqnfs.LeaseNone && !lease.Cachable && (lease.Duration != 0 || !l.partial) {
		l.b = append(l.b, ",uncachable"...)
	}
}

func (l *line) attr3(a *nfsv3.Attr) {
	if a.Type != 0 { // else they are absent
		enum(l, "type", a.Type)
		l.mode(a.Mode)
		l.number("size", a.Size)
	}
}

func (l *line) attr2(a *nfsv2.Attr) {
	enum(l, "type", a.Type)
	l.mode(a.Mode)
	l.number("size", uint64(a.Size))
}

func (l *line) attrNQ(a *nqnfs.Attr) {
	enum(l, "type", a.Type)
	l.mode(a.Mode)
	l.number("size", a.Size)
	l.number("revision", a.Revision)
}

// openRights writes rights that have the bits of a mode, under the names of NFS version 3.
func (l *line) openRights(bits uint32) {
	var rights nfsv3.Rights
	for bit, right := range [...]nfsv3.Rights{nfsv3.AccessExecute, nfsv3.AccessModify, nfsv3.AccessRead} {
		if bits&(1<<bit) != 0 {
			rights |= right
		}
	}
	l.rights(rights)
}

// verifier shows when a server has restarted, and so lost unstable writes.
func (l *line) verifier(v nfsv3.Verifier) {
	if v != (nfsv3.Verifier{}) || !l.partial {
		l.name("verifier", v.String())
	}
}

func (l *line) listing(entries int, eof bool) {
	l.number("entries", uint64(entries))
	l.flag("eof", eof)
}

func (l *line) space(total, available uint64, unit uint32) {
	l.number("total", total*uint64(unit))
	l.number("available", available*uint64(unit))
}
