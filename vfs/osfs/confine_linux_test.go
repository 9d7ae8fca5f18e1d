package osfs

import (
	"errors"
	"os"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/spritely-nfs/spritely/vfs"
)

func (tr *tree) swapping(a, b string) (stop func()) {
	return meanwhile(tr.t, func() error {
		return unix.Renameat2(unix.AT_FDCWD, tr.path(a), unix.AT_FDCWD, tr.path(b), unix.RENAME_EXCHANGE)
	})
}

func TestMovedOutBehindSymlink(t *testing.T) {
	bothKernels(t, func(t *testing.T, tr *tree) {
		tr.write("dir/file")
		file, dir := tr.id("dir/file"), tr.node("dir")
		tr.move("dir", "../out")
		must(t, os.Symlink("../out", tr.path("dir")))
		wantError(t, tr.try(file), vfs.ErrStale)
		wantError(t, tr.try(dir.Attr().ID), vfs.ErrStale)
		_, err := dir.Parent()
		wantError(t, err, vfs.ErrStale)
		_, err = tr.node("dir").Lookup("file")
		wantError(t, err, vfs.ErrNotDir)
	})
}

func TestSymlinkSwapRace(t *testing.T) {
	for _, swap := range []struct{ name, target string }{{"dir", "../out"}, {"dir/file", "../../out/file"}} {
		bothKernels(t, func(t *testing.T, tr *tree) {
			tr.write("dir/file", "../out/file")
			must(t, os.Symlink(swap.target, tr.path("link")))
			var before, after unix.Stat_t
			must(t, unix.Stat(tr.path("../out/file"), &before))
			root := tr.node("")
			defer tr.swapping(swap.name, "link")()
			for reached := 0; reached < 1000; {
				dir, err := root.Lookup("dir")
				must(t, err)
				if file, err := dir.Lookup("file"); err == nil {
					reached++
					if file.Attr().ID.Inode == before.Ino {
						t.Fatal("reached the file outside")
					}
					must(t, file.SetAttr(vfs.Changes{
						Mode: new(vfs.Mode(0o600)), UID: new(tr.uid), Modified: &vfs.NewTime{Time: time.Unix(1, 0)},
					}))
					if err := file.WriteAt([]byte("x"), 0); !errors.Is(err, vfs.ErrInvalid) {
						must(t, err)
					}
					must(t, root.Link("hard", file))
					must(t, root.Remove("hard"))
					file.Close()
				}
				dir.Close()
			}
			must(t, unix.Stat(tr.path("../out/file"), &after))
			if before != after {
				t.Errorf("the file outside changed from %+v to %+v", before, after)
			}
		})
	}
}

func TestFIFOIsNeverOpened(t *testing.T) {
	bothKernels(t, func(t *testing.T, tr *tree) {
		tr.write("file")
		must(t, unix.Mkfifo(tr.path("fifo"), 0o666))
		// Poll reports a hang-up once a writer has come and gone.
		reader, err := unix.Open(tr.path("fifo"), unix.O_RDONLY|unix.O_NONBLOCK, 0)
		must(t, err)
		defer closeFD(reader)
		root := tr.node("")
		must(t, tr.node("fifo").Sync())
		defer tr.swapping("file", "fifo")()
		for range 2000 {
			n, err := root.Lookup("file")
			must(t, err)
			err = n.WriteAt([]byte("x"), 0)
			if (err == nil) != (n.Attr().Type == vfs.Regular) {
				t.Fatalf("writing to type %d: %v", n.Attr().Type, err)
			}
			n.Close()
		}
		events, err := uninterrupted(func() (int, error) {
			return unix.Poll([]unix.PollFd{{Fd: int32(reader), Events: unix.POLLIN}}, 0)
		})
		if err != nil || events != 0 {
			t.Errorf("the FIFO was opened: %d, %v", events, err)
		}
	})
}
