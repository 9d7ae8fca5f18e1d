package conformance

import (
	"fmt"
	"slices"
)

// The procedures of NFS version 3.
const (
	null3 = iota
	getattr3
	setattr3
	lookup3
	access3
	readlink3
	read3
	write3
	create3
	mkdir3
	symlink3
	mknod3
	remove3
	rmdir3
	rename3
	link3
	readdir3
	readdirplus3
	fsstat3
	fsinfo3
	pathconf3
	commit3
)

var procedureNames3 = []string{
	"NULL", "GETATTR", "SETATTR", "LOOKUP", "ACCESS", "READLINK", "READ", "WRITE", "CREATE", "MKDIR", "SYMLINK",
	"MKNOD", "REMOVE", "RMDIR", "RENAME", "LINK", "READDIR", "READDIRPLUS", "FSSTAT", "FSINFO", "PATHCONF", "COMMIT",
}

// The statuses that checks name.
const (
	ok3, errPerm3, errNoEnt3, errAcces3, errExist3 = 0, 1, 2, 13, 17
	errNotDir3, errIsDir3, errInval3, errFBig3     = 20, 21, 22, 27
	errNameTooLong3, errNotEmpty3, errStale3       = 63, 66, 70
	errBadHandle3, errNotSync3, errBadCookie3      = 10001, 10002, 10003
	errNotSupported3, errTooSmall3, errBadType3    = 10004, 10005, 10007
	errJukebox3                                    = 10008
)

var statuses3 = []uint64{
	0, 1, 2, 5, 6, 13, 17, 18, 19, 20, 21, 22, 27, 28, 30, 31, 63, 66, 69, 70, 71,
	10001, 10002, 10003, 10004, 10005, 10006, 10007, 10008,
}

// File types, ways to write, ways to create, and the bits of ACCESS.
const (
	regular3, directory3, symbolic3, socket3, fifo3 = 1, 2, 5, 6, 7
	unstable3, dataSync3, fileSync3                 = 0, 1, 2
	unchecked3, guarded3, exclusive3                = 0, 1, 2
	mayRead3, mayLookUp3, mayModify3, mayExtend3    = 1, 2, 4, 8
	mayDelete3, mayExecute3, mayAll3                = 16, 32, 63
)

// attr3 is a fattr3, or the part of one that a wcc_attr has.
type attr3 struct {
	kind, mode, nlink, uid, gid, size, used, fsid, fileid field
	atime, mtime, ctime                                   field // seconds in the upper half, nanoseconds in the lower
}

// wcc3 is a wcc_data. Either half is nil if the server left it out.
type wcc3 struct{ before, after *attr3 }

type entry3 struct {
	fileid, name, cookie field
	attr                 *attr3
	handle               []byte
}

// result3 is the result of any procedure, read to its end. What it does not have is zero.
type result3 struct {
	procedure                   int
	status                      field
	attr, dirAttr               *attr3
	wcc, toWCC                  wcc3
	handle                      []byte
	count, eof, committed, bits field
	data, verifier              field
	entries                     []entry3
	info                        map[string]field // of FSSTAT, FSINFO and PATHCONF
	size                        field            // of all that follows the status
}

func (r *reply) time3(name string) field {
	f := r.hyper(name)
	r.offset -= 4
	r.word("nanoseconds of " + name).atMost(999_999_999)
	return f
}

func (r *reply) attr3() *attr3 {
	a := &attr3{
		kind: r.word("type").atLeast(1).atMost(7), mode: r.word("mode"), nlink: r.word("nlink"),
		uid: r.word("uid"), gid: r.word("gid"), size: r.hyper("size"), used: r.hyper("used"),
	}
	r.hyper("rdev")
	a.fsid, a.fileid = r.hyper("fsid"), r.hyper("fileid")
	a.atime, a.mtime, a.ctime = r.time3("atime"), r.time3("mtime"), r.time3("ctime")
	return a
}

func (r *reply) optionalAttr3() *attr3 {
	if !r.flag("attributes_follow").isSet() {
		return nil
	}
	return r.attr3()
}

func (r *reply) handle3() []byte { return r.opaque("handle", 64).data }

func (r *reply) optionalHandle3() []byte {
	if !r.flag("handle_follows").isSet() {
		return nil
	}
	return r.handle3()
}

func (r *reply) wcc3() (w wcc3) {
	if r.flag("attributes_follow (before)").isSet() {
		w.before = &attr3{size: r.hyper("size before"), mtime: r.time3("mtime before"), ctime: r.time3("ctime before")}
	}
	w.after = r.optionalAttr3()
	return w
}

