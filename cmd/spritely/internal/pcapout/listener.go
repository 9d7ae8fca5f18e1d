package pcapout

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"time"

	"github.com/spritely-nfs/spritely/sunrpc"
)

// Listener returns a listener whose connections are recorded. l must be on TCP.
func (r *Recorder) Listener(l net.Listener) net.Listener { return listener{l, r} }

type listener struct {
	net.Listener
	recorder *Recorder
}

func (l listener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	c := &connection{
		Conn: conn, recorder: l.recorder,
		local: conn.LocalAddr().(*net.TCPAddr).AddrPort(), remote: conn.RemoteAddr().(*net.TCPAddr).AddrPort(),
	}
	l.recorder.record(func(w *Writer, now time.Time) error { return w.Connect(c.remote, c.local, now) })
	return c, nil
}

// connection is a recorded connection. It has one writer at a time, who follows
// a short write with the rest of the same bytes.
type connection struct {
	net.Conn
	recorder      *Recorder
	local, remote netip.AddrPort
	ahead         int  // bytes that are recorded but not yet sent
	closed        bool // guarded by the recorder
}

func (c *connection) Read(data []byte) (int, error) {
	n, err := c.Conn.Read(data)
	c.record(c.remote, c.local, data[:n])
	if errors.Is(err, io.EOF) {
		c.recorder.record(func(w *Writer, now time.Time) error {
			if c.closed {
				return nil
			}
			return w.Disconnect(c.remote, c.local, now)
		})
	}
	return n, err
}

// Write records before it sends, or the answer might be recorded first.
func (c *connection) Write(data []byte) (int, error) {
	if len(data) > c.ahead {
		c.record(c.local, c.remote, data[c.ahead:])
		c.ahead = len(data)
	}
	n, err := c.Conn.Write(data)
	c.ahead -= n
	return n, err
}

func (c *connection) Close() error {
	c.recorder.record(func(w *Writer, now time.Time) error {
		if c.closed {
			return nil
		}
		c.closed = true
		return errors.Join(w.Disconnect(c.local, c.remote, now), w.Disconnect(c.remote, c.local, now))
	})
	return c.Conn.Close()
}

func (c *connection) record(src, dst netip.AddrPort, data []byte) {
	c.recorder.record(func(w *Writer, now time.Time) error {
		if c.closed || len(data) == 0 {
			return nil
		}
		return w.Write(Message{Transport: sunrpc.TCP, Src: src, Dst: dst, Time: now, Data: data})
	})
}
