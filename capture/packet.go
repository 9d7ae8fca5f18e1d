package capture

import "time"

// LinkType says what header a packet begins with, as numbered in pcap files.
type LinkType uint16

// The link types that a [Decoder] understands.
const (
	LinkNull      LinkType = 0 // BSD loopback
	LinkEthernet  LinkType = 1 // with any VLAN tags
	LinkRaw       LinkType = 101
	LinkLoop      LinkType = 108 // OpenBSD loopback
	LinkLinuxSLL  LinkType = 113 // Linux cooked
	LinkIPv4      LinkType = 228
	LinkIPv6      LinkType = 229
	LinkLinuxSLL2 LinkType = 276
)

// Packet is one captured frame.
type Packet struct {
	Frame    int // counted from 1
	Time     time.Time
	LinkType LinkType
	Data     []byte // what was captured
	Length   int    // on the wire; more than len(Data) if the frame was cut
}
