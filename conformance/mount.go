package conformance

import (
	"fmt"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/spritely-nfs/spritely/internal/remote"
)

// MOUNT's procedures. UMNTALL is never sent: it would erase the host's real entries.
const mountMnt, mountDump, mountUmnt, mountExport = 1, 2, 3, 5

const mountMaxPath, mountMaxName = 1024, 255

// mounter is a socket to a version of MOUNT.
type mounter struct{ *peer }

// exported returns the directory that the server let us mount to reach Options.Path.
func (m mounter) exported() string {
	protocol := remote.NFS2
	if m.service == mount3 {
		protocol = remote.NFS3
	}
	mounted := m.trial.mount(m.trial.ctx, protocol)
	if mounted.err != nil {
		m.trial.skip("%v", mounted.err)
	}
	return mounted.Path
}

// mnt sends MNT, and takes the entry off the server's list when the check ends.
func (m mounter) mnt(dir string) *reply {
	r := m.call(mountMnt, dir)
	if peek := *r; !peek.word("status").isSet() {
		m.trial.cleanup(func() { m.call(mountUmnt, dir) })
	}
	return r
}

// handle reads the start of a successful MNT result.
func (m mounter) handle(r *reply) field {
	if r.status(0); m.service == mount3 {
		return r.opaque("handle", 64)
	}
	return r.fixed("handle", 32)
}

// fileID returns the fileid that GETATTR gives for a directory's handle.
func (m mounter) fileID(handle []byte) field {
	if m.service == mount3 {
		r := m.trial.dial(nfs3).call(1, handle).status(0)
		r.word("type").is(2)
		r.fixed("attributes", 48)
		return r.hyper("fileid")
	}
	r := m.trial.dial(nfs2).call(1, raw(handle)).status(0)
	r.word("type").is(2)
	r.fixed("attributes", 36)
	return r.word("fileid")
}

// isListed reports whether DUMP has an entry whose directory matches, and returns its reply.
func (m mounter) isListed(matches func(dir string) bool) (listed bool, r *reply) {
	for r = m.call(mountDump); r.flag("another entry").isSet(); {
		r.opaque("host name", mountMaxName)
		listed = matches(string(r.opaque("directory", mountMaxPath).data)) || listed
	}
	r.end()
	return listed, r
}

// mountScratch mounts the check's own directory, which no real client has an entry for.
func (m mounter) mountScratch() string {
	dir := m.trial.dir().serverPath()
	if m.mnt(dir).word("status").isSet() {
		m.trial.skip("a directory below the export cannot be mounted")
	}
	return dir
}

