package load

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
)

const (
	statusNoEntry = 2
	statusExists  = 17
	typeRegular   = 1
)

var errShort = errors.New("the message is cut short")

// reader takes a reply apart, and remembers the first fault.
type reader struct {
	rest []byte
	err  error
}

func (r *reader) fail(err error) {
	if r.rest = nil; r.err == nil {
		r.err = err
	}
}

func (r *reader) take(n uint64) []byte {
	if n > uint64(len(r.rest)) {
		r.fail(errShort)
		return nil
	}
	taken := r.rest[:n]
	r.rest = r.rest[n:]
	return taken
}

func (r *reader) word() uint64 {
	if b := r.take(4); b != nil {
		return uint64(binary.BigEndian.Uint32(b))
	}
	return 0
}

func (r *reader) hyper() uint64 { return r.word()<<32 | r.word() }
func (r *reader) flag() bool    { return r.word() != 0 }

func (r *reader) opaque() []byte {
	n := r.word()
	data := r.take(n)
	r.take(-n & 3)
	return data
}

func (r *reader) expect(what string, got, want uint64) {
	if got != want {
		r.fail(fmt.Errorf("%s is %d, not %d", what, got, want))
	}
}

// attr checks that attributes are those of a regular file, and returns its fileid.
func (r *reader) attr(v3 bool) (id uint64) {
	r.expect("the file type", r.word(), typeRegular)
	if r.take(36); v3 {
		r.take(12)
		id = r.hyper()
	} else {
		id = r.word()
	}
	r.take(24)
	return id
}

// attrOf checks attributes that version 3 may leave out.
func (r *reader) attrOf(v3 bool, id uint64) {
	if !v3 || r.flag() {
		r.expect("the fileid", r.attr(v3), id)
	}
}

func (r *reader) skipOptional(size uint64) {
	if r.flag() {
		r.take(size)
	}
}

// The sizes of version 3's attributes before and after a change.
const beforeSize, attrSize = 24, 84

// check takes the reply to a slot's call, less its xid.
func (s *stream) check(c *slot, reply []byte) error {
	r := reader{rest: reply}
	r.expect("the message type", r.word(), 1)
	r.expect("the RPC reply status", r.word(), 0)
	r.word()
	r.opaque() // the verifier
	r.expect("the RPC accept status", r.word(), 0)
	if s.Op != Null {
		status := r.word()
		if c.resent && s.Op == Create && (c.removing && status == statusNoEntry || !c.removing && status == statusExists) {
			return nil // the first try took effect
		}
		r.expect("the NFS status", status, 0)
		s.checkResult(c, &r)
	}
	r.expect("the number of bytes left over", uint64(len(r.rest)), 0)
	return r.err
}

func (s *stream) checkResult(c *slot, r *reader) {
	id := s.files[c.file].id
	switch s.Op {
	case GetAttr:
		r.expect("the fileid", r.attr(s.v3), id)
	case Lookup:
		if s.v3 {
			r.opaque()
			r.attrOf(true, id)
			r.skipOptional(attrSize)
		} else {
			r.take(32)
			r.attrOf(false, id)
		}
	case Read:
		if r.attrOf(s.v3, id); s.v3 {
			r.expect("the count", r.word(), uint64(s.Size))
			r.flag()
		}
		data := r.opaque()
		r.expect("the length of the data", uint64(len(data)), uint64(s.Size))
		if !bytes.Equal(data, content(c.file, s.Size)) {
			r.fail(fmt.Errorf("the data is not that of %s", fileName(c.file)))
		}
	case Write:
		if s.v3 {
			r.skipOptional(beforeSize)
		}
		if r.attrOf(s.v3, id); s.v3 {
			r.expect("the count", r.word(), uint64(s.Size))
			r.expect("the stability", r.word(), fileSync)
			r.hyper()
		}
	case Create:
		s.checkCreate(c, r)
	case ReadDirPlus:
		s.checkPage(c, r)
	}
}

func (s *stream) checkCreate(c *slot, r *reader) {
	if !s.v3 {
		if !c.removing {
			r.take(32)
			r.attr(false)
		}
		return
	}
	if !c.removing {
		if r.flag() {
			r.opaque()
		}
		if r.flag() {
			r.attr(true)
		}
	}
	r.skipOptional(beforeSize)
	r.skipOptional(attrSize)
}

// checkPage sees that a listing has each file once, and nothing else.
func (s *stream) checkPage(c *slot, r *reader) {
	r.skipOptional(attrSize)
	c.verifier = r.hyper()
	before, cookie := c.count, c.cookie
	for r.flag() {
		id, name := r.hyper(), r.opaque()
		c.cookie = r.hyper()
		switch i := fileNumber(name); {
		case string(name) == "." || string(name) == "..":
			r.skipOptional(attrSize)
		case i < 0 || i >= len(s.files) || c.listed[i]:
			r.fail(fmt.Errorf("%q is listed twice, or is none of the %d files", string(name), len(s.files)))
		default:
			r.expect("the fileid", id, s.files[i].id)
			r.attrOf(true, id)
			c.listed[i] = true
			c.count++
		}
		if r.flag() {
			r.opaque()
		}
	}
	s.entries += int64(c.count - before)
	if r.flag() {
		r.expect("the number of entries", uint64(c.count), uint64(len(s.files)))
		c.cookie, c.verifier, c.count = 0, 0, 0
		clear(c.listed)
	} else if c.cookie == 0 || c.cookie == cookie || c.count == before && cookie != 0 {
		r.fail(errors.New("the listing neither advances nor ends"))
	}
}
