package client_test

import (
	"bytes"
	"errors"
	"io"
	"testing"

	"github.com/spritely-nfs/spritely/client"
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
