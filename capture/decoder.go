package capture

import (
	"net/netip"
	"time"
)

// Decoder turns packets into messages. It is not safe for concurrent use.
type Decoder struct{}

// NewDecoder returns a Decoder that calls handle with each message.
func NewDecoder(handle func(*Message)) *Decoder { return &Decoder{} }

// Feed decodes a packet, and keeps no reference to its data.
func (d *Decoder) Feed(p Packet) {}

// Advance says that the time is now though no packet has come, so that a live
// capture stops waiting for lost segments, fragments and replies.
func (d *Decoder) Advance(now time.Time) {}

// Flush ends the capture: it reports incomplete messages, then unanswered calls.
func (d *Decoder) Flush() {}

// Path returns the path learned so far for a file handle of the server at that
// address, and whether there is one. It may be called from the callback.
func (d *Decoder) Path(server netip.Addr, handle []byte) (string, bool) { return "", false }

// Counters returns the counts so far.
func (d *Decoder) Counters() Counters { return Counters{} }
