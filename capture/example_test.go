package capture_test

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"log"

	"github.com/spritely-nfs/spritely/capture"
)

// A pcap file with one packet: a call to mount /srv.
const sample = "a1b2c3d40002000400000000000000000000ffff00000065" + // file header
	"00000000000000000000004c0000004c" + // packet header
	"4500004c0000000040110000c0000201c0000202" + "03e8027b00380000" + // IP and UDP
	"000000010000000000000002000186a50000000300000001" + // RPC
	"00000000000000000000000000000000" + "000000042f737276" // no credential; the path

func Example() {
	file, _ := hex.DecodeString(sample)
	reader, err := capture.NewReader(bytes.NewReader(file))
	if err != nil {
		log.Fatal(err)
	}
	decoder := capture.NewDecoder(func(m *capture.Message) {
		fmt.Printf("%v from %v: %v %q\n", m.Kind, m.Src, m.Procedure, m.Path)
	})
	packet, err := reader.Next()
	for ; err == nil; packet, err = reader.Next() {
		decoder.Feed(packet)
	}
	decoder.Flush()
	if !errors.Is(err, io.EOF) {
		log.Fatal(err)
	}
	// Output:
	// call from 192.0.2.1:1000: mount.3 MNT "/srv"
	// unanswered from 192.0.2.1:1000: mount.3 MNT "/srv"
}
