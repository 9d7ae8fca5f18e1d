package capture

import (
	"bufio"
	"bytes"
	"compress/flate"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/bits"
	"time"
)

// The errors of a [Reader] wrap these, unless they come from its input.
var (
	ErrNotCapture = errors.New("not a pcap or pcapng capture")
	ErrTruncated  = errors.New("the capture is cut short")
	ErrCorrupt    = errors.New("the capture is damaged")
	ErrLinkType   = errors.New("unsupported link type")
)

// The first words of pcap files.
const (
	magicMicroseconds = 0xa1b2c3d4
	magicNanoseconds  = 0xa1b23c4d
)

// Reader reads packets from a pcap or pcapng file, which may be gzipped.
// On a pipe it returns each packet as soon as that has arrived.
type Reader struct {
	in         *bufio.Reader
	next       func() (Packet, error)
	swapped    bool     // the file is big-endian
	interfaces []device // pcap has exactly one
	usable     bool     // some interface has a link type that we know
	frame      int
	unread     int64 // what is left of the latest record
	err        error
}

// device describes an interface that packets were captured on.
type device struct {
	link      LinkType
	snap      uint32
	perSecond uint64 // ticks of its clock
	offset    int64  // seconds to add
}

// stickyReader repeats its first error, which bufio would report only once.
type stickyReader struct {
	in  io.Reader
	err error
}

func (s *stickyReader) Read(p []byte) (n int, err error) {
	if s.err == nil {
		n, s.err = s.in.Read(p)
	}
	return n, s.err
}

// NewReader reads the start of a capture from in.
func NewReader(in io.Reader) (*Reader, error) {
	r := &Reader{in: bufio.NewReaderSize(&stickyReader{in: in}, maxBlock)}
	magic, err := r.in.Peek(4)
	if bytes.HasPrefix(magic, []byte{0x1f, 0x8b}) {
		unzipped, zipErr := gzip.NewReader(r.in)
		if zipErr != nil {
			return nil, r.explain(zipErr)
		}
		r.in = bufio.NewReaderSize(&stickyReader{in: unzipped}, maxBlock)
		magic, err = r.in.Peek(4)
	}
	if errors.Is(err, io.EOF) {
		return nil, fmt.Errorf("%w: it has only %d bytes", ErrNotCapture, len(magic))
	} else if err != nil {
		return nil, r.explain(err)
	}
	switch word := binary.BigEndian.Uint32(magic); word {
	case blockSection:
		r.next = r.nextBlock
		return r, nil
	case magicMicroseconds, magicNanoseconds:
		r.swapped = true
	case bits.ReverseBytes32(magicMicroseconds), bits.ReverseBytes32(magicNanoseconds):
	default:
		return nil, fmt.Errorf("%w: it begins with %q", ErrNotCapture, magic)
	}
	if err := r.readFileHeader(); err != nil {
		return nil, err
	}
	return r, nil
}

// Next returns the next packet, whose Data is valid until the next call.
// It returns [io.EOF] at a clean end. A file that ends inside a packet yields
// what there is of it, and then [ErrTruncated].
//
// A pcapng file fails with [ErrLinkType] only if no interface so far has a link
// type that a [Decoder] understands.
func (r *Reader) Next() (p Packet, err error) {
	if r.err == nil {
		p, r.err = r.next()
	}
	return p, r.err
}

func (r *Reader) readFileHeader() error {
	header, err := r.in.Peek(24)
	if err != nil {
		return r.explain(err)
	}
	only := device{link: LinkType(r.uint32(header[20:])), perSecond: 1e6}
	if r.uint32(header) == magicNanoseconds {
		only.perSecond = 1e9
	}
	if !only.link.known() {
		return fmt.Errorf("%w %d", ErrLinkType, only.link)
	}
	r.interfaces, r.unread, r.next = []device{only}, 24, r.nextRecord
	return nil
}

func (r *Reader) nextRecord() (Packet, error) {
	const headerSize = 16
	header, err := r.begin(headerSize)
	if err != nil {
		return Packet{}, err
	}
	only := &r.interfaces[0]
	when := time.Unix(int64(r.uint32(header)), int64(r.uint32(header[4:]))*int64(1e9/only.perSecond))
	captured, length := r.uint32(header[8:]), r.uint32(header[12:])
	r.unread = headerSize + int64(captured)
	return r.packet(only.link, when, headerSize, captured, length)
}

// begin steps over the previous record, and returns the start of the next.
func (r *Reader) begin(size int) ([]byte, error) {
	for r.unread > 0 {
		n, err := r.in.Discard(int(min(r.unread, maxBlock)))
		if err != nil {
			return nil, r.explain(err)
		}
		r.unread -= int64(n)
	}
	header, err := r.in.Peek(size)
	if err == nil {
		return header, nil
	}
	if len(header) == 0 && errors.Is(err, io.EOF) {
		return nil, io.EOF
	}
	return nil, r.explain(err)
}

// packet returns the data that lie at start in the current record.
func (r *Reader) packet(link LinkType, when time.Time, start int, captured, length uint32) (Packet, error) {
	if int64(start)+int64(captured) > maxBlock {
		return Packet{}, r.corrupt("a packet of %d bytes", captured)
	}
	record, err := r.in.Peek(start + int(captured))
	if err != nil && len(record) <= start {
		return Packet{}, r.explain(err)
	}
	r.frame++
	return Packet{r.frame, when, link, record[start:], int(min(max(length, captured), 1<<30))}, nil
}

func (r *Reader) explain(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("%w after %d packets", ErrTruncated, r.frame)
	}
	if _, bad := errors.AsType[flate.CorruptInputError](err); bad || errors.Is(err, gzip.ErrChecksum) || errors.Is(err, gzip.ErrHeader) {
		return r.corrupt("%v", err)
	}
	return err
}

func (r *Reader) corrupt(format string, args ...any) error {
	return fmt.Errorf("%w after %d packets: %s", ErrCorrupt, r.frame, fmt.Sprintf(format, args...))
}

func (r *Reader) uint16(b []byte) uint16 {
	if r.swapped {
		return binary.BigEndian.Uint16(b)
	}
	return binary.LittleEndian.Uint16(b)
}

func (r *Reader) uint32(b []byte) uint32 {
	if r.swapped {
		return binary.BigEndian.Uint32(b)
	}
	return binary.LittleEndian.Uint32(b)
}
