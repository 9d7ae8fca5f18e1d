package main

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

// recordings are the sessions that are replayed, from capture/testdata.
var recordings = []string{"linux-v3-tcp", "linux-v2-udp", "uboot", "nqnfs-tcp", "nqnfs-udp", "snfs-tcp", "snfs-udp"}

const (
	concurrent = 35 // sessions in progress at a time
	packetGap  = 50 * time.Microsecond
	labServer  = 0xc0000201 // 192.0.2.1

	// Offsets in a frame of Ethernet and IPv4.
	checksumAt, sourceAt, destinationAt, headerAt, headerEnd = 24, 26, 30, 14, 34
)

// writeCapture interleaves replays of the recordings, each from a new client address.
func writeCapture(name string, count int) error {
	var sessions [][][]byte
	for _, recording := range recordings {
		frames, err := readFrames("capture/testdata/" + recording + ".pcap")
		if err != nil {
			return err
		}
		sessions = append(sessions, frames)
	}
	file, err := os.Create(name)
	if err != nil {
		return err
	}
	defer file.Close()
	buffered := bufio.NewWriterSize(file, 1<<20)
	out := pcapgo.NewWriter(buffered)
	err = out.WriteFileHeader(1<<18, layers.LinkTypeEthernet)

	var playing [concurrent]struct {
		frames [][]byte
		client uint32
	}
	var frame []byte
	client := uint32(10 << 24)
	for i := 0; i < count && err == nil; i++ {
		slot := &playing[i%concurrent]
		if len(slot.frames) == 0 {
			client++
			slot.frames, slot.client = sessions[i%concurrent%len(sessions)], client
		}
		frame, slot.frames = append(frame[:0], slot.frames[0]...), slot.frames[1:]
		readdress(frame, slot.client)
		at := time.Unix(1_700_000_000, 0).Add(time.Duration(i) * packetGap)
		err = out.WritePacket(gopacket.CaptureInfo{Timestamp: at, CaptureLength: len(frame), Length: len(frame)}, frame)
	}
	return cmp.Or(err, buffered.Flush(), file.Close())
}

// readdress gives a frame's client a new address; on loopback, its server too.
// The checksums of TCP and UDP go stale, but none of the programs checks them.
func readdress(frame []byte, client uint32) {
	loopback := bytes.Equal(frame[sourceAt:destinationAt], frame[destinationAt:headerEnd])
	for _, at := range []int{sourceAt, destinationAt} {
		if loopback || binary.BigEndian.Uint32(frame[at:]) != labServer {
			binary.BigEndian.PutUint32(frame[at:], client)
		}
	}
	clear(frame[checksumAt:sourceAt])
	var sum uint32
	for at := headerAt; at < headerEnd; at += 2 {
		sum += uint32(binary.BigEndian.Uint16(frame[at:]))
	}
	sum = sum>>16 + sum&0xffff
	binary.BigEndian.PutUint16(frame[checksumAt:], ^uint16(sum+sum>>16))
}

func readFrames(name string) (frames [][]byte, err error) {
	data, err := os.ReadFile(name)
	if err != nil {
		return nil, err
	}
	in, err := pcapgo.NewReader(bytes.NewReader(data))
	for err == nil {
		var frame []byte
		if frame, _, err = in.ReadPacketData(); err == nil {
			frames = append(frames, frame)
		}
	}
	if !errors.Is(err, io.EOF) {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return frames, nil
}
