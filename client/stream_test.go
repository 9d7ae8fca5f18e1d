package client_test

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"io/fs"
	"os"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/client"
	"github.com/spritely-nfs/spritely/vfs"
	"github.com/spritely-nfs/spritely/vfs/memfs"
	"github.com/spritely-nfs/spritely/vfs/vfstest"
)

type fullDisk struct{ room int }

var errFull = errors.New("full")

func (d *fullDisk) Write(p []byte) (int, error) {
	n := min(len(p), d.room)
	if d.room -= n; n < len(p) {
		return n, errFull
	}
	return n, nil
}

func TestCopyingAFileLargerThanTheCache(t *testing.T) {
	eachProtocol(t, func(r *rig) {
		c, data := r.mount(client.Options{CacheBytes: 1 << 20}), noise(1, 5<<20+123)
		f := must(c.Create("file"))
		must(f.Write(data)) // the end of it is still only in the cache
		must(f.Seek(7, io.SeekStart))
		var copied bytes.Buffer
		if n := must(io.Copy(&copied, f)); n != int64(len(data)-7) || !bytes.Equal(copied.Bytes(), data[7:]) {
			r.Errorf("copied %d bytes of %d, or the wrong ones", n, len(data)-7)
		}

		must(f.Seek(0, io.SeekStart))
		const room = 2<<20 + 5
		n, err := f.WriteTo(&fullDisk{room})
		if at := must(f.Seek(0, io.SeekCurrent)); n != room || at != room || !errors.Is(err, errFull) {
			r.Errorf("to a full disk: %d bytes, then at %d, with %v", n, at, err)
		}
	})
}

// hookedReader is a seekable reader that is not an [io.WriterTo], and calls a hook on first passing a point.
type hookedReader struct {
	io.ReadSeeker
	read, point int
	hook        func() error
}

func (s *hookedReader) Read(p []byte) (int, error) {
	if s.hook != nil && s.read >= s.point {
		hook := s.hook
		s.hook = nil
		if err := hook(); err != nil {
			s.hook = hook
			return 0, err
		}
	}
	n, err := s.ReadSeeker.Read(p)
	s.read += n
	return n, err
}

var smallCache = client.Options{CacheBytes: 1 << 20}

func TestUploadPassesByTheCache(t *testing.T) {
	eachProtocol(t, func(r *rig) {
		c, data := r.mount(smallCache), noise(1, 5<<20+123)
		f := must(c.Create("file"))
		must(f.Write([]byte("head, and what the upload replaces")))
		must(f.Seek(4, io.SeekStart))
		from := &hookedReader{ReadSeeker: bytes.NewReader(data)}
		must(from.Seek(7, io.SeekStart))
		var copied int64
		calls := r.count(func() { copied = must(io.Copy(f, from)) })
		if at := must(f.Seek(0, io.SeekCurrent)); copied != int64(len(data)-7) || at != 4+copied || from.read != int(copied) {
			r.Errorf("copied %d bytes after reading %d, and is at %d", copied, from.read, at)
		}
		if calls["COMMIT"] > 1 {
			r.Errorf("it went through the cache: %v", calls)
		}
		want := append([]byte("head"), data[7:]...)
		r.wantStored("file", want)
		r.wantError(compare(f, want, 0, 100), nil)
		if size := must(f.Stat()).Size(); size != int64(len(want)) {
			r.Errorf("the size is %d", size)
		}
	})
}

func TestUploadCommitsAsItGoes(t *testing.T) {
	withRig(t, client.NFS3, func(r *rig) {
		f, data := must(r.client().Create("file")), bytes.Repeat(noise(1, 1<<20+1), 129)
		if calls := r.count(func() { must(f.ReadFrom(bytes.NewReader(data))) }); calls["COMMIT"] != 2 {
			r.Errorf("129 MiB took %v", calls)
		}
		r.wantStored("file", data)
	})
}

func TestUploadLeavesNoCacheStale(t *testing.T) {
	eachPair(t, func(r *rig, a, b *client.Client) {
		c, data := r.mount(smallCache), noise(1, 3<<20)
		r.put("file", []byte("old"))
		f := must(c.OpenFile("file", os.O_RDWR, 0))
		r.wantError(compare(f, []byte("old"), 0, 10), nil)
		r.wantRead(a, "file", []byte("old"))
		// A recall must not have to wait for the upload, nor a write of our own get in between.
		wrote := make(chan error)
		must(f.ReadFrom(&hookedReader{ReadSeeker: bytes.NewReader(data), point: 1 << 20, hook: func() error {
			go func() { _, err := f.WriteAt([]byte("later"), 2<<20); wrote <- err }()
			r.quickly(func() { must(b.ReadFile("file")) })
			return nil
		}}))
		check(<-wrote)
		copy(data[2<<20:], "later")
		for _, reader := range []*client.Client{c, a, b} {
			r.wantRead(reader, "file", data)
		}
	})
}

func TestUploadOutlastsARestart(t *testing.T) {
	eachProtocol(t, func(r *rig) {
		r.stateDir = r.TempDir()
		c, data := r.mount(smallCache), noise(1, 8<<20)
		f := must(c.Create("file"))
		_, err := f.ReadFrom(&hookedReader{ReadSeeker: bytes.NewReader(data), point: 6 << 20, hook: func() error {
			if r.restart(time.Second); r.protocol == client.NFS3 {
				node := must(vfstest.Open(r.Context(), r.backend, "file"))
				defer node.Close()
				check(node.WriteAt([]byte("not committed, and lost"), 0))
			}
			return nil
		}})
		r.wantError(cmp.Or(err, f.Sync()), nil)
		r.wantStored("file", data)
	})
}

func TestUploadReportsFailures(t *testing.T) {
	eachProtocol(t, func(r *rig) {
		r.backend = memfs.New(memfs.Options{MaxBytes: 4 << 20})
		c, data := r.mount(smallCache), noise(1, 6<<20)
		f := must(c.Create("file"))
		errSource := errors.New("bad sector")
		n, err := f.ReadFrom(&hookedReader{ReadSeeker: bytes.NewReader(data), point: 2 << 20, hook: func() error { return errSource }})
		r.wantError(err, errSource)
		if r.wantStored("file", data[:2<<20]); n != 2<<20 {
			r.Errorf("%d bytes are said to be written", n)
		}

		_, err = f.ReadFrom(bytes.NewReader(data))
		r.wantError(err, vfs.ErrNoSpace)
		if size := must(f.Stat()).Size(); size <= 2<<20 {
			r.Errorf("the size, %d, leaves out the writes that were not refused", size)
		}

		_, err = must(c.Open("file")).ReadFrom(bytes.NewReader(data))
		if _, ok := errors.AsType[*fs.PathError](err); !ok {
			r.Errorf("a file that is open for reading gives %v", err)
		}
	})
}

// pipe has a Seek method that fails, as an [os.File] may.
type pipe struct{ io.Reader }

func (pipe) Seek(int64, int) (int64, error) { return 0, errors.ErrUnsupported }

func TestUploadFromAPipeOrToTheEnd(t *testing.T) {
	eachProtocol(t, func(r *rig) {
		c, data := r.mount(smallCache), noise(1, 2<<20)
		f := must(c.Create("file"))
		must(f.ReadFrom(pipe{bytes.NewReader(data)}))
		check(f.Close())
		f = must(c.OpenFile("file", os.O_WRONLY|os.O_APPEND, 0))
		must(f.ReadFrom(bytes.NewReader(data)))
		check(f.Sync())
		r.wantStored("file", bytes.Repeat(data, 2))
	})
}
