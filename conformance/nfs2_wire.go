package conformance

import "strings"

// The procedures of NFS version 2.
const (
	procNull2 = iota
	procGetattr2
	procSetattr2
	procRoot2
	procLookup2
	procReadlink2
	procRead2
	procWritecache2
	procWrite2
	procCreate2
	procRemove2
	procRename2
	procLink2
	procSymlink2
	procMkdir2
	procRmdir2
	procReaddir2
	procStatfs2
)

// Its statuses. RFC 1094 does not list inval2, but servers send it and clients know it.
const (
	ok2          = 0
	perm2        = 1
	noent2       = 2
	acces2       = 13
	exist2       = 17
	notdir2      = 20
	isdir2       = 21
	inval2       = 22
	rofs2        = 30
	nametoolong2 = 63
	notempty2    = 66
	stale2       = 70
)

// Its types of file.
const (
	regular2   = 1
	directory2 = 2
	symlink2   = 5
)

const (
	handleSize2 = 32
	maxData2    = 8192
	maxName2    = 255
	maxPath2    = 1024
	typeBits2   = 0o170000
	unset2      = uint32(1<<32 - 1) // in a sattr
)

// fattr2 is the attributes of a file.
type fattr2 struct {
	kind, mode, nlink, uid, gid, size, blocksize, rdev, blocks, fsid, fileid field
	atime, mtime, ctime                                                      timeval2
}

type timeval2 struct{ seconds, useconds field }

// attr2 reads a fattr.
func attr2(r *reply) fattr2 {
	readTime := func(name string) timeval2 { return timeval2{r.word(name + ".seconds"), r.word(name + ".useconds")} }
	return fattr2{
		r.word("type"), r.word("mode"), r.word("nlink"), r.word("uid"), r.word("gid"), r.word("size"),
		r.word("blocksize"), r.word("rdev"), r.word("blocks"), r.word("fsid"), r.word("fileid"),
		readTime("atime"), readTime("mtime"), readTime("ctime"),
	}
}

func (a fattr2) hasMode(permissions uint64) {
	a.mode.must(a.mode.value&0o7777 == permissions, "permissions %#o, not %#o", permissions, a.mode.value&0o7777)
}

// describes ends the check unless both are attributes of one file, with the same contents.
func (a fattr2) describes(b fattr2) {
	a.kind.is(b.kind.value)
	a.mode.is(b.mode.value)
	a.uid.is(b.uid.value)
	a.gid.is(b.gid.value)
	a.size.is(b.size.value)
	a.fsid.is(b.fsid.value)
	a.fileid.is(b.fileid.value)
}

// sattr2 is attributes to set, by the names in sattrFields2. The others are left alone.
type sattr2 map[string]uint32

var sattrFields2 = []string{"mode", "uid", "gid", "size", "atime", "atime.useconds", "mtime", "mtime.useconds"}

// raw encodes the sattr. A time that is given only in seconds has no microseconds.
func (s sattr2) raw() (out raw) {
	used := 0
	for _, name := range sattrFields2 {
		value, given := s[name]
		if given {
			used++
		} else if _, hasSeconds := s[strings.TrimSuffix(name, ".useconds")]; !hasSeconds {
			value = unset2
		}
		out = append(out, pack(value)...)
	}
	if used != len(s) {
		panic("conformance: a sattr has no such field")
	}
	return out
}

// attrstat2 reads a successful attrstat to its end.
func attrstat2(r *reply) fattr2 {
	a := attr2(r.status(ok2))
	r.end()
	return a
}

// diropres2 reads a successful diropres to its end.
func diropres2(r *reply) (raw, fattr2) {
	handle, a := r.status(ok2).fixed("file handle", handleSize2), attr2(r)
	r.end()
	return handle.data, a
}
