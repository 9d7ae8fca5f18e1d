package server

import (
	"cmp"
	"errors"
	"maps"
	"net/netip"
	"path"
	"slices"
	"sync"

	"github.com/spritely-nfs/spritely/internal/hosts"
	"github.com/spritely-nfs/spritely/mount"
	"github.com/spritely-nfs/spritely/nfsv3"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/vfs"
	"github.com/spritely-nfs/spritely/xdr"
)

const (
	// maxMounts bounds the list that DUMP shows. It is advisory, so further mounts
	// succeed without being listed.
	maxMounts = 1024

	// maxLinks is reported to clients, as the backend's own limit is not known.
	maxLinks = 32000
)

func (s *Server) handleMount() {
	for _, v := range []*mount.Version1{&mount.V1, &mount.V2.Version1} {
		s.handleMountCommon(&v.Common)
		route(s, v.Mnt, (*call).mntV1, failV2)
		v.ExportAll.Handle(s.rpc.Mux, s.listExports)
	}
	s.handleMountCommon(&mount.V3.Common)
	route(s, mount.V3.Mnt, (*call).mntV3, failMountV3)
	route(s, mount.V2.PathConf, (*call).pathConfV2, func(_ *call, result any, _ error) error {
		result.(*mount.PathConfResult).Mask[0] = 1 // the protocol's only way to fail
		return nil
	})
}

func (s *Server) handleMountCommon(v *mount.Common) {
	mux := s.rpc.Mux
	v.Null.Handle(mux, doNothing)
	v.Export.Handle(mux, s.listExports)
	v.Dump.Handle(mux, func(req *sunrpc.Request, _ *xdr.Void, result *mount.DumpResult) error {
		if s.knows(req.Remote.Addr()) {
			result.Entries = s.mounts.entries(req.Transport)
		}
		return nil
	})
	v.Umnt.Handle(mux, func(req *sunrpc.Request, args *mount.PathArgs, _ *xdr.Void) error {
		gone := mounted{req.Remote.Addr(), tidy(args.Path)}
		s.mounts.remove(func(m mounted) bool { return m == gone })
		return nil
	})
	v.UmntAll.Handle(mux, func(req *sunrpc.Request, _, _ *xdr.Void) error {
		s.mounts.remove(func(m mounted) bool { return m.host == req.Remote.Addr() })
		return nil
	})
}

func doNothing(*sunrpc.Request, *xdr.Void, *xdr.Void) error { return nil }

func tidy(p string) string { return path.Clean("/" + p) }

// mount opens the directory that a client asks for, and lists it as mounted.
func (c *call) mount(p string) (*object, error) {
	dir, err := c.walk(p)
	if err == nil {
		c.server.mounts.add(mounted{c.req.Remote.Addr(), tidy(p)})
	}
	return dir, err
}

func (c *call) mntV1(args *mount.PathArgs, result *mount.MntResult) error {
	dir, err := c.mount(args.Path)
	if err == nil {
		result.Handle = dir.handle().Padded()
	}
	return err
}

func (c *call) mntV3(args *mount.PathArgs, result *mount.Mnt3Result) error {
	dir, err := c.mount(args.Path)
	if err == nil {
		result.Handle, result.Flavors = handleV3(dir), []sunrpc.Flavor{sunrpc.FlavorSys, sunrpc.FlavorNone}
	}
	return err
}

// failMountV3 keeps to the few statuses that MOUNT has.
func failMountV3(_ *call, result any, err error) error {
	if errors.Is(err, vfs.ErrBusy) {
		return sunrpc.ErrNoReply // the client will resend
	}
	status := statusV3(err)
	if !slices.Contains([]nfsv3.Status{
		nfsv3.ErrPerm, nfsv3.ErrNoEnt, nfsv3.ErrAccess, nfsv3.ErrNotDir, nfsv3.ErrInval, nfsv3.ErrNameTooLong, nfsv3.ErrNotSupp,
	}, status) {
		status = nfsv3.ErrIO
	}
	result.(*mount.Mnt3Result).Status = status
	return nil
}

func (c *call) pathConfV2(args *mount.PathArgs, result *mount.PathConfResult) error {
	// Bits of the mask, by Sun's numbers for pathconf(3).
	const (
		notTerminal     = 1<<2 | 1<<3 | 1<<8 // MAX_CANON, MAX_INPUT and VDISABLE do not apply
		noTruncation    = 1 << 7
		chownRestricted = 1 << 9
	)
	if _, err := c.walk(args.Path); err != nil {
		return err
	}
	*result = mount.PathConfResult{
		LinkMax: maxLinks, NameMax: vfs.MaxName, PathMax: mount.MaxPath, PipeBuf: 512,
		Mask: [2]int32{notTerminal | noTruncation | chownRestricted},
	}
	return nil
}

func (s *Server) listExports(_ *sunrpc.Request, _ *xdr.Void, result *mount.ExportResult) error {
	for _, e := range s.exports.Load().all {
		listed := mount.Export{Path: e.path}
		if e.rules[len(e.rules)-1].pattern.Kind != hosts.Anyone { // everyone is shown by an empty list
			for _, r := range e.rules {
				listed.Groups = append(listed.Groups, mount.Group{Name: r.Hosts})
			}
		}
		result.Exports = append(result.Exports, listed)
	}
	slices.SortFunc(result.Exports, func(a, b mount.Export) int { return cmp.Compare(a.Path, b.Path) })
	return nil
}

type mounted struct {
	host netip.Addr
	path string
}

// mountList is who has said that they mounted what.
type mountList struct {
	mu  sync.Mutex
	set map[mounted]struct{}
}

func (l *mountList) add(m mounted) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.set == nil {
		l.set = make(map[mounted]struct{})
	}
	if len(l.set) < maxMounts && len(m.path) <= mount.MaxPath {
		l.set[m] = struct{}{}
	}
}

func (l *mountList) remove(match func(mounted) bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	maps.DeleteFunc(l.set, func(m mounted, _ struct{}) bool { return match(m) })
}

// entries returns the list in order; on UDP, as much as Sun's clients have room for.
func (l *mountList) entries(transport sunrpc.Transport) (entries []mount.Entry) {
	l.mu.Lock()
	all := slices.Collect(maps.Keys(l.set))
	l.mu.Unlock()
	slices.SortFunc(all, func(a, b mounted) int { return cmp.Or(a.host.Compare(b.host), cmp.Compare(a.path, b.path)) })
	room := 8192
	for _, m := range all {
		entry := mount.Entry{Host: m.host.String(), Path: m.path}
		if room -= 4 + xdr.OpaqueSize(len(entry.Host)) + xdr.OpaqueSize(len(entry.Path)); room < 0 && transport == sunrpc.UDP {
			break
		}
		entries = append(entries, entry)
	}
	return entries
}
