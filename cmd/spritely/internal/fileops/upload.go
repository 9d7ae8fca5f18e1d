package fileops

import (
	"context"
	"errors"
	"io"
	"os"

	"github.com/spritely-nfs/spritely/client"
)

// upload lets the client read a local file for itself, which spares a large one the
// way through the cache. It returns the file's length.
func (s *Session) upload(out *client.File, in *os.File, meter Meter, from, to Place) (int64, error) {
	source := &meteredFile{ctx: s.ctx, file: in, meter: meter}
	length, err := out.ReadFrom(source)
	if err != nil && errors.Is(err, source.failure) {
		return length, from.fail("read", err)
	}
	return length, to.fail("write", err)
}

// meteredFile reports each byte once, however often it is read.
type meteredFile struct {
	ctx   context.Context
	file  *os.File
	meter Meter

	offset, furthest int64
	failure          error // the latest
}

func (m *meteredFile) Read(p []byte) (int, error) {
	n, err := interruptible(m.ctx, func() (int, error) { return m.file.Read(p) })
	if m.offset += int64(n); m.offset > m.furthest {
		m.meter.Advance(m.offset - m.furthest)
		m.furthest = m.offset
	}
	if err != nil && !errors.Is(err, io.EOF) { // a lost connection's error may wrap an EOF too
		m.failure = err
	}
	return n, err
}

func (m *meteredFile) Seek(offset int64, whence int) (int64, error) {
	at, err := m.file.Seek(offset, whence)
	if err == nil {
		m.offset = at
	}
	return at, err
}
