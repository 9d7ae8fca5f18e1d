package client

import (
	"cmp"
	"errors"
	"io"
	"io/fs"
	"os"
	"path"
	"sync/atomic"

	"github.com/spritely-nfs/spritely/client/internal/cache"
	"github.com/spritely-nfs/spritely/internal/keylock"
	"github.com/spritely-nfs/spritely/vfs"
)

var (
	errNotForReading = errors.New("the file is not open for reading")
	errNotForWriting = errors.New("the file is not open for writing")
	errAppendOnly    = errors.New("the file is open for appending")
)

// File is an open file or directory, like an [os.File].
type File struct {
	client *Client
	file   *cache.File
	name   string
	flag   int
	kind   vfs.Type
	closed atomic.Bool

	position keylock.Table[struct{}] // guards the rest, across calls to the server
	offset   int64
	listed   bool
	listing  []cache.Entry // what ReadDir has yet to return
}

var _ interface {
	fs.ReadDirFile
	io.ReadWriteSeeker
	io.ReaderAt
	io.WriterAt
	io.StringWriter
	io.WriterTo
} = (*File)(nil)

// Name returns the name that the file was opened by.
func (f *File) Name() string { return f.name }

func (f *File) mayRead() bool  { return f.flag&os.O_WRONLY == 0 }
func (f *File) mayWrite() bool { return f.flag&(os.O_WRONLY|os.O_RDWR) != 0 }

func (f *File) lock() (unlock func()) {
	f.position.Lock(struct{}{})
	return func() { f.position.Unlock(struct{}{}) }
}

// check returns why the file's data cannot be used at offset.
func (f *File) check(offset int64, allowed bool, notAllowed error) error {
	switch {
	case f.closed.Load():
		return fs.ErrClosed
	case f.kind == vfs.Directory:
		return vfs.ErrIsDir
	case !allowed:
		return notAllowed
	case f.kind != vfs.Regular || offset < 0:
		return vfs.ErrInvalid
	}
	return nil
}

// Read implements [io.Reader].
func (f *File) Read(p []byte) (int, error) {
	defer f.lock()()
	n, err := f.ReadAt(p, f.offset)
	if f.offset += int64(n); n > 0 && errors.Is(err, io.EOF) {
		err = nil
	}
	return n, err
}

// ReadAt implements [io.ReaderAt].
func (f *File) ReadAt(p []byte, offset int64) (n int, err error) {
	if err = f.check(offset, f.mayRead(), errNotForReading); err == nil {
		n, err = f.file.ReadAt(f.client.ctx, p, uint64(offset))
	}
	if err == nil && n < len(p) {
		return n, io.EOF
	}
	return n, pathError("read", f.name, err)
}

// WriteTo implements [io.WriterTo], so that [io.Copy] moves a file that is too large
// for the cache without passing it through.
func (f *File) WriteTo(w io.Writer) (total int64, err error) {
	if err := f.check(0, f.mayRead(), errNotForReading); err != nil {
		return 0, pathError("read", f.name, err)
	}
	var writeErr error
	unlock := f.lock()
	_, err = f.file.Stream(f.client.ctx, uint64(f.offset), func(data []byte) error {
		var n int
		if n, writeErr = w.Write(data); writeErr == nil && n < len(data) {
			writeErr = io.ErrShortWrite
		}
		total += int64(n)
		return writeErr
	})
	f.offset += total
	if unlock(); err != nil {
		return total, cmp.Or(writeErr, pathError("read", f.name, err))
	}
	rest, err := io.Copy(w, struct{ io.Reader }{f})
	return total + rest, err
}

// Write implements [io.Writer].
func (f *File) Write(p []byte) (n int, err error) {
	defer f.lock()()
	if f.flag&os.O_APPEND == 0 {
		n, err = f.WriteAt(p, f.offset)
		f.offset += int64(n)
		return n, err
	}
	if err = f.check(0, f.mayWrite(), errNotForWriting); err == nil {
		var end uint64
		if n, end, err = f.file.Append(f.client.ctx, p); n > 0 {
			f.offset = int64(end)
		}
	}
	return n, f.wrote(err)
}

// ReadFrom implements [io.ReaderFrom], so that [io.Copy] moves data that are too large for
// the cache without passing them through. That takes a source that is an [io.Seeker]: if the
// server restarts, what it had not committed is read again.
func (f *File) ReadFrom(r io.Reader) (total int64, err error) {
	if err := f.check(0, f.mayWrite(), errNotForWriting); err != nil {
		return 0, pathError("write", f.name, err)
	}
	if source, ok := r.(io.ReadSeeker); ok && f.flag&os.O_APPEND == 0 {
		if total, err = f.send(source); err != nil {
			return total, err
		}
	}
	rest, err := io.Copy(struct{ io.Writer }{f}, struct{ io.Reader }{r})
	return total + rest, err
}