// mountChecks returns the checks of one version. sources are by procedure number.
func mountChecks(group string, s service, sources map[int]string) []Check {
	check := func(id, title string, procedure int, level Level, run func(*trial, mounter)) Check {
		return Check{ID: group + "." + id, Title: title, Source: sources[procedure], Level: level, run: func(t *trial) {
			m := mounter{t.dial(s)}
			m.exported() // skips the check unless this version's NFS is served
			run(t, m)
		}}
	}
	const rpc = -1
	sources[rpc] = "RFC 5531 9"
	checks := []Check{
		check("null", "NULL has an empty result", 0, Required, func(_ *trial, m mounter) { m.call(0).end() }),
		check("mnt", "MNT gives the handle of a directory", mountMnt, Required, func(_ *trial, m mounter) {
			r := m.mnt(m.exported())
			handle := m.handle(r)
			if s == mount3 {
				r.fixed("flavors", 4*int(r.word("number of flavors").atMost(1<<16).value))
			}
			r.end()
			m.fileID(handle.data)
		}),
		check("mnt.below", "MNT of a directory below the export gives that directory, as U-Boot needs", mountMnt, Expected, func(t *trial, m mounter) {
			got, want := m.handle(m.mnt(t.dir().serverPath())).data, []byte(nil)
			if s == mount3 {
				want = t.dir().v3()
			} else {
				want = t.dir().v2()
			}
			m.fileID(got).is(m.fileID(want).value)
		}),
		check("mnt.slashes", "MNT ignores doubled and trailing slashes", mountMnt, Expected, func(_ *trial, m mounter) {
			want := m.fileID(m.handle(m.mnt(m.exported())).data)
			m.fileID(m.handle(m.mnt(strings.ReplaceAll(m.exported(), "/", "//") + "/")).data).is(want.value)
		}),
		check("mnt.missing", "MNT of a missing directory gets NOENT or ACCES, and nothing more", mountMnt, Required, func(_ *trial, m mounter) {
			m.mnt(path.Join(m.exported(), "spritely-conform-missing")).status(2, 13).end()
		}),
		check("mnt.through-file", "MNT of a path through a file is refused", mountMnt, Required, func(t *trial, m mounter) {
			r := m.mnt(t.dir().file("a", "").child("b").serverPath())
			r.word("status").isNot(0)
			r.end()
		}),
		check("mnt.long", "MNT of a path over 1024 bytes is refused", mountMnt, Required, func(_ *trial, m mounter) {
			r := m.exchange(m.message(mountMnt, m.exported()+strings.Repeat("/spritely", 120)))
			if !r.acceptance().is(0, rpcGarbageArgs).isSet() {
				r.word("status").isNot(0)
			}
		}),
		check("mnt.short", "MNT without a path gets GARBAGE_ARGS", rpc, Required, func(_ *trial, m mounter) {
			wantAcceptStatus(m.exchange(m.message(mountMnt)), rpcGarbageArgs)
		}),
		check("dump", "DUMP lists a mounted directory, or its export, for showmount", mountDump, Expected, func(_ *trial, m mounter) {
			dir := m.mountScratch()
			if listed, r := m.isListed(func(entry string) bool { return strings.HasPrefix(dir, entry) }); !listed {
				r.mismatch("entries", r.offset-4, "one for "+dir, "the end of the list")
			}
		}),
		check("umnt", "UMNT takes the entry off the list", mountUmnt, Required, func(t *trial, m mounter) {
			dir := m.mountScratch()
			isDir := func(entry string) bool { return entry == dir }
			if listed, _ := m.isListed(isDir); !listed {
				t.skip("DUMP does not list a directory below the export")
			}
			m.call(mountUmnt, dir).end()
			if listed, _ := m.isListed(isDir); !listed {
				return
			}
			// Linux's list can lag behind a change made in the same second as the last.
			t.sleep(1100 * time.Millisecond)
			m.call(mountUmnt, dir).end()
			if listed, r := m.isListed(isDir); listed {
				r.mismatch("entries", r.offset-4, "none for "+dir, "a list that has one")
			}
		}),
		check("umnt.handle", "A handle outlives UMNT", mountUmnt, Expected, func(_ *trial, m mounter) {
			dir := m.mountScratch()
			handle := m.handle(m.mnt(dir))
			m.call(mountUmnt, dir)
			m.fileID(handle.data)
		}),
		check("umnt.unmounted", "UMNT of what is not mounted has an empty result", mountUmnt, Required, func(_ *trial, m mounter) {
			m.call(mountUmnt, path.Join(m.exported(), "spritely-conform-missing")).end()
		}),
		check("export", "EXPORT is a well-formed list that is not empty", mountExport, Required, func(_ *trial, m mounter) {
			r := m.call(mountExport)
			for more := r.flag("an export").is(1); more.isSet(); more = r.flag("another export") {
				r.opaque("directory", mountMaxPath)
				for r.flag("another group").isSet() {
					r.opaque("group", mountMaxName)
				}
			}
			r.end()
		}),
		check("procedure", "An unknown procedure gets PROC_UNAVAIL", rpc, Required, func(_ *trial, m mounter) {
			wantAcceptStatus(m.exchange(m.message(999)), rpcProcUnavail)
		}),
	}
	if s == mount1 {
		return append(checks, check("version-2", "Version 2, which U-Boot calls, answers on the port of version 1", 0, Expected, func(_ *trial, m mounter) {
			m.version = 2
			m.call(0).end()
		}))
	}
	return append(checks, check("mnt.flavors", "MNT lists AUTH_SYS, with which it was called, among the flavors", mountMnt, Expected, func(_ *trial, m mounter) {
		r := m.mnt(m.exported())
		m.handle(r)
		count := r.word("number of flavors")
		var flavors []uint64
		for range count.value {
			flavors = append(flavors, r.word("flavor").value)
		}
		if !slices.Contains(flavors, 1) {
			r.mismatch("flavors", count.offset, "a list that has 1", fmt.Sprint(flavors))
		}
	}))
}

var (
	_ = register(mountChecks("mount1", mount1, map[int]string{
		0: "RFC 1094 A.5.1", mountMnt: "RFC 1094 A.5.2", mountDump: "RFC 1094 A.5.3", mountUmnt: "RFC 1094 A.5.4", mountExport: "RFC 1094 A.5.6",
	})...)
	_ = register(mountChecks("mount3", mount3, map[int]string{
		0: "RFC 1813 5.2.0", mountMnt: "RFC 1813 5.2.1", mountDump: "RFC 1813 5.2.2", mountUmnt: "RFC 1813 5.2.3", mountExport: "RFC 1813 5.2.5",
	})...)
)
