package capture

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

func words(order binary.AppendByteOrder, values ...uint32) (b []byte) {
	for _, v := range values {
		b = order.AppendUint32(b, v)
	}
	return b
}

// Packet i of these files is captured i milliseconds after the epoch.

func pcapFile(order binary.AppendByteOrder, magic uint32, link LinkType, packets [][]byte) []byte {
	file, tick := words(order, magic, 0, 0, 0, 65535, uint32(link)), 1000
	if magic == magicNanoseconds {
		tick = 1e6
	}
	for i, p := range packets {
		file = slices.Concat(file, words(order, uint32(epoch.Unix()), uint32(i*tick), uint32(len(p)), uint32(len(p))), p)
	}
	return file
}

func pcapngFile(order binary.AppendByteOrder, link LinkType, packets [][]byte) (file []byte) {
	block := func(kind uint32, parts ...[]byte) {
		body := slices.Concat(parts...)
		body = append(body, make([]byte, -len(body)&3)...)
		file = slices.Concat(file, words(order, kind, uint32(len(body)+12)), body, words(order, uint32(len(body)+12)))
	}
	pair := func(a, b uint16) []byte { return order.AppendUint16(order.AppendUint16(nil, a), b) }
	block(blockSection, words(order, byteOrderMagic), pair(1, 0), make([]byte, 8))
	block(blockInterface, pair(uint16(link), 0), words(order, 0), pair(optionResolution, 1), []byte{3, 0, 0, 0},
		pair(optionOffset, 8), order.AppendUint64(nil, uint64(epoch.Unix())))
	block(99, []byte("unknown"))
	for i, p := range packets {
		block(blockEnhanced, words(order, 0, 0, uint32(i), uint32(len(p)), uint32(len(p))), p)
	}
	return file
}

func zipped(file []byte) []byte {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, _ = w.Write(file) // a Buffer cannot fail
	w.Close()
	return out.Bytes()
}

func formats(link LinkType, packets [][]byte) [][]byte {
	le := binary.LittleEndian
	return [][]byte{
		pcapFile(le, magicMicroseconds, link, packets), pcapFile(be, magicNanoseconds, link, packets),
		pcapngFile(le, link, packets), pcapngFile(be, link, packets), zipped(pcapngFile(le, link, packets)),
	}
}

func readFile(file []byte, use func(Packet)) error {
	r, err := NewReader(bytes.NewReader(file))
	for err == nil {
		var p Packet
		if p, err = r.Next(); err == nil {
			use(p)
		}
	}
	return err
}

func TestFormatsAndLinkTypesAgree(t *testing.T) {
	for r, kind := range map[route][]byte{up4: {8, 0}, up6: {0x86, 0xdd}} {
		for _, link := range []struct {
			LinkType
			header []byte
		}{
			{LinkRaw, nil}, {LinkNull, []byte{2, 0, 0, 0}}, {LinkLoop, []byte{0, 0, 0, 2}},
			{LinkEthernet, append(make([]byte, 12), kind...)},
			{LinkEthernet, slices.Concat(make([]byte, 12), []byte{0x88, 0xa8, 0, 1, 0x81, 0, 0, 2}, kind)},
			{LinkLinuxSLL, append(make([]byte, 14), kind...)}, {LinkLinuxSLL2, slices.Concat(kind, make([]byte, 18))},
		} {
			packets := overUDP(r, conversation...)
			for i := range packets {
				packets[i] = slices.Concat(link.header, packets[i], []byte("trailer"))
			}
			for _, file := range formats(link.LinkType, packets) {
				var lines []string
				d := NewDecoder(func(m *Message) {
					lines = append(lines, summary(m))
					if m.Time.Sub(epoch) != time.Duration(m.Frame-1)*time.Millisecond || m.Size != len(conversation[m.Frame-1]) ||
						m.Kind == Call && (m.Src != r.src || m.Dst != r.dst || m.Sys.UID != 7) ||
						m.Kind == Reply && (m.Latency != time.Millisecond || m.CallFrame != m.Frame-1) {
						t.Errorf("wrong details: %+v", m)
					}
				})
				if err := readFile(file, d.Feed); !errors.Is(err, io.EOF) {
					t.Fatal(err)
				}
				sameLines(t, lines, conversationLines)
			}
		}
	}
}

