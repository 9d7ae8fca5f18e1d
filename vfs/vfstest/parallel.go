package vfstest

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"
	"sync/atomic"

	"github.com/spritely-nfs/spritely/vfs"
)

const (
	workers = 4
	rounds  = 50
)

// checkParallelCreate has all workers race for the same names.
func checkParallelCreate(t *trial, dir vfs.Node) {
	id := dir.Attr().ID
	var winners [rounds]atomic.Int32
	t.parallel(workers, func(t *trial, _ int) {
		dir := t.open(id)
		for i := range rounds {
			if err := errorOf(dir.Create(strconv.Itoa(i), specIn(dir, vfs.Regular))); err == nil {
				winners[i].Add(1)
			} else {
				t.refused(err, "Create that lost a race", vfs.ErrExist)
			}
		}
	})
	for i := range winners {
		t.expect(winners[i].Load() == 1, "%d calls created one name", winners[i].Load())
	}
}

// checkParallelWrite has the workers interleave small records in one file.
func checkParallelWrite(t *trial, dir vfs.Node) {
	const size = 100
	record := func(n int) []byte { return fmt.Appendf(nil, "%0*d", size, n) }
	file := t.mkfile(dir, "file")
	id := file.Attr().ID
	t.parallel(workers, func(t *trial, worker int) {
		file := t.openFor(id, vfs.ForWriting)
		for n := worker; n < workers*rounds; n += workers {
			t.must(file.WriteAt(record(n), int64(n*size)), "WriteAt")
			t.expect(t.stat(file).Size >= uint64((n+1)*size), "the file shrank")
		}
	})
	for n := range workers * rounds {
		t.expect(bytes.Equal(t.read(file, int64(n*size), size), record(n)), "write %d was lost", n)
	}
}

// during runs look over and over, on another goroutine, for as long as change runs.
func (t *trial) during(change, look func(*trial)) {
	var done atomic.Bool
	started := make(chan struct{})
	t.parallel(2, func(t *trial, worker int) {
		if worker == 0 {
			defer done.Store(true)
			<-started
			change(t)
			return
		}
		close(started)
		// The limit lets a backend sleep inside testing/synctest, where a spinning goroutine stops time.
		for range 1000 * rounds {
			if t.scope(func() { look(t) }); done.Load() {
				return
			}
		}
	})
}

func checkParallelRename(t *trial, dir vfs.Node) {
	id := dir.Attr().ID
	t.mkfile(dir, "target")
	wanderer := t.mkfile(dir, "0").Attr().ID
	t.during(func(t *trial) {
		dir := t.open(id)
		for i := range 4 * rounds {
			t.scope(func() { t.mkfile(dir, "next") })
			t.must(dir.Rename("next", dir, "target"), "Rename")
			t.must(dir.Rename(strconv.Itoa(i), dir, strconv.Itoa(i+1)), "Rename")
		}
	}, func(t *trial) {
		t.must(errorOf(t.open(id).Lookup("target")), "Lookup of a name that Rename is replacing")
		if err := errorOf(t.fs.Open(t.ctx, wanderer, vfs.ForMetadata)); !errors.Is(err, vfs.ErrBusy) {
			t.must(err, "Open of a file that is being renamed")
		}
	})

	// Two directories that each move into the other must not both succeed, or deadlock.
	ids := []vfs.ID{t.mkdir(dir, "dir0").Attr().ID, t.mkdir(dir, "dir1").Attr().ID}
	t.parallel(len(ids), func(t *trial, worker int) {
		dir, other, name := t.open(id), t.open(ids[1-worker]), fmt.Sprint("dir", worker)
		for range rounds {
			if err := dir.Rename(name, other, name); !errors.Is(err, vfs.ErrInvalid) {
				t.must(err, "Rename")
				t.must(other.Rename(name, dir, name), "Rename")
			}
		}
	})
	for _, moved := range ids {
		t.expect(t.parent(t.open(moved)).Attr().ID == id, "a directory has the wrong Parent")
	}
}

func checkParallelListing(t *trial, dir vfs.Node) {
	id := dir.Attr().ID
	lasting := t.fillDirectory(dir, 200)
	t.during(func(t *trial) {
		dir := t.open(id)
		for i := range 2 * rounds {
			t.scope(func() { t.mkfile(dir, fmt.Sprint("brief", i)) })
			if i >= 10 {
				t.must(dir.Remove(fmt.Sprint("brief", i-10)), "Remove")
			}
		}
	}, func(t *trial) { t.expectListed(t.list(t.open(id)), lasting) })
}
