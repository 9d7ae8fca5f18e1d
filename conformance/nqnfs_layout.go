package conformance

import (
	"fmt"
	"slices"
	"strings"
)

const layoutsNQ = paperNQ + ", appendix; " + bsdNQ + "/nfs_serv.c"

var _ = register(
	Check{ID: "nqnfs.null", Title: "NULL has no status and no lease", Source: layoutsNQ, Level: Required, run: func(t *trial) {
		dialNQ(t).call(procNull2).end()
	}},
	Check{ID: "nqnfs.unavailable", Title: "ROOT, WRITECACHE, EVICTED and procedure 23 are unavailable", Source: bsdNQ + "/nfs_socket.c", Level: Expected, run: func(t *trial) {
		const procUnavail = 3
		file, c := oneFileNQ(t)
		for _, procedure := range []int{procRoot2, procWritecache2, procEvictedNQ, procAccessNQ + 1} {
			c.exchange(c.message(procedure, noLeaseNQ, file)).acceptance().is(procUnavail)
		}
	}},
	Check{ID: "nqnfs.error.bare", Title: "A failure is its status alone, though a lease was asked for", Source: layoutsNQ, Level: Required, run: func(t *trial) {
		dir := t.dir().v2()
		dialNQ(t, dir).call(procLookup2, readLeaseNQ, termNQ, termNQ, dir, "absent").status(noent2).end()
	}},
	Check{ID: "nqnfs.getattr.layout", Title: "The 92 bytes of attributes agree with those of NFS version 2", Source: layoutsNQ, Level: Required, run: func(t *trial) {
		file, c := oneFileNQ(t)
		a, plain := c.getattr(file), attrstat2(t.dial(nfs2).call(procGetattr2, file))
		a.kind.is(regular2)
		a.mode.is(plain.mode.value)
		a.nlink.is(1)
		a.uid.is(plain.uid.value)
		a.gid.is(plain.gid.value)
		a.size.is(uint64(len("contents")))
		a.fsid.is(plain.fsid.value)
		a.fileid.is(plain.fileid.value)
		a.mtime.seconds.is(plain.mtime.seconds.value)
		a.flags.is(0)
	}},
	Check{ID: "nqnfs.setattr.layout", Title: "SETATTR takes 44 bytes, leaves all ones alone and ends with a revision", Source: layoutsNQ, Level: Required, run: func(t *trial) {
		file, c := oneFileNQ(t)
		a, _ := changedNQ(c.do(procSetattr2, file, sattrNQ(0o640, unsetSizeNQ)))
		a.mode.is(0o100640)
		a.size.is(uint64(len("contents")))
		a, _ = changedNQ(c.do(procSetattr2, file, sattrNQ(unset2, 3)))
		a.mode.is(0o100640)
		a.size.is(3)
	}},
	Check{ID: "nqnfs.setattr.nanoseconds", Title: "Times are in nanoseconds", Source: layoutsNQ, Level: Required, run: func(t *trial) {
		const seconds, half = 1_000_000_000, 500_000_000
		file, c := oneFileNQ(t)
		a, _ := changedNQ(c.do(procSetattr2, file, -1, -1, -1, unsetSizeNQ, seconds-1, 0, seconds, half, -1, -1))
		a.atime.seconds.is(seconds - 1)
		a.mtime.seconds.is(seconds)
		a.mtime.nanoseconds.is(half, 0) // some file systems keep only seconds
	}},
	Check{ID: "nqnfs.lookup.layout", Title: "LOOKUP has a second lease result, then the handle of NFS version 2", Source: layoutsNQ, Level: Required, run: func(t *trial) {
		file, c := oneFileNQ(t)
		r := c.do(procLookup2, 0, t.dir().v2(), "file")
		leaseResultNQ(r, noLeaseNQ)
		r.fixed("file handle", handleSize2).equals(file)
		lastAttrNQ(r).kind.is(regular2)
	}},
	Check{ID: "nqnfs.read.layout", Title: "READ returns attributes and padded data, and none past the end", Source: layoutsNQ, Level: Required, run: func(t *trial) {
		file, c := oneFileNQ(t)
		c.contents(file, 3).equals([]byte("tents"))
		c.contents(file, 1<<32).equals(nil)
	}},
	Check{ID: "nqnfs.write.layout", Title: "WRITE ends with the revision after the write", Source: layoutsNQ, Level: Required, run: func(t *trial) {
		file, c := oneFileNQ(t)
		a, rev := changedNQ(c.do(procWrite2, file, uint64(7), false, "ion"))
		a.size.is(10)
		rev.is(a.rev.value)
		c.contents(file, 0).equals([]byte("contention"))
	}},
	Check{ID: "nqnfs.write.append", Title: "An appending WRITE ignores its offset", Source: layoutsNQ, Level: Required, run: func(t *trial) {
		file, c := oneFileNQ(t)
		c.do(procWrite2, file, uint64(0), true, "+1")
		c.do(procWrite2, file, uint64(1000), true, "+2")
		c.contents(file, 0).equals([]byte("contents+1+2"))
	}},
	Check{ID: "nqnfs.write.append-resent", Title: "An appending WRITE that is resent appends once", Source: "Juszczak, Improving the Performance and Correctness of an NFS Server (1989)", Level: Expected, run: func(t *trial) {
		file, c := oneFileNQ(t)
		message := c.message(procWrite2, noLeaseNQ, file, uint64(0), true, "+")
		for range 2 {
			c.exchange(message).accepted().status(ok2)
		}
		c.contents(file, 0).equals([]byte("contents+"))
	}},
	Check{ID: "nqnfs.write.32k", Title: "WRITE and READ carry 32768 bytes", Source: bsdNQ + "/nfsv2.h", Level: Expected, run: func(t *trial) {
		file, c := oneFileNQ(t)
		data := strings.Repeat("0123456", maxDataNQ)[:maxDataNQ]
		c.store(file, 0, data).size.is(maxDataNQ)
		c.contents(file, 0).equals([]byte(data))
	}},
	Check{ID: "nqnfs.write.past-4g", Title: "Offsets and sizes have 64 bits", Source: layoutsNQ, Level: Required, run: func(t *trial) {
		const offset, tooBig = uint64(1<<32 + 1), 27
		file, c := oneFileNQ(t)
		r := c.call(procWrite2, noLeaseNQ, file, offset, false, "far")
		if r.word("status").is(ok2, tooBig).isSet() {
			t.skip("the file system has no files of over 4 GiB")
		}
		leaseResultNQ(r, noLeaseNQ)
		attrNQ(r).size.is(offset + 3)
		c.contents(file, offset).equals([]byte("far"))
	}},
	Check{ID: "nqnfs.create.layout", Title: "CREATE and MKDIR return a handle and attributes; REMOVE and RMDIR only a lease result", Source: layoutsNQ, Level: Required, run: func(t *trial) {
		dir, c := t.dir().v2(), dialNQ(t)
		for _, k := range []struct{ create, remove, kind int }{{procCreate2, procRemove2, regular2}, {procMkdir2, procRmdir2, directory2}} {
			r := c.do(k.create, dir, "new", sattrNQ(0o700, unsetSizeNQ))
			handle, a := r.fixed("file handle", handleSize2), lastAttrNQ(r)
			a.kind.is(uint64(k.kind))
			a.fileid.is(c.getattr(handle.data).fileid.value)
			c.do(k.remove, dir, "new").end()
			c.call(procLookup2, noLeaseNQ, 0, dir, "new").status(noent2)
		}
	}},
	Check{ID: "nqnfs.create.existing", Title: "CREATE of a name that exists cuts the file to the size given", Source: layoutsNQ, Level: Expected, run: func(t *trial) {
		file, c := oneFileNQ(t)
		r := c.do(procCreate2, t.dir().v2(), "file", sattrNQ(0o666, 0))
		r.fixed("file handle", handleSize2).equals(file)
		lastAttrNQ(r).size.is(0)
	}},
	Check{ID: "nqnfs.link.layout", Title: "LINK and RENAME return only a lease result", Source: layoutsNQ, Level: Required, run: func(t *trial) {
		file, c := oneFileNQ(t)
		dir := t.dir().v2()
		c.do(procLink2, file, dir, "second").end()
		c.do(procRename2, dir, "second", dir, "third").end()
		r := c.do(procLookup2, 0, dir, "third")
		leaseResultNQ(r, noLeaseNQ)
		r.fixed("file handle", handleSize2)
		lastAttrNQ(r).nlink.is(2)
	}},
	Check{ID: "nqnfs.symlink.layout", Title: "READLINK returns what SYMLINK stored", Source: layoutsNQ, Level: Required, run: func(t *trial) {
		c := dialNQ(t)
		c.do(procSymlink2, t.dir().v2(), "link", "there", sattrNQ(0o777, unsetSizeNQ)).end()
		r := c.do(procReadlink2, t.dir().child("link").v2())
		r.opaque("path", maxPath2).equals([]byte("there"))
		r.end()
	}},
	Check{ID: "nqnfs.readdir.layout", Title: "READDIR lists each name once, across pages", Source: layoutsNQ, Level: Required, run: func(t *trial) {
		dir, names := crowdedNQ(t)
		c := dialNQ(t)
		listNQ(t, names, func(cookie uint32) *reply { return c.do(procReaddir2, dir, cookie, 512) }, func(r *reply) { r.word("fileid") })
	}},
	Check{ID: "nqnfs.readdirlook.layout", Title: "READDIRLOOK gives each name 16 bytes of lease, a handle and attributes", Source: layoutsNQ, Level: Required, run: func(t *trial) {
		dir, names := crowdedNQ(t)
		c := dialNQ(t)
		listNQ(t, names, func(cookie uint32) *reply { return c.do(procReaddirlookNQ, dir, cookie, 1024, 0) }, func(r *reply) {
			r.word("cachable") // it and the revision mean nothing without a duration
			r.word("lease duration").is(0)
			r.hyper("lease rev")
			handle, a := r.fixed("file handle", handleSize2), attrNQ(r)
			r.word("fileid of the entry").is(a.fileid.value).is(c.getattr(handle.data).fileid.value)
		})
	}},
	Check{ID: "nqnfs.statfs.layout", Title: "STATFS adds counts of files", Source: layoutsNQ, Level: Required, run: func(t *trial) {
		r := dialNQ(t).do(procStatfs2, t.top().v2())
		r.word("tsize").atLeast(512).atMost(maxDataNQ)
		r.word("bsize").isNot(0)
		blocks := r.word("blocks")
		free := r.word("bfree").atMost(blocks.value)
		r.word("bavail").atMost(free.value)
		files := r.word("files")
		r.word("ffree").atMost(files.value)
		r.end()
	}},
	Check{ID: "nqnfs.access.layout", Title: "ACCESS permits with a lease result, and refuses with a status", Source: layoutsNQ, Level: Required, run: func(t *trial) {
		file, c := oneFileNQ(t)
		c.do(procAccessNQ, file, true, true, false).end()
		stranger := *t.options.Credential
		stranger.UID, stranger.GID, stranger.Groups = c.getattr(file).uid.uint32()^0x4000, 0x4000, nil
		c.credential = authSys(stranger)
		if r := c.call(procAccessNQ, noLeaseNQ, file, false, false, true); r.word("status").is(ok2, acces2).isSet() {
			r.end()
			return
		}
		// An owner is let through, so this is right only if the server takes everyone for the owner.
		r := c.call(procSetattr2, noLeaseNQ, file, sattrNQ(0o666, unsetSizeNQ))
		if r.word("status").isSet() {
			t.fail("ACCESS lets a stranger execute a file of mode 0666")
		}
		t.skip("the server takes every user for the file's owner (squashed)")
	}},
)

// crowdedNQ returns a directory whose listing needs several pages, and its names in order.
func crowdedNQ(t *trial) (dir raw, names []string) {
	for i := range 12 {
		names = append(names, fmt.Sprintf("%02d%s", i, strings.Repeat("n", 50+i)))
		t.dir().file(names[i], "")
	}
	return t.dir().v2(), names
}

// listNQ reads a whole listing, which must have those names. lead reads what comes before a name.
func listNQ(t *trial, want []string, page func(cookie uint32) *reply, lead func(*reply)) {
	var names []string
	for cookie, eof := uint32(0), false; !eof; {
		r, before := page(cookie), cookie
		for r.flag("another entry").isSet() {
			lead(r)
			if name := string(r.opaque("name", maxName2).data); name != "." && name != ".." {
				names = append(names, name)
			}
			cookie = r.word("cookie").uint32()
		}
		last := r.flag("eof")
		eof = last.must(last.isSet() || cookie != before, "1, as the page has nothing new").isSet()
		r.end()
	}
	if slices.Sort(names); !slices.Equal(names, want) {
		t.fail("the listing has %q, not %q", names, want)
	}
}
