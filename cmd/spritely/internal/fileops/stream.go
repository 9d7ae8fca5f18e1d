package fileops

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"io/fs"
	"math"
	"os"

	"golang.org/x/sys/unix"

	"github.com/spritely-nfs/spritely/client"
)

const (
	bufferSize = 1 << 20
	holeSize   = 4096 // the smallest run of zeros that becomes a hole
)

type noMeter struct{}

func (noMeter) Advance(int64) {}
func (noMeter) Done()         {}

func (s *Session) meter(to Place, info fs.FileInfo) Meter {
	if s.Progress == nil {
		return noMeter{}
	}
	if info == nil {
		return s.Progress(to.label, -1)
	}
	return s.Progress(to.label, info.Size())
}

// interruptible gives up on a call that may block for ever, as on a pipe, when ctx ends.
// The call goes on, so what it uses must not be used again.
func interruptible[T any](ctx context.Context, call func() (T, error)) (T, error) {
	var result, zero T
	if err := ctx.Err(); err != nil {
		return zero, err
	}
	done := make(chan error, 1)
	go func() {
		var err error
		result, err = call()
		done <- err
	}()
	select {
	case err := <-done:
		return result, err
	case <-ctx.Done():
		return zero, ctx.Err()
	}
}

// chunks gives use each piece that it reads, which is valid only meanwhile.
func (s *Session) chunks(in io.Reader, from Place, use func([]byte) error) error {
	if remote, ok := in.(*client.File); ok {
		out := &sink{use: use}
		_, err := remote.WriteTo(out)
		return cmp.Or(out.err, from.fail("read", err))
	}
	if s.buffer == nil {
		s.buffer = make([]byte, bufferSize)
	}
	for {
		n, err := interruptible(s.ctx, func() (int, error) { return in.Read(s.buffer) })
		if n > 0 {
			if err := use(s.buffer[:n]); err != nil {
				return err
			}
		}
		// A failure may wrap the EOF of a lost connection, which is not the end of the file.
		if errors.Is(err, io.EOF) && !errors.As(err, new(*fs.PathError)) {
			return nil
		}
		if err != nil {
			return from.fail("read", err)
		}
	}
}

// sink is a writer that keeps its own failure apart from the reader's.
type sink struct {
	use func([]byte) error
	err error
}

func (s *sink) Write(data []byte) (int, error) {
	if s.err = s.use(data); s.err != nil {
		return 0, s.err
	}
	return len(data), nil
}

// pour copies to something that cannot seek.
func (s *Session) pour(out io.Writer, in io.Reader, from, to Place, meter Meter) error {
	return s.chunks(in, from, func(data []byte) error {
		n, err := interruptible(s.ctx, func() (int, error) { return out.Write(data) })
		meter.Advance(int64(n))
		return to.fail("write", err)
	})
}

// fill copies to a new file. info may be nil.
func (s *Session) fill(out file, in io.Reader, info fs.FileInfo, from, to Place) error {
	meter := s.meter(to, info)
	defer meter.Done()
	sparse := info != nil && attrOf(info).Used < uint64(info.Size())
	// Learn now, not after 2 GiB, that the destination cannot hold the file.
	sized := info != nil && info.Size() > math.MaxInt32
	if sized {
		if err := out.Truncate(info.Size()); err != nil {
			return to.fail("write", err)
		}
	}

	var length int64
	var err error
	local, _ := in.(*os.File)
	if remote, ok := out.(*client.File); ok && local != nil && info != nil && !sparse && info.Size() > s.Client.CacheBytes {
		length, err = s.upload(remote, local, meter, from, to)
	} else {
		length, err = s.writeChunks(out, in, sparse, meter, from, to)
	}
	if err == nil && (sparse || sized) {
		err = to.fail("write", out.Truncate(length))
	}
	return err
}

// writeChunks returns the length that out is to have, which is beyond its data if it ends in a hole.
func (s *Session) writeChunks(out file, in io.Reader, sparse bool, meter Meter, from, to Place) (offset int64, err error) {
	err = s.chunks(in, from, func(data []byte) (err error) {
		if sparse {
			err = writeSparse(out, data, offset)
		} else {
			_, err = out.WriteAt(data, offset)
		}
		next := offset + int64(len(data))
		if local, ok := in.(*os.File); ok && sparse {
			next = skipHole(local, next)
		}
		meter.Advance(next - offset)
		offset = next
		return to.fail("write", err)
	})
	return offset, err
}

// skipHole moves a file that is at offset to its next data, and returns where that is.
func skipHole(f *os.File, offset int64) int64 {
	next, err := f.Seek(offset, unix.SEEK_DATA)
	if errors.Is(err, unix.ENXIO) { // a hole to the end
		next, err = f.Seek(0, io.SeekEnd)
	}
	if err != nil {
		return offset
	}
	return next
}

var zeros [holeSize]byte

// writeSparse writes data, except for its blocks of zeros.
func writeSparse(out io.WriterAt, data []byte, offset int64) error {
	start := 0 // of the data not yet written
	flush := func(end int) (err error) {
		if start < end {
			_, err = out.WriteAt(data[start:end], offset+int64(start))
		}
		return err
	}
	for i := 0; i < len(data); i += holeSize {
		if block := data[i:min(i+holeSize, len(data))]; bytes.Equal(block, zeros[:len(block)]) {
			if err := flush(i); err != nil {
				return err
			}
			start = i + len(block)
		}
	}
	return flush(len(data))
}