// result3 reads the result of a procedure, whether that succeeded or failed.
func (r *reply) result3(procedure int) *result3 {
	res := &result3{procedure: procedure, status: r.word("status of " + procedureNames3[procedure])}
	res.status.must(slices.Contains(statuses3, res.status.value), "an nfsstat3")
	res.size = field{reply: r, name: "size of the result", offset: r.offset, value: uint64(len(r.data) - r.offset), isNumber: true}
	ok := !res.status.isSet()
	switch procedure {
	case getattr3:
		if ok {
			res.attr = r.attr3()
		}
	case lookup3:
		if ok {
			res.handle, res.attr = r.handle3(), r.optionalAttr3()
		}
		res.dirAttr = r.optionalAttr3()
	case create3, mkdir3, symlink3, mknod3:
		if ok {
			res.handle, res.attr = r.optionalHandle3(), r.optionalAttr3()
		}
		res.wcc = r.wcc3()
	case setattr3, write3, remove3, rmdir3, commit3:
		res.wcc = r.wcc3()
	case rename3:
		res.wcc, res.toWCC = r.wcc3(), r.wcc3()
	case link3:
		res.attr, res.wcc = r.optionalAttr3(), r.wcc3()
	default:
		res.attr = r.optionalAttr3()
	}
	if ok {
		res.readRest3(r, procedure)
	}
	r.end()
	return res
}

// readRest3 reads what only a success has after its attributes.
func (res *result3) readRest3(r *reply, procedure int) {
	res.info = make(map[string]field)
	info := func(read func(string) field, names ...string) {
		for _, name := range names {
			res.info[name] = read(name)
		}
	}
	switch procedure {
	case access3:
		res.bits = r.word("access")
	case readlink3:
		res.data = r.opaque("target", maxMessageSize)
	case read3:
		res.count, res.eof, res.data = r.word("count"), r.flag("eof"), r.opaque("data", maxMessageSize)
		res.count.is(res.data.value)
	case write3:
		res.count, res.committed, res.verifier = r.word("count"), r.word("committed").atMost(fileSync3), r.fixed("verifier", 8)
	case commit3:
		res.verifier = r.fixed("verifier", 8)
	case readdir3, readdirplus3:
		res.verifier = r.fixed("cookie verifier", 8)
		for r.flag("entry follows").isSet() {
			e := entry3{fileid: r.hyper("fileid of the entry"), name: r.opaque("name", 4096), cookie: r.hyper("cookie")}
			if procedure == readdirplus3 {
				e.attr, e.handle = r.optionalAttr3(), r.optionalHandle3()
			}
			res.entries = append(res.entries, e)
		}
		res.eof = r.flag("eof")
	case fsstat3:
		info(r.hyper, "tbytes", "fbytes", "abytes", "tfiles", "ffiles", "afiles")
		info(r.word, "invarsec")
	case fsinfo3:
		info(r.word, "rtmax", "rtpref", "rtmult", "wtmax", "wtpref", "wtmult", "dtpref")
		info(r.hyper, "maxfilesize")
		info(r.time3, "time_delta")
		info(r.word, "properties")
	case pathconf3:
		info(r.word, "linkmax", "name_max")
		info(r.flag, "no_trunc", "chown_restricted", "case_insensitive", "case_preserving")
	}
}

// is ends the check unless the status is one of those. What RFC 1813 lets a server
// decline or put off is skipped.
func (res *result3) is(allowed ...uint64) *result3 {
	if f := res.status; !slices.Contains(allowed, f.value) {
		switch {
		case f.value == errNotSupported3, f.value == errBadType3 && res.procedure == mknod3:
			f.reply.trial.skip("the %s is %d: not supported", f.name, f.value)
		case f.value == errJukebox3:
			f.reply.trial.skip("the %s is JUKEBOX: try later", f.name)
		}
	}
	res.status.is(allowed...)
	return res
}

func (res *result3) fails() *result3 {
	res.status.isNot(ok3)
	return res
}

// matches compares attributes, if there are any, with those that GETATTR gave.
func (a *attr3) matches(want *attr3) {
	if a == nil {
		return
	}
	fields := func(a *attr3) []field {
		return []field{a.kind, a.fileid, a.fsid, a.mode, a.nlink, a.uid, a.gid, a.size, a.mtime, a.ctime}
	}
	for i, f := range fields(a) {
		if value := fields(want)[i].value; f.reply != nil {
			f.must(f.value == value, "%d, as GETATTR says", value)
		}
	}
}

// sattr3 is the attributes to set: nil, or an int; for size a uint64; for a time, a uint64 or serverTime3.
type sattr3 struct{ mode, uid, gid, size, atime, mtime any }

type serverTime3 struct{}

func (s sattr3) packed() (out raw) {
	for i, value := range []any{s.mode, s.uid, s.gid, s.size, s.atime, s.mtime} {
		switch {
		case value == nil:
			out = pack(out, 0)
		case value == serverTime3{}:
			out = pack(out, 1)
		case i >= 4:
			out = pack(out, 2, value)
		default:
			out = pack(out, 1, value)
		}
	}
	return out
}

func mode3(mode int) raw { return sattr3{mode: mode}.packed() }

// source3 names the section of RFC 1813 that defines a procedure.
func source3(procedure int) string { return fmt.Sprintf("RFC 1813 3.3.%d", procedure) }
