package vfs_test

import (
	"archive/zip"
	"bytes"
	"context"
	"embed"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"testing/fstest"
	"testing/synctest"
	"time"

	"github.com/spritely-nfs/spritely/vfs"
	"github.com/spritely-nfs/spritely/vfs/vfstest"
)

//go:embed *.go
var embedded embed.FS

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func expect(t *testing.T, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func noise(size int) []byte {
	data := make([]byte, size)
	must(rand.NewChaCha8([32]byte{}).Read(data))
	return data
}

func openError(ctx context.Context, fsys vfs.FS, id vfs.ID) error {
	node, err := fsys.Open(ctx, id, vfs.ForMetadata)
	if err == nil {
		node.Close()
	}
	return err
}

// plainFS hides what its files can do beyond Read, and Seek if asked, and counts the work done.
type plainFS struct {
	fs.FS
	seeks              bool
	delay              time.Duration
	bytes, open, walks atomic.Int64
}

func (p *plainFS) ReadDir(name string) ([]fs.DirEntry, error) {
	if name == "." {
		p.walks.Add(1)
	}
	time.Sleep(p.delay)
	return fs.ReadDir(p.FS, name)
}

func (p *plainFS) Open(name string) (fs.File, error) {
	file, err := p.FS.Open(name)
	if err != nil {
		return nil, err
	}
	p.open.Add(1)
	if seeker, ok := file.(io.Seeker); ok && p.seeks {
		return struct {
			fs.File
			io.Seeker
		}{plainFile{file, p}, seeker}, nil
	}
	return plainFile{file, p}, nil
}

type plainFile struct {
	fs.File
	owner *plainFS
}

func (f plainFile) Read(p []byte) (int, error) {
	n, err := f.File.Read(p[:min(len(p), 5000)])
	f.owner.bytes.Add(int64(n))
	return n, err
}

func (f plainFile) Close() error {
	f.owner.open.Add(-1)
	return f.File.Close()
}

func zipOf(t *testing.T, src fstest.MapFS) []byte {
	var buf bytes.Buffer
	w := zip.NewWriter(&buf)
	for name, file := range src {
		header := &zip.FileHeader{Name: name, Method: zip.Deflate}
		header.SetMode(file.Mode)
		must(must(w.CreateHeader(header)).Write(file.Data))
	}
	expect(t, w.Close(), nil)
	return buf.Bytes()
}

func unzip(data []byte) fs.FS { return must(zip.NewReader(bytes.NewReader(data), int64(len(data)))) }

func TestFromFSKeepsTheContract(t *testing.T) {
	big := noise(300_000)
	tree := fstest.MapFS{"a/b/big": {Data: big}, "a/small": {Data: []byte("hi")}, "empty": {}}
	linked := fstest.MapFS{"a/b/big": {Data: big}, "link": {Data: []byte("a/b"), Mode: fs.ModeSymlink}}
	dir := t.TempDir()
	expect(t, os.CopyFS(dir, linked), nil)
	for name, src := range map[string]fs.FS{
		"map": linked, "zip": unzip(zipOf(t, linked)), "dir": os.DirFS(dir), "embed": embedded,
		"read": &plainFS{FS: tree}, "seek": &plainFS{FS: tree, seeks: true},
	} {
		t.Run(name, func(t *testing.T) {
			ctx, fsys := t.Context(), vfs.FromFS(src)
			expect(t, vfstest.Check(ctx, fsys), nil)
			if name != "embed" && !bytes.Equal(must(vfstest.ReadFile(ctx, fsys, "a/b/big")), big) {
				t.Error("wrong contents")
			}
			if link, err := vfstest.Open(ctx, fsys, "link"); name == "map" || name == "zip" || name == "dir" {
				if target := must(must(link, err).ReadLink()); target != "a/b" {
					t.Errorf("link to %q", target)
				}
			}
		})
	}
}

func TestFromFSDefaultsAndBadNames(t *testing.T) {
	ctx := t.Context()
	fsys := vfs.FromFS(fstest.MapFS{"d": {Mode: fs.ModeDir | 0o666}, "d/f": {}, "d/\xff": {}})
	expect(t, vfstest.Check(ctx, fsys), nil)
	if names := must(vfstest.ReadDir(ctx, fsys, "d")); len(names) != 1 {
		t.Errorf("listed %q", names)
	}
	dir, file := must(vfstest.Stat(ctx, fsys, "d")), must(vfstest.Stat(ctx, fsys, "d/f"))
	if dir.Mode != 0o777 || file.Mode != 0o444 || file.Modified.IsZero() {
		t.Errorf("got %+v and %+v", dir, file)
	}
}

func TestFromFSDoesNotFollowASwappedDirectory(t *testing.T) {
	dir := t.TempDir()
	expect(t, os.CopyFS(dir, fstest.MapFS{"in/d/f": {}, "out/f": {}}), nil)
	fsys := vfs.FromFS(os.DirFS(filepath.Join(dir, "in")))
	id := must(vfstest.Stat(t.Context(), fsys, "d/f")).ID
	swapped := filepath.Join(dir, "in", "d")
	expect(t, errors.Join(os.RemoveAll(swapped), os.Symlink("../out", swapped)), nil)
	expect(t, openError(t.Context(), fsys, id), vfs.ErrStale)
}

func manyFiles(t *testing.T, data []byte) (fstest.MapFS, []vfs.ID) {
	tree := fstest.MapFS{}
	var ids []vfs.ID
	for i := range 100 {
		name := fmt.Sprintf("d%d/f%d", i%10, i)
		tree[name] = &fstest.MapFile{Data: data}
		ids = append(ids, must(vfstest.Stat(t.Context(), vfs.FromFS(tree), name)).ID)
	}
	return tree, ids
}

func TestFromFSSharesOneWalkAfterARestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tree, ids := manyFiles(t, nil)
		src := &plainFS{FS: tree, delay: time.Millisecond}
		ctx, fsys := t.Context(), vfs.FromFS(src)
		hasty, cancel := context.WithTimeout(ctx, time.Millisecond)
		defer cancel()
		expect(t, openError(hasty, fsys, ids[0]), context.DeadlineExceeded)
		var wg sync.WaitGroup
		for i, id := range ids {
			wg.Go(func() { expect(t, openError(ctx, fsys, id), nil) })
			wg.Go(func() { expect(t, openError(ctx, fsys, vfs.ID{Inode: uint64(i)}), vfs.ErrStale) })
		}
		wg.Wait()
		if got := src.walks.Load(); got != 1 {
			t.Errorf("%d walks", got)
		}
		tree["new"] = &fstest.MapFile{}
		id := must(vfstest.Stat(ctx, vfs.FromFS(tree), "new")).ID
		time.Sleep(5 * time.Second)
		expect(t, openError(ctx, fsys, id), nil)
	})
}

