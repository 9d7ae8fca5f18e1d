package conformance

import (
	"maps"
	"slices"
	"strings"
)

const (
	contents3    = "0123456789"
	longAgo3     = uint64(1_000_000_000) << 32 // an nfstime3
	maxName3     = 1024                        // the longest name_max that is put to the test
	garbageArgs3 = 4                           // an accept status
)

// client3 is a socket for NFS version 3, with the steps that checks share.
type client3 struct {
	*peer
	t *trial
}

func check3(id string, level Level, source, title string, run func(client3)) Check {
	return Check{ID: "nfs3." + id, Title: title, Source: source, Level: level, run: func(t *trial) { run(client3{t.dial(nfs3), t}) }}
}

// required3 and expected3 make a check that rests on a procedure's section, and is named after it.
func required3(procedure int, id, title string, run func(client3)) Check {
	return procedureCheck3(Required, procedure, id, title, run)
}

func expected3(procedure int, id, title string, run func(client3)) Check {
	return procedureCheck3(Expected, procedure, id, title, run)
}

func procedureCheck3(level Level, procedure int, id, title string, run func(client3)) Check {
	name := procedureNames3[procedure]
	return check3(strings.ToLower(name)+"."+id, level, source3(procedure), name+" "+title, run)
}

func (c client3) do(procedure int, args ...any) *result3 {
	return c.call(procedure, args...).result3(procedure)
}

func (c client3) ok(procedure int, args ...any) *result3 { return c.do(procedure, args...).is(ok3) }

func (c client3) dir() []byte                      { return c.t.dir().v3() }
func (c client3) top() []byte                      { return c.t.top().v3() }
func (c client3) file(name string) []byte          { return c.t.dir().file(name, contents3).v3() }
func (c client3) subdir(name string) []byte        { return c.t.dir().mkdir(name).v3() }
func (c client3) stat(h []byte) *attr3             { return c.ok(getattr3, h).attr }
func (c client3) find(dir []byte, n string) []byte { return c.ok(lookup3, dir, n).handle }
func (c client3) absent(dir []byte, name string)   { c.do(lookup3, dir, name).is(errNoEnt3) }

func (c client3) symlink(name, target string) []byte {
	c.ok(symlink3, c.dir(), name, mode3(0o777), target)
	return c.find(c.dir(), name)
}

// set changes attributes, and returns them as GETATTR then has them.
func (c client3) set(h []byte, s sattr3) *attr3 {
	c.ok(setattr3, h, s.packed(), false)
	return c.stat(h)
}

// same checks that two handles are of one object. They need not be equal.
func (c client3) same(got, want []byte) { c.stat(got).fileid.is(c.stat(want).fileid.value) }

// write writes all of data, however short the server's writes are, and returns the last result.
func (c client3) write(h []byte, offset uint64, stable int, data string) *result3 {
	for {
		res := c.ok(write3, h, offset, len(data), stable, data)
		res.committed.atLeast(uint64(stable))
		n := res.count.atLeast(1).atMost(uint64(len(data))).value
		if data, offset = data[n:], offset+n; data == "" {
			return res
		}
	}
}

// holds checks the bytes at an offset, however short the server's reads are, and returns the last result.
func (c client3) holds(h []byte, offset uint64, want string) *result3 {
	for {
		count := min(len(want), 8192)
		res := c.ok(read3, h, offset, count)
		n := res.count.atLeast(1).atMost(uint64(count)).value
		res.data.equals([]byte(want[:n]))
		if want, offset = want[n:], offset+n; want == "" {
			return res
		}
		res.eof.is(0)
	}
}

// contains checks the whole of a file.
func (c client3) contains(h []byte, want string) {
	c.stat(h).size.is(uint64(len(want)))
	c.holds(h, 0, want)
}

// page reads part of a directory, from after the last entry of previous if that is not nil.
func (c client3) page(procedure int, dir []byte, previous *result3, count int) *result3 {
	args := pack(dir, uint64(0), uint64(0), count)
	if previous != nil {
		args = pack(dir, previous.entries[len(previous.entries)-1].cookie.value, raw(previous.verifier.data), count)
	}
	if procedure == readdirplus3 {
		args = pack(args, count)
	}
	res := c.ok(procedure, args)
	res.eof.must(res.eof.isSet() || len(res.entries) > 0, "1, as there are no entries")
	return res
}

// list reads a whole directory, and calls each, if it is not nil, after every page.
func (c client3) list(procedure int, dir []byte, count int, each func(*result3)) map[string]entry3 {
	entries := make(map[string]entry3)
	for res := (*result3)(nil); res == nil || !res.eof.isSet(); {
		res = c.page(procedure, dir, res, count)
		for _, e := range res.entries {
			_, seen := entries[string(e.name.data)]
			e.name.must(!seen, "a name that has not been listed yet")
			entries[string(e.name.data)] = e
		}
		if each != nil {
			each(res)
		}
	}
	return entries
}

// exactly checks the names in a listing, apart from "." and "..".
func (c client3) exactly(entries map[string]entry3, names ...string) {
	for _, name := range slices.Sorted(maps.Keys(entries)) {
		entries[name].name.must(isDots3(name) || slices.Contains(names, name), "a name that is in the directory")
	}
	for _, name := range names {
		if _, listed := entries[name]; !listed {
			c.t.fail("the listing lacks %+q", name)
		}
	}
}

func (c client3) lists(dir []byte, names ...string) {
	c.exactly(c.list(readdir3, dir, 4096, nil), names...)
}

func isDots3(name string) bool { return name == "." || name == ".." }

// pattern3 returns bytes in which a shift by a block shows.
func pattern3(size int) string {
	data := make([]byte, size)
	for i := range data {
		data[i] = byte(i % 251)
	}
	return string(data)
}

// args3 returns ordinary arguments for a procedure on h, or on the entry name of h.
// RENAME moves that to "new", and LINK links the check's file "f".
func (c client3) args3(procedure int, h []byte, name string) raw {
	switch procedure {
	case setattr3:
		return pack(h, mode3(0o755), false)
	case lookup3, remove3, rmdir3:
		return pack(h, name)
	case access3:
		return pack(h, mayAll3)
	case read3, commit3:
		return pack(h, uint64(0), 4)
	case write3:
		return pack(h, uint64(8), 4, fileSync3, "data")
	case create3:
		return pack(h, name, guarded3, mode3(0o644))
	case mkdir3:
		return pack(h, name, mode3(0o755))
	case symlink3:
		return pack(h, name, mode3(0o777), "target")
	case mknod3:
		return pack(h, name, fifo3, mode3(0o644))
	case rename3:
		return pack(h, name, h, "new")
	case link3:
		return pack(c.find(c.dir(), "f"), h, name)
	case readdir3:
		return pack(h, uint64(0), uint64(0), 4096)
	case readdirplus3:
		return pack(h, uint64(0), uint64(0), 4096, 4096)
	}
	return pack(h)
}

func (c client3) try(procedure int, h []byte, name string) *result3 {
	return c.do(procedure, c.args3(procedure, h, name))
}

// family3 makes one check for each of some procedures.
func family3(level Level, id, title string, procedures []int, run func(c client3, procedure int)) (checks []Check) {
	for _, procedure := range procedures {
		checks = append(checks, procedureCheck3(level, procedure, id, title, func(c client3) { run(c, procedure) }))
	}
	return checks
}