func TestEveryTruncation(t *testing.T) {
	packets := overUDP(up4, conversation[:2]...)
	whole := slices.Concat(packets...)
	for i, file := range formats(LinkRaw, packets) {
		var got []byte
		cleanEnds := 0
		for size := 4; size <= len(file); size++ {
			before := len(got)
			got = nil
			err := readFile(file[:size], func(p Packet) { got = append(got, p.Data...) })
			if errors.Is(err, io.EOF) {
				cleanEnds++
			} else if !errors.Is(err, ErrTruncated) {
				t.Fatalf("format %d, %d bytes: %v", i, size, err)
			}
			if !bytes.HasPrefix(whole, got) || len(got) < before || i < 4 && len(got) > before+1 {
				t.Fatalf("format %d, %d bytes: %d bytes of packets after %d", i, size, len(got), before)
			}
		}
		if want := []int{3, 3, 5, 5, 1}[i]; cleanEnds != want || !bytes.Equal(got, whole) {
			t.Errorf("format %d: %d clean ends, want %d; %d of %d bytes", i, cleanEnds, want, len(got), len(whole))
		}
	}
}

func TestBadFiles(t *testing.T) {
	for want, files := range map[error][][]byte{
		ErrNotCapture: {nil, []byte("plain text"), zipped([]byte("plain text"))},
		ErrLinkType:   formats(105, [][]byte{{1}}),
		ErrCorrupt: {
			append(pcapFile(be, magicMicroseconds, LinkRaw, nil), words(be, 0, 0, 1<<31, 1<<31)...),
			append(pcapngFile(be, LinkRaw, nil), words(be, blockEnhanced, 0, 0)...),
			append(pcapngFile(be, LinkRaw, nil), words(be, blockEnhanced, 32, 1, 0, 0, 0, 0, 32)...),
		},
	} {
		for i, file := range files {
			if err := readFile(file, func(Packet) {}); !errors.Is(err, want) {
				t.Errorf("file %d: got %v, want %v", i, err, want)
			}
		}
	}
}

// A reader that waited for more input would deadlock the bubble.
func TestPipeGivesPacketAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for _, file := range formats(LinkRaw, [][]byte{{1, 2, 3}})[:4] {
			in, out := io.Pipe()
			go func() { _, _ = out.Write(file) }()
			r, err := NewReader(in)
			if err != nil {
				t.Fatal(err)
			}
			if p, err := r.Next(); err != nil || len(p.Data) != 3 {
				t.Fatal(p, err)
			}
			in.Close()
		}
	})
}

func FuzzCapture(f *testing.F) {
	packets := slices.Concat(overUDP(up6, conversation[:4]...), up4.fragments(1, write(5, 64), 64), up6.fragments(1, write(5, 64), 64),
		[][]byte{up4.tcp(0, 0, flagSYN, nil), up4.tcp(41, 0, 0, record(write(6, 8))[40:]), up4.tcp(1, 0, 0, record(write(6, 8))[:40])})
	for _, file := range formats(LinkRaw, packets) {
		f.Add(file)
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		d := NewDecoder(func(m *Message) {
			if m.Frame < 1 || m.Size < 8 || m.Body != nil && m.Procedure == nil {
				t.Errorf("impossible message: %+v", m)
			}
		})
		_ = readFile(file, d.Feed) // any error will do
		d.Flush()
		if held := []int{d.connections.pool.used, d.datagrams.pool.used, d.calls.bytes, len(d.calls.byKey)}; !slices.Equal(held, make([]int, 4)) {
			t.Errorf("still held after Flush: %v", held)
		}
	})
}
