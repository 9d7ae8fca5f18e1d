package conformance

import (
	"slices"
	"strings"
)

// client2 makes NFSv2 calls, and reads each reply to its end. A method ends the check
// if its call fails.
type client2 struct {
	*peer
	dir raw // the check's own directory, or the top one for a check that changes nothing
}

// check2 is a check that starts with an empty directory. A source that starts with a
// digit is a section of RFC 1094.
func check2(id string, level Level, source, title string, run func(client2)) Check {
	return checkIn2((*trial).dir, id, level, source, title, run)
}

// readOnly2 is a check that changes nothing, and so runs on any export.
func readOnly2(id string, level Level, source, title string, run func(client2)) Check {
	return checkIn2((*trial).top, id, level, source, title, run)
}

func checkIn2(place func(*trial) fixture, id string, level Level, source, title string, run func(client2)) Check {
	if source[0] >= '0' && source[0] <= '9' {
		source = "RFC 1094 " + source
	}
	return Check{ID: "nfs2." + id, Title: title, Source: source, Level: level, run: func(t *trial) {
		run(client2{t.dial(nfs2), place(t).v2()})
	}}
}

// family2 makes a check of each row of a table.
func family2[Row any](rows []Row, check func(Row) Check) (checks []Check) {
	for _, row := range rows {
		checks = append(checks, check(row))
	}
	return checks
}

// pattern2 returns text in which a shift by any small amount shows.
func pattern2(size int) string {
	data := make([]byte, size)
	for i := range data {
		data[i] = byte(i%251 + i/251)
	}
	return string(data)
}

func (c client2) file(name, contents string) raw { return c.trial.dir().file(name, contents).v2() }
func (c client2) subdir(name string) raw         { return c.trial.dir().mkdir(name).v2() }
func (c client2) link(name, target string) raw   { return c.trial.dir().symlink(name, target).v2() }

// do makes a call whose result is a bare status.
func (c client2) do(procedure int, args ...any) { c.call(procedure, args...).status(ok2).end() }

// refused2 reads a failure, which is one of those statuses, or any if none is given.
func refused2(r *reply, allowed ...uint64) {
	if status := r.word("status").isNot(ok2); len(allowed) > 0 {
		status.is(allowed...)
	}
	r.end()
}

// succeeded2 reports whether the status is NFS_OK, and leaves it unread if so.
func succeeded2(r *reply) bool {
	if peek := *r; peek.word("status").isSet() {
		refused2(r)
		return false
	}
	return true
}

func (c client2) getattr(file raw) fattr2 { return attrstat2(c.call(procGetattr2, file)) }

func (c client2) setattr(file raw, s sattr2) fattr2 {
	return attrstat2(c.call(procSetattr2, file, s.raw()))
}

func (c client2) lookup(dir raw, name string) (raw, fattr2) {
	return diropres2(c.call(procLookup2, dir, name))
}

func (c client2) stat(dir raw, name string) fattr2 {
	_, a := c.lookup(dir, name)
	return a
}

func (c client2) absent(dir raw, name string) { refused2(c.call(procLookup2, dir, name), noent2) }

func (c client2) create(name string, s sattr2) (raw, fattr2) {
	return diropres2(c.call(procCreate2, c.dir, name, s.raw()))
}

func (c client2) mkdir(name string, s sattr2) (raw, fattr2) {
	return diropres2(c.call(procMkdir2, c.dir, name, s.raw()))
}

func (c client2) write(file raw, offset int, data string) fattr2 {
	return attrstat2(c.call(procWrite2, file, 0, offset, 0, data))
}

func readres2(r *reply) (fattr2, field) {
	a, data := attr2(r.status(ok2)), r.opaque("data", maxData2)
	r.end()
	return a, data
}

func (c client2) read(file raw, offset, count uint32) field {
	_, data := readres2(c.call(procRead2, file, offset, count, 0))
	return data
}

// holds ends the check unless those are the file's contents. It allows short reads.
func (c client2) holds(file raw, contents string) {
	c.getattr(file).size.is(uint64(len(contents)))
	for done := 0; done < len(contents); {
		data := c.read(file, uint32(done), maxData2).atLeast(1).atMost(uint64(len(contents) - done))
		data.equals([]byte(contents[done:][:len(data.data)]))
		done += len(data.data)
	}
}

func (c client2) readlink(link raw) field {
	r := c.call(procReadlink2, link).status(ok2)
	target := r.opaque("path", maxPath2)
	r.end()
	return target
}

type entry2 struct{ fileid, name, cookie field }

func (e entry2) isDot() bool { return string(e.name.data) == "." || string(e.name.data) == ".." }

// page2 is the result of one READDIR.
type page2 struct {
	entries []entry2
	eof     field
	size    int // of all that follows the status
}

func readdirres2(r *reply) (page page2) {
	start := r.status(ok2).offset
	for r.flag("entry follows").isSet() {
		page.entries = append(page.entries, entry2{r.word("fileid"), r.opaque("name", maxName2), r.word("cookie")})
	}
	page.eof, page.size = r.flag("eof"), r.offset-start
	r.end()
	return page
}

func (c client2) readdir(dir raw, cookie uint32, count int) page2 {
	return readdirres2(c.call(procReaddir2, dir, cookie, count))
}

// list reads from a cookie to the end, and shows each page to visit, if that is not nil.
func (c client2) list(dir raw, cookie uint32, count int, visit func(page2)) (entries []entry2) {
	for {
		page := c.readdir(dir, cookie, count)
		if entries = append(entries, page.entries...); visit != nil {
			visit(page)
		}
		if page.eof.isSet() {
			return entries
		}
		page.eof.must(len(page.entries) > 0, "1, as there are no entries")
		last := page.entries[len(page.entries)-1].cookie
		cookie = last.must(last.uint32() != cookie, "a cookie that moves on").uint32()
	}
}

// areNamed ends the check unless the entries, "." and ".." aside, have each name once.
func (c client2) areNamed(entries []entry2, names ...string) {
	left := slices.Clone(names)
	for _, entry := range entries {
		if !entry.isDot() {
			i := slices.Index(left, string(entry.name.data))
			entry.name.must(i >= 0, "a name that exists and has not been listed")
			left = slices.Delete(left, i, i+1)
		}
	}
	if len(left) > 0 {
		c.trial.fail("READDIR left out %s", show([]byte(strings.Join(left, ", "))))
	}
}

func (c client2) lists(dir raw, names ...string) { c.areNamed(c.list(dir, 0, 4096, nil), names...) }
