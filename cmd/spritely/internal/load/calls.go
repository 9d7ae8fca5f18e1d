package load

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"os"
	"time"

	"github.com/spritely-nfs/spritely/internal/remote"
)

// The wire is spelled out here, so that a fault in the project's codecs cannot hide itself.
const (
	nfsProgram = 100003
	fileSync   = 2
	guarded    = 1
	notSet     = 0xffffffff

	remove Op = "remove"
)

// procedures has the numbers in versions 2 and 3.
var procedures = map[Op][2]uint32{
	Null: {0, 0}, GetAttr: {1, 1}, Lookup: {4, 3}, Read: {6, 6}, Write: {8, 7}, Create: {9, 8}, remove: {10, 12}, ReadDirPlus: {0, 17},
}

func words(b []byte, values ...uint32) []byte {
	for _, v := range values {
		b = binary.BigEndian.AppendUint32(b, v)
	}
	return b
}

func opaque[S ~string | []byte](b []byte, data S) []byte {
	b = append(words(b, uint32(len(data))), data...)
	return append(b, "\x00\x00\x00"[:-len(data)&3]...)
}

// header returns what lies between the xid and the arguments.
func (o Options) header(op Op) []byte {
	version := uint32(3)
	if o.Protocol == "nfs2" {
		version = 2
	}
	credential := words(opaque(words(nil, 0), "load"), uint32(os.Getuid()), uint32(os.Getgid()), 0)
	return words(opaque(words(nil, 0, 2, nfsProgram, version, procedures[op][version-2], 1), credential), 0, 0)
}

func (o Options) handle(h remote.Handle) []byte {
	if o.Protocol == "nfs2" {
		return []byte(h)
	}
	return opaque(nil, h)
}

// argsFor returns the part of a call's arguments that depends only on the file.
func (t *Target) argsFor(i int, h remote.Handle) []byte {
	switch t.Op {
	case Lookup:
		return opaque(t.handle(t.dirs[i/t.perDir()]), fileName(i))
	case Create, ReadDirPlus:
		return t.handle(t.dirs[i/t.perDir()])
	case Read: // the offset and the count, which version 2 follows with an unused word
		if t.Protocol == "nfs2" {
			return words(t.handle(h), 0, uint32(max(t.Size, 1)), 0)
		}
		return words(t.handle(h), 0, 0, uint32(max(t.Size, 1)))
	}
	return t.handle(h)
}

// slot is one outstanding call. Its xids are its index, modulo MaxOutstanding.
type slot struct {
	xid          uint32
	file         int
	busy, resent bool
	sent         time.Duration

	name     string // to create
	removing bool

	cookie, verifier uint64 // of a listing
	listed           []bool
	count            int
}

// stream is the calls of one connection, whatever the transport.
type stream struct {
	*Target
	v3                       bool
	callHeader, removeHeader []byte
	slots                    []slot
	ready                    []*slot // have a call to send
	busy, position           int

	start         time.Time
	now, duration time.Duration

	latencies        histogram
	entries, resends int64
}

func newStream(t *Target, index int, duration time.Duration) *stream {
	s := &stream{
		Target: t, v3: t.Protocol == "nfs3", callHeader: t.header(t.Op), removeHeader: t.header(remove),
		slots: make([]slot, t.Outstanding), position: index * t.Outstanding, duration: duration,
	}
	base := rand.Uint32() &^ (MaxOutstanding - 1)
	for i := range s.slots {
		c := &s.slots[i]
		c.xid, c.name = base+uint32(i), fmt.Sprintf("new-%x-%d", base, s.position+i)
		if t.Op == ReadDirPlus {
			c.listed = make([]bool, t.Files)
		}
		s.begin(c)
	}
	return s
}

// tick reads the clock, once for a whole batch.
func (s *stream) tick() { s.now = time.Since(s.start) }

// begin readies a slot's next call.
func (s *stream) begin(c *slot) {
	if len(s.files) > 1 && !c.removing {
		c.file = rand.IntN(len(s.files))
	}
	c.xid += MaxOutstanding
	c.resent = false
	s.busy++
	s.ready = append(s.ready, c)
}

// appendCall encodes a slot's call, which is outstanding from then on.
func (s *stream) appendCall(b []byte, c *slot) []byte {
	c.busy = true
	header := s.callHeader
	if c.removing {
		header = s.removeHeader
	}
	b = append(append(words(b, c.xid), header...), s.files[c.file].args...)
	switch s.Op {
	case Write:
		offset := uint32((s.position + int(c.xid%MaxOutstanding)) * s.Size)
		if s.v3 {
			b = words(b, 0, offset, uint32(s.Size), fileSync)
		} else {
			b = words(b, 0, offset, 0)
		}
		return opaque(b, content(c.file, s.Size))
	case Create:
		switch b = opaque(b, c.name); {
		case c.removing:
			return b
		case s.v3:
			return words(b, guarded, 1, 0o644, 0, 0, 0, 0, 0)
		}
		return words(b, 0o100644, notSet, notSet, notSet, notSet, notSet, notSet, notSet)
	case ReadDirPlus:
		b = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(b, c.cookie), c.verifier)
		return words(b, uint32(s.payload()), uint32(s.payload()))
	}
	return b
}

// receive checks a reply, and readies the call that takes its place.
func (s *stream) receive(reply []byte) error {
	if len(reply) < 4 {
		return errShort
	}
	xid := binary.BigEndian.Uint32(reply)
	i := int(xid % MaxOutstanding)
	if i >= len(s.slots) || s.slots[i].xid != xid || !s.slots[i].busy {
		if s.resends > 0 && i < len(s.slots) && int32(s.slots[i].xid-xid) >= 0 {
			return nil // the second answer to a call that was resent
		}
		return fmt.Errorf("wrong reply: no outstanding call has xid %#x", xid)
	}
	c := &s.slots[i]
	if err := s.check(c, reply[4:]); err != nil {
		return fmt.Errorf("wrong reply: %w", err)
	}
	s.latencies.add(s.now - c.sent)
	c.busy, c.removing = false, s.Op == Create && !c.removing
	s.busy--
	if s.now < s.duration || c.removing || c.cookie != 0 {
		s.begin(c)
	}
	return nil
}
