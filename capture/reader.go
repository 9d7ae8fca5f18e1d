package capture

import (
	"errors"
	"io"
)

// The errors of a [Reader] wrap these, unless they come from its input.
var (
	ErrNotCapture = errors.New("not a pcap or pcapng capture")
	ErrTruncated  = errors.New("the capture is cut short")
	ErrCorrupt    = errors.New("the capture is damaged")
	ErrLinkType   = errors.New("unsupported link type")
)

// Reader reads packets from a pcap or pcapng file, which may be gzipped.
// On a pipe it returns each packet as soon as that has arrived.
type Reader struct{}

// NewReader reads the start of a capture from in.
func NewReader(in io.Reader) (*Reader, error) { return nil, errors.ErrUnsupported }

// Next returns the next packet, whose Data is valid until the next call.
// It returns [io.EOF] at a clean end.
func (r *Reader) Next() (Packet, error) { return Packet{}, errors.ErrUnsupported }