func TestFromFSLimits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tree, ids := manyFiles(t, nil)
		src := &plainFS{FS: tree}
		ctx, fsys := t.Context(), vfs.FromFS(src)
		vfs.SetLimits(fsys, 500, 1000)
		for _, id := range ids {
			expect(t, openError(ctx, fsys, id), nil)
		}
		src.walks.Store(0)
		for range 10 {
			expect(t, openError(ctx, fsys, vfs.ID{Inode: 7}), vfs.ErrStale)
		}
		if walks, paths := src.walks.Load(), vfs.Remembered(fsys); walks != 1 || paths > 20 {
			t.Errorf("%d walks, %d paths", walks, paths)
		}
		fsys = vfs.FromFS(src)
		vfs.SetLimits(fsys, 500, 5)
		if err := openError(ctx, fsys, ids[0]); err == nil || errors.Is(err, vfs.ErrStale) {
			t.Errorf("an unfinished walk gave %v", err)
		}
	})
}

func TestFromFSReadsStreamsInLinearTime(t *testing.T) {
	const block = 8192
	data := noise(12 << 20)
	src := &plainFS{FS: fstest.MapFS{"f": {Data: data}}}
	fsys, buf := vfs.FromFS(src), make([]byte, block)
	half := len(data) / block / 2
	for i := range half {
		// Two readers far apart, each out of order by up to 16 blocks.
		for _, offset := range []int{(i ^ 15) * block, (half + i ^ 15) * block} {
			file := must(vfstest.Open(t.Context(), fsys, "f"))
			if n := must(file.ReadAt(buf, int64(offset))); !bytes.Equal(buf[:n], data[offset:offset+block]) {
				t.Fatalf("wrong bytes at %d", offset)
			}
			file.Close()
		}
	}
	if got := src.bytes.Load(); got > 2*int64(len(data)) {
		t.Errorf("read %d bytes to serve %d", got, len(data))
	}
}

func TestFromFSBoundsOpenFiles(t *testing.T) {
	tree, ids := manyFiles(t, noise(200_000))
	src := &plainFS{FS: tree}
	fsys := vfs.FromFS(src)
	for _, id := range ids {
		must(must(fsys.Open(t.Context(), id, vfs.ForReading)).ReadAt(make([]byte, 1), 0))
	}
	if got := src.open.Load(); got != 32 {
		t.Errorf("%d files are open", got)
	}
}

func TestFromFSReportsADamagedArchive(t *testing.T) {
	archive := zipOf(t, fstest.MapFS{"f": {Data: noise(1 << 17)}})
	archive[1000] ^= 1
	_, err := vfstest.ReadFile(t.Context(), vfs.FromFS(unzip(archive)), "f")
	expect(t, err, zip.ErrChecksum)
}