// send writes as much of source as is worth sending directly, and leaves source after that.
func (f *File) send(source io.ReadSeeker) (int64, error) {
	start, end, ok := extentOf(source)
	if !ok {
		return 0, nil
	}
	if _, err := source.Seek(start, io.SeekStart); err != nil {
		return 0, err
	}
	defer f.lock()()
	sent, err := f.file.Send(f.client.ctx, source, uint64(f.offset), uint64(max(end-start, 0)))
	f.offset += int64(sent)
	_, seekErr := source.Seek(start+int64(sent), io.SeekStart)
	return int64(sent), cmp.Or(pathError("write", f.name, err), seekErr)
}

// extentOf moves s to its end, unless it cannot seek after all, as a pipe cannot.
func extentOf(s io.Seeker) (start, end int64, ok bool) {
	start, err := s.Seek(0, io.SeekCurrent)
	if err == nil {
		end, err = s.Seek(0, io.SeekEnd)
	}
	return start, end, err == nil
}

// WriteAt implements [io.WriterAt]. It fails on a file opened with O_APPEND.
func (f *File) WriteAt(p []byte, offset int64) (n int, err error) {
	if err = f.check(offset, f.mayWrite(), errNotForWriting); err == nil && f.flag&os.O_APPEND != 0 {
		err = errAppendOnly
	}
	if err == nil {
		n, err = f.file.WriteAt(f.client.ctx, p, uint64(offset))
	}
	return n, f.wrote(err)
}

func (f *File) wrote(err error) error {
	if err == nil && f.flag&os.O_SYNC != 0 {
		err = f.file.Sync(f.client.ctx)
	}
	return pathError("write", f.name, err)
}

// WriteString implements [io.StringWriter].
func (f *File) WriteString(s string) (int, error) { return f.Write([]byte(s)) }

// Seek implements [io.Seeker]. On a directory it starts the listing again.
func (f *File) Seek(offset int64, whence int) (int64, error) {
	defer f.lock()()
	if f.closed.Load() {
		return 0, pathError("seek", f.name, fs.ErrClosed)
	}
	switch whence {
	case io.SeekStart:
	case io.SeekCurrent:
		offset += f.offset
	case io.SeekEnd:
		info, err := f.Stat()
		if err != nil {
			return 0, err
		}
		offset += info.Size()
	default:
		offset = -1
	}
	if offset < 0 {
		return 0, pathError("seek", f.name, vfs.ErrInvalid)
	}
	f.offset, f.listed = offset, false
	return offset, nil
}

// Stat describes the file.
func (f *File) Stat() (fs.FileInfo, error) {
	if f.closed.Load() {
		return nil, pathError("stat", f.name, fs.ErrClosed)
	}
	info, err := f.client.describe(path.Base(f.name), cache.Entry{Handle: f.file.Handle()})
	return info, pathError("stat", f.name, err)
}

// Truncate changes the file's size.
func (f *File) Truncate(size int64) error {
	if err := f.check(size, f.mayWrite(), errNotForWriting); err != nil {
		return pathError("truncate", f.name, err)
	}
	return f.setAttr("truncate", vfs.Changes{Size: new(uint64(size))})
}

// Chmod changes the file's permissions.
func (f *File) Chmod(mode fs.FileMode) error {
	return f.setAttr("chmod", vfs.Changes{Mode: new(modeOf(mode))})
}

// Chown changes the file's owner and group. An id of -1 is left alone.
func (f *File) Chown(uid, gid int) error { return f.setAttr("chown", ownership(uid, gid)) }

func (f *File) setAttr(op string, changes vfs.Changes) error {
	if f.closed.Load() {
		return pathError(op, f.name, fs.ErrClosed)
	}
	return pathError(op, f.name, f.client.cache.SetAttr(f.client.ctx, f.file.Handle(), changes))
}

// Sync returns once all that was written is on the server's stable storage.
func (f *File) Sync() error { return pathError("sync", f.name, f.file.Sync(f.client.ctx)) }

// Close closes the file, and reports any failure to write it.
func (f *File) Close() error {
	f.closed.Store(true)
	return pathError("close", f.name, f.file.Close(f.client.ctx))
}
