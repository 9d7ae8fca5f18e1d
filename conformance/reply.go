package conformance

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
)

// reply reads a received message field by field. It ends the check if one is cut short.
type reply struct {
	trial     *trial
	sent      raw
	data      []byte
	offset    int
	fragments int // of the TCP record that it came in
}

// field is a value in a reply. Its methods end the check unless the value is as they say.
type field struct {
	reply    *reply
	name     string
	offset   int
	value    uint64 // of a number; of opaque data, its length
	data     []byte
	isNumber bool
}

func (r *reply) mismatch(name string, offset int, expected, got string) {
	m := &Mismatch{Field: name, Offset: offset, Expected: expected, Got: got, Sent: r.sent, Received: r.data}
	panic(verdict{outcome: Fail, reason: m.String(), mismatch: m})
}

// fixed reads size bytes and their padding, which must be zeros.
func (r *reply) fixed(name string, size int) field {
	f, padded := field{reply: r, name: name, offset: r.offset, value: uint64(size)}, size+(-size&3)
	if left := len(r.data) - r.offset; padded > left {
		r.mismatch(name, r.offset, fmt.Sprintf("%d bytes", padded), fmt.Sprintf("the end of the message after %d", left))
	}
	f.data = r.data[r.offset:][:size]
	if padding := r.data[r.offset+size : r.offset+padded]; bytes.Count(padding, []byte{0}) != len(padding) {
		r.mismatch("padding of "+name, r.offset+size, "zeros", fmt.Sprintf("%x", padding))
	}
	r.offset += padded
	return f
}

func (r *reply) word(name string) field {
	f := r.fixed(name, 4)
	f.value, f.isNumber = uint64(binary.BigEndian.Uint32(f.data)), true
	return f
}

func (r *reply) hyper(name string) field {
	f := r.fixed(name, 8)
	f.value, f.isNumber = binary.BigEndian.Uint64(f.data), true
	return f
}

// flag reads a boolean, which must be 0 or 1.
func (r *reply) flag(name string) field { return r.word(name).is(0, 1) }

// opaque reads a string or variable-length data of at most limit bytes.
func (r *reply) opaque(name string, limit int) field {
	return r.fixed(name, int(r.word("length of "+name).atMost(uint64(limit)).value))
}

// end checks that nothing is left.
func (r *reply) end() {
	if left := len(r.data) - r.offset; left > 0 {
		r.mismatch("end of the message", r.offset, "nothing more", fmt.Sprintf("%d more bytes", left))
	}
}

// acceptance reads the header of an accepted reply, and returns its accept status.
func (r *reply) acceptance() field {
	r.offset = 4
	r.word("message type").is(1)
	r.word("reply status").is(0)
	r.word("verifier flavor")
	r.opaque("verifier", 400)
	return r.word("accept status")
}

// accepted reads the header of a reply that has a result.
func (r *reply) accepted() *reply {
	r.acceptance().is(0)
	return r
}

// denied reads the header of a reply that denies the call, and returns its reject status.
func (r *reply) denied() field {
	r.offset = 4
	r.word("message type").is(1)
	r.word("reply status").is(1)
	return r.word("reject status")
}

// status reads the status word that most results begin with, which must be one of those.
func (r *reply) status(allowed ...uint64) *reply {
	r.word("status").is(allowed...)
	return r
}

func (f field) uint32() uint32 { return uint32(f.value) }
func (f field) isSet() bool    { return f.value != 0 }

// must ends the check unless ok. expected describes a value that would be.
func (f field) must(ok bool, expected string, args ...any) field {
	if !ok {
		got := fmt.Sprint(f.value)
		if !f.isNumber {
			got = show(f.data)
		}
		f.reply.mismatch(f.name, f.offset, fmt.Sprintf(expected, args...), got)
	}
	return f
}

func (f field) is(allowed ...uint64) field {
	return f.must(slices.Contains(allowed, f.value), "%s", strings.ReplaceAll(strings.Trim(fmt.Sprint(allowed), "[]"), " ", " or "))
}

func (f field) isNot(value uint64) field   { return f.must(f.value != value, "anything but %d", value) }
func (f field) atLeast(least uint64) field { return f.must(f.value >= least, "at least %d", least) }
func (f field) atMost(most uint64) field   { return f.must(f.value <= most, "at most %d", most) }

// equals compares the bytes, and points at the first that differs.
func (f field) equals(want []byte) field {
	if !bytes.Equal(f.data, want) {
		same := 0
		for same < min(len(f.data), len(want)) && f.data[same] == want[same] {
			same++
		}
		f.reply.mismatch(f.name, f.offset+same, show(want[same:]), show(f.data[same:]))
	}
	return f
}

func show(data []byte) string {
	const most = 32
	if len(data) > most {
		return fmt.Sprintf("%+q and %d more bytes", data[:most], len(data)-most)
	}
	return fmt.Sprintf("%+q", data)
}
