package capture

import (
	"encoding/binary"
	"fmt"
	"math/bits"
	"time"
)

// Numbers of the pcapng format.
const (
	blockInterface = 1
	blockOldPacket = 2
	blockSimple    = 3
	blockEnhanced  = 6
	blockSection   = 0x0a0d0d0a

	byteOrderMagic = 0x1a2b3c4d

	optionResolution = 9
	optionOffset     = 14
)

// nextBlock reads blocks until one holds a packet.
func (r *Reader) nextBlock() (Packet, error) {
	for {
		header, err := r.begin(12)
		if err != nil {
			return Packet{}, err
		}
		kind := r.uint32(header)
		if kind == blockSection {
			r.swapped = binary.BigEndian.Uint32(header[8:]) == byteOrderMagic
			if r.uint32(header[8:]) != byteOrderMagic {
				return Packet{}, r.corrupt("a section with no byte-order mark")
			}
			r.interfaces = r.interfaces[:0]
		}
		r.unread = int64(r.uint32(header[4:]))
		if r.unread < 12 || r.unread%4 != 0 {
			return Packet{}, r.corrupt("a block of %d bytes", r.unread)
		}
		switch kind {
		case blockInterface:
			if err := r.readInterface(); err != nil {
				return Packet{}, err
			}
		case blockEnhanced, blockOldPacket, blockSimple:
			return r.readPacketBlock(kind)
		}
	}
}

func (r *Reader) readInterface() error {
	if r.unread < 20 || r.unread > maxBlock {
		return r.corrupt("an interface block of %d bytes", r.unread)
	}
	if len(r.interfaces) == maxInterfaces {
		return r.corrupt("over %d interfaces", maxInterfaces)
	}
	block, err := r.in.Peek(int(r.unread))
	if err != nil {
		return r.explain(err)
	}
	added := device{link: LinkType(r.uint16(block[8:])), snap: r.uint32(block[12:]), perSecond: 1e6}
	for options := block[16 : len(block)-4]; len(options) >= 4; {
		code, size := r.uint16(options), int(r.uint16(options[2:]))
		if code == 0 || 4+size > len(options) {
			break
		}
		switch value := options[4 : 4+size]; {
		case code == optionResolution && size == 1:
			if added.perSecond = ticksPerSecond(value[0]); added.perSecond == 0 {
				return r.corrupt("a clock resolution of %#x", value[0])
			}
		case code == optionOffset && size == 8:
			low, high := r.uint32(value), r.uint32(value[4:])
			if r.swapped {
				low, high = high, low
			}
			added.offset = int64(high)<<32 | int64(low)
		}
		options = options[4+(size+3)&^3:]
	}
	r.interfaces = append(r.interfaces, added)
	r.usable = r.usable || added.link.known()
	return nil
}

// ticksPerSecond returns 0 if the answer does not fit.
func ticksPerSecond(resolution byte) uint64 {
	if resolution&0x80 != 0 {
		return 1 << (resolution & 0x7f)
	}
	if resolution > 19 {
		return 0
	}
	ticks := uint64(1)
	for range resolution {
		ticks *= 10
	}
	return ticks
}

func (r *Reader) readPacketBlock(kind uint32) (Packet, error) {
	start := 28
	if kind == blockSimple {
		start = 12
	}
	room := r.unread - int64(start) - 4
	if room < 0 {
		return Packet{}, r.corrupt("a packet block of %d bytes", r.unread)
	}
	header, err := r.in.Peek(start)
	if err != nil {
		return Packet{}, r.explain(err)
	}
	var index uint32
	switch kind {
	case blockEnhanced:
		index = r.uint32(header[8:])
	case blockOldPacket:
		index = uint32(r.uint16(header[8:]))
	}
	if index >= uint32(len(r.interfaces)) {
		return Packet{}, r.corrupt("a packet from undeclared interface %d", index)
	}
	from := &r.interfaces[index]
	if !r.usable {
		return Packet{}, fmt.Errorf("%w %d", ErrLinkType, from.link)
	}
	length := r.uint32(header[start-4:])
	if kind == blockSimple { // it has no time and no captured length
		captured := min(length, uint32(room))
		if from.snap != 0 {
			captured = min(captured, from.snap)
		}
		return r.packet(from.link, time.Unix(0, 0), start, captured, length)
	}
	captured := r.uint32(header[20:])
	if int64(captured) > room {
		return Packet{}, r.corrupt("a packet of %d bytes in a block of %d", captured, r.unread)
	}
	ticks := uint64(r.uint32(header[12:]))<<32 | uint64(r.uint32(header[16:]))
	high, low := bits.Mul64(ticks%from.perSecond, 1e9)
	nanoseconds, _ := bits.Div64(high, low, from.perSecond)
	when := time.Unix(int64(ticks/from.perSecond)+from.offset, int64(nanoseconds))
	return r.packet(from.link, when, start, captured, length)
}
