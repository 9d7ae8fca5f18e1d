package traffic

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"strconv"
	"time"

	"github.com/spritely-nfs/spritely/capture"
	"github.com/spritely-nfs/spritely/sunrpc"
)

// line writes a message on one line.
type line struct {
	b []byte

	// partial says that the body was not read to its end, so a zero may be no value at all.
	partial bool

	second int64
	clock  []byte // second, formatted
}

func isPartial(m *capture.Message) bool { return m.Marks&(capture.CutShort|capture.Malformed) != 0 }

func (l *line) appendMessage(b []byte, m *capture.Message) []byte {
	l.b, l.partial = b, isPartial(m)
	l.envelope(m)
	if m.Path != "" {
		l.b = appendName(append(l.b, ' '), m.Path)
	}
	if m.NewPath != "" {
		l.b = appendName(append(l.b, " -> "...), m.NewPath)
	}
	switch m.Kind {
	case capture.Call:
		l.arguments(m)
		if m.Sys != nil {
			l.b = strconv.AppendUint(append(l.b, " uid="...), uint64(m.Sys.UID), 10)
		}
	case capture.Reply:
		l.outcome(m)
	}
	if m.Body == nil && m.Err == nil && m.Kind != capture.Unanswered {
		l.number("bytes", uint64(m.Size))
	}
	if m.Marks != 0 {
		l.b = append(append(append(l.b, " ["...), m.Marks.String()...), ']')
	}
	return append(l.b, '\n')
}

func (l *line) envelope(m *capture.Message) {
	if second := m.Time.Unix(); second != l.second || l.clock == nil {
		l.second, l.clock = second, m.Time.Local().AppendFormat(l.clock[:0], time.TimeOnly)
	}
	b := append(strconv.AppendInt(l.b, int64(m.Frame), 10), ' ')
	b = appendFraction(append(b, l.clock...), uint64(m.Time.Nanosecond()/1000), 1e6)
	b = m.Src.AppendTo(append(b, ' '))
	b = m.Dst.AppendTo(append(b, " > "...))
	b = append(append(append(b, ' '), m.Transport.String()...), ' ')
	b = append(append(appendXID(b, m.XID), ' '), m.Kind.String()...)
	if m.Kind == capture.Call {
		b = append(b, ' ') // as wide as "reply"
	}
	b = appendProgram(append(b, ' '), m)
	l.b = append(append(b, ' '), procedureName(m)...)
}

func appendXID(b []byte, xid uint32) []byte {
	var word [4]byte
	binary.BigEndian.PutUint32(word[:], xid)
	return hex.AppendEncode(b, word[:])
}

func (l *line) outcome(m *capture.Message) {
	l.b = append(append(l.b, ' '), statusName(m)...)
	if m.Marks&capture.NoCall == 0 {
		l.b = append(appendMilliseconds(append(l.b, ' '), m.Latency), "ms"...)
	}
	switch {
	case m.Err == nil:
		l.result(m)
	case errors.As(m.Err, new(*sunrpc.AcceptError)), errors.As(m.Err, new(*sunrpc.RejectError)):
		l.name("reason", m.Err.Error())
	}
}

// appendFraction appends a point and n/scale, where scale is a power of ten above n.
func appendFraction(b []byte, n, scale uint64) []byte {
	point := len(b)
	b = strconv.AppendUint(b, scale+n, 10)
	b[point] = '.'
	return b
}

func appendMilliseconds(b []byte, d time.Duration) []byte {
	micro := d.Microseconds()
	if micro < 0 {
		b, micro = append(b, '-'), -micro
	}
	return appendFraction(strconv.AppendInt(b, micro/1000, 10), uint64(micro%1000), 1000)
}

func (l *line) key(key string) { l.b = append(append(append(l.b, ' '), key...), '=') }

func (l *line) number(key string, n uint64) {
	if n != 0 || !l.partial {
		l.key(key)
		l.b = strconv.AppendUint(l.b, n, 10)
	}
}

func (l *line) mode(mode uint32) {
	if mode != 0 || !l.partial {
		l.b = strconv.AppendUint(append(l.b, " mode=0"...), uint64(mode&0o7777), 8)
	}
}

func (l *line) name(key, name string) {
	if name != "" || !l.partial {
		l.key(key)
		l.b = appendName(l.b, name)
	}
}

func (l *line) flag(word string, set bool) {
	if set {
		l.b = append(append(l.b, ' '), word...)
	}
}

// enum writes the name of a value.
func enum[T interface {
	~uint32
	String() string
}](l *line, key string, value T) {
	if value != 0 || !l.partial {
		l.key(key)
		l.b = append(l.b, value.String()...)
	}
}
