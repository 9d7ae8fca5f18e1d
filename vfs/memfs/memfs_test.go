package memfs_test

import (
	"errors"
	"math"
	"strconv"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/vfs"
	"github.com/spritely-nfs/spritely/vfs/memfs"
	"github.com/spritely-nfs/spritely/vfs/vfstest"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func expect(t testing.TB, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func start(t testing.TB, opts memfs.Options) (*memfs.FS, vfs.Node) {
	fsys := memfs.New(opts)
	return fsys, must(vfstest.Open(t.Context(), fsys, "/"))
}

var regular = vfs.Spec{Type: vfs.Regular}

func TestContractAndNothingLeaks(t *testing.T) {
	fsys, root := start(t, memfs.Options{MaxBytes: 4 << 20, MaxFiles: 1000})
	before := must(fsys.Usage(t.Context()))
	expect(t, vfstest.Check(t.Context(), fsys), nil)
	if after := must(fsys.Usage(t.Context())); after != before || must(root.Stat()).Links != 2 {
		t.Errorf("usage went from %+v to %+v; the root has %d links", before, after, root.Attr().Links)
	}
}

func TestLimits(t *testing.T) {
	_, root := start(t, memfs.Options{MaxBytes: 1024, MaxFiles: 3})
	file := must(root.Create("file", regular))
	expect(t, file.WriteAt([]byte("x"), 5<<30), nil)
	expect(t, file.WriteAt(make([]byte, 513), 0), vfs.ErrNoSpace)
	if attr := must(file.Stat()); attr.Used != 512 || attr.Size != 5<<30+1 {
		t.Errorf("got %+v", attr)
	}
	expect(t, file.WriteAt([]byte("x"), math.MaxInt64), vfs.ErrTooLarge)
	expect(t, file.WriteAt([]byte("x"), 0), nil)
	_, err := root.Create("symlink", vfs.Spec{Type: vfs.Symlink, Target: "file"})
	expect(t, err, vfs.ErrNoSpace)
	expect(t, file.SetAttr(vfs.Changes{Size: new(uint64(math.MaxUint64))}), vfs.ErrTooLarge)
	expect(t, root.Link("second", file), nil)
	expect(t, root.Link("third", file), vfs.ErrNoSpace)
	_, err = root.Create("other", regular)
	expect(t, err, vfs.ErrNoSpace)
}

func TestDeletedObjectsStayDeleted(t *testing.T) {
	_, root := start(t, memfs.Options{})
	file, dir := must(root.Create("file", regular)), must(root.Create("dir", vfs.Spec{Type: vfs.Directory}))
	expect(t, errors.Join(root.Remove("file"), root.RemoveDir("dir")), nil)
	expect(t, file.WriteAt([]byte("x"), 0), vfs.ErrStale)
	expect(t, root.Link("back", file), vfs.ErrStale)
	_, err := dir.Create("orphan", regular)
	expect(t, err, vfs.ErrStale)
}

func TestInstancesAreApart(t *testing.T) {
	a, rootA := start(t, memfs.Options{})
	b, rootB := start(t, memfs.Options{})
	_, err := a.Open(t.Context(), b.Root(), vfs.ForMetadata)
	expect(t, err, vfs.ErrStale)
	expect(t, rootA.Link("x", must(rootB.Create("x", regular))), vfs.ErrCrossDevice)
	expect(t, rootB.Rename("x", rootA, "x"), vfs.ErrCrossDevice)
}

func TestRootOptions(t *testing.T) {
	now := time.Unix(42, 0)
	_, root := start(t, memfs.Options{RootUID: 1, RootGID: 2, Now: func() time.Time { return now }})
	if a := root.Attr(); a.Mode != 0o777 || a.UID != 1 || a.GID != 2 || !a.Modified.Equal(now) {
		t.Errorf("got %+v", a)
	}
}

// BenchmarkDirectory fills, lists and empties a directory. The time per entry should barely grow.
func BenchmarkDirectory(b *testing.B) {
	for _, size := range []int{10_000, 100_000} {
		b.Run(strconv.Itoa(size), func(b *testing.B) {
			for b.Loop() {
				_, root := start(b, memfs.Options{})
				for i := range size {
					must(root.Create(strconv.Itoa(i), regular)).Close()
				}
				var names []string
				expect(b, root.ReadDir(func(e vfs.DirEntry) bool { names = append(names, e.Name); return true }), nil)
				for _, name := range names {
					if err := root.Remove(name); err != nil {
						b.Fatal(err)
					}
				}
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*size), "ns/entry")
		})
	}
}
