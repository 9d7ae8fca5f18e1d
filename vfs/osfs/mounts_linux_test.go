//go:build interop

package osfs

import (
	"bytes"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/spritely-nfs/spritely/vfs"
)

// These tests need root, loop devices, xfsprogs and btrfs-progs.

// ranInNamespace runs the test again with mounts of its own, unless it has them.
func ranInNamespace(t *testing.T) bool {
	if os.Getenv("OSFS_TEST_NAMESPACE") != "" {
		return false
	}
	self, err := os.Executable()
	must(t, err)
	rerun(t, self, &syscall.SysProcAttr{Unshareflags: unix.CLONE_NEWNS}, "OSFS_TEST_NAMESPACE=1")
	return true
}

func run(t *testing.T, program string, args ...string) {
	t.Helper()
	if out, err := exec.CommandContext(t.Context(), program, args...).CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", program, err, out)
	}
}

func mountAt(t *testing.T, dir string, args ...string) string {
	run(t, "mount", append(args, dir)...)
	t.Cleanup(func() { must(t, unix.Unmount(dir, unix.MNT_DETACH)) })
	return dir
}

func mountImage(t *testing.T, kind string) string {
	image := filepath.Join(t.TempDir(), "image")
	run(t, "truncate", "--size=320M", image)
	run(t, "mkfs."+kind, "-q", image)
	return mountAt(t, t.TempDir(), "-o", "loop", image)
}

func mountOverlay(t *testing.T, lower string) string {
	layers := "xino=off,lowerdir=" + lower + ",upperdir=" + t.TempDir() + ",workdir=" + t.TempDir()
	return mountAt(t, t.TempDir(), "-t", "overlay", "-o", layers, "overlay")
}

// checkListing fails unless ReadDir and Lookup agree on distinct inode numbers.
func checkListing(tr *tree, path string, seen map[uint64]string) {
	var entries []vfs.DirEntry
	must(tr.t, tr.node(path).ReadDir(func(e vfs.DirEntry) bool { entries = append(entries, e); return true }))
	for _, e := range entries {
		name := path + "/" + e.Name
		attr := tr.node(name).Attr()
		if attr.ID.Inode != e.Inode || seen[e.Inode] != "" {
			tr.t.Errorf("%s is %v, listed as %d like %q", name, attr.ID, e.Inode, seen[e.Inode])
		}
		seen[e.Inode] = name
		if attr.Type == vfs.Directory {
			checkListing(tr, name, seen)
		}
	}
}

func TestFileSystems(t *testing.T) {
	if ranInNamespace(t) {
		return
	}
	for name, mount := range map[string]func(*testing.T) string{
		"xfs":     func(t *testing.T) string { return mountImage(t, "xfs") },
		"btrfs":   func(t *testing.T) string { return mountImage(t, "btrfs") },
		"tmpfs":   func(t *testing.T) string { return mountAt(t, t.TempDir(), "-t", "tmpfs", "tmpfs") },
		"overlay": func(t *testing.T) string { return mountOverlay(t, t.TempDir()) },
	} {
		t.Run(name, func(t *testing.T) {
			tr := newTreeAt(t, mount(t), Options{}, false)
			checkOwnRemovals(t, tr)
			checkContract(t, tr)
		})
	}
}

func TestSubvolumes(t *testing.T) {
	if ranInNamespace(t) {
		return
	}
	tr := newTreeAt(t, mountImage(t, "btrfs"), Options{}, false)
	run(t, "btrfs", "subvolume", "create", tr.path("sub"))
	tr.write("file", "sub/file", "sub/dir/file")
	run(t, "btrfs", "subvolume", "snapshot", tr.path("sub"), tr.path("snap"))
	checkListing(tr, "", map[uint64]string{})
	id := tr.id("snap/dir/file")
	tr.restart()
	must(t, tr.try(id))
}

func TestCopyUpKeepsIDs(t *testing.T) {
	if ranInNamespace(t) {
		return
	}
	for _, lower := range []string{t.TempDir(), mountAt(t, t.TempDir(), "-t", "tmpfs", "tmpfs")} {
		newTreeAt(t, lower, Options{}, false).write("dir/file", "dir/dead")
		tr := newTreeAt(t, mountOverlay(t, lower), Options{}, false)
		dir, file, dead := tr.id("dir"), tr.id("dir/file"), tr.id("dir/dead")
		must(t, tr.node("dir/file").WriteAt([]byte("new"), 0))
		must(t, tr.node("dir").Remove("dead"))
		wantError(t, tr.try(dead), vfs.ErrStale)
		tr.wantSearches(0)
		tr.move("dir/file", "moved")
		tr.restart()
		must(t, tr.try(dir))
		must(t, tr.try(file))
		checkListing(tr, "", map[uint64]string{})
	}
}

func TestMountPointsAreNotCrossed(t *testing.T) {
	if ranInNamespace(t) {
		return
	}
	for _, oldKernel := range []bool{false, true} {
		var log bytes.Buffer
		tr := newTree(t, Options{Logger: slog.New(slog.NewTextHandler(&log, nil))}, oldKernel)
		tr.write("bound/hidden", "out/file")
		file := tr.id("out/file")
		tr.move("out", "../out")
		mountAt(t, tr.path("bound"), "--bind", tr.path("../out"))
		for range 2 {
			_, err := tr.node("").Lookup("bound")
			wantError(t, err, vfs.ErrAccess)
		}
		wantError(t, tr.try(file), vfs.ErrStale)
		if strings.Count(log.String(), "export each one separately") != 1 {
			t.Errorf("logged %q", log.String())
		}
	}
}
