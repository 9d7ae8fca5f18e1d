//go:build linux

package client_test

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/client"
	"github.com/spritely-nfs/spritely/vfs"
)

type file interface {
	fs.ReadDirFile
	io.WriteSeeker
	io.ReaderAt
	io.WriterAt
	io.StringWriter
	Name() string
	Truncate(int64) error
	Chmod(fs.FileMode) error
	Chown(int, int) error
	Sync() error
}

// system is the functions that a client shares with package os.
type system struct {
	open                  func(string, int, fs.FileMode) (file, error)
	stat, lstat           func(string) (fs.FileInfo, error)
	readDir               func(string) ([]fs.DirEntry, error)
	readFile              func(string) ([]byte, error)
	writeFile             func(string, []byte, fs.FileMode) error
	readlink              func(string) (string, error)
	mkdir, mkdirAll       func(string, fs.FileMode) error
	chmod                 func(string, fs.FileMode) error
	symlink, link, rename func(string, string) error
	remove, removeAll     func(string) error
	chown, lchown         func(string, int, int) error
	chtimes               func(string, time.Time, time.Time) error
	truncate              func(string, int64) error
}

func TestLikePackageOS(t *testing.T) {
	t.Chdir(t.TempDir())
	defer syscall.Umask(syscall.Umask(0))
	want := transcript(system{
		func(name string, flag int, perm fs.FileMode) (file, error) { return os.OpenFile(name, flag, perm) },
		os.Stat, os.Lstat, os.ReadDir, os.ReadFile, os.WriteFile, os.Readlink, os.Mkdir, os.MkdirAll, os.Chmod,
		os.Symlink, os.Link, syscall.Rename, os.Remove, os.RemoveAll, os.Chown, os.Lchown, os.Chtimes, os.Truncate,
	})
	eachProtocol(t, func(r *rig) {
		c := r.client()
		got := transcript(system{
			func(name string, flag int, perm fs.FileMode) (file, error) { return c.OpenFile(name, flag, perm) },
			c.Stat, c.Lstat, c.ReadDir, c.ReadFile, c.WriteFile, c.Readlink, c.Mkdir, c.MkdirAll, c.Chmod,
			c.Symlink, c.Link, c.Rename, c.Remove, c.RemoveAll, c.Chown, c.Lchown, c.Chtimes, c.Truncate,
		})
		for i := range want {
			if i >= len(got) || got[i] != want[i] {
				r.Errorf("step %d:\n got %s\nwant %s", i, got[min(i, len(got)-1)], want[i])
			}
		}
	})
}

// describe puts a result in words that do not depend on the system.
func describe(value any) string {
	switch v := value.(type) {
	case error:
		for errno, ours := range map[error]error{
			syscall.ENOENT: vfs.ErrNotExist, syscall.EEXIST: vfs.ErrExist, syscall.ENOTDIR: vfs.ErrNotDir,
			syscall.EISDIR: vfs.ErrIsDir, syscall.ENOTEMPTY: vfs.ErrNotEmpty, syscall.ELOOP: client.ErrLoop,
			syscall.ENAMETOOLONG: vfs.ErrNameTooLong, fs.ErrClosed: fs.ErrClosed, io.EOF: io.EOF,
		} {
			if errors.Is(v, errno) || errors.Is(v, ours) {
				return ours.Error()
			}
		}
		return "an error"
	case fs.FileInfo:
		if v.IsDir() {
			return fmt.Sprint(v.Name(), v.Mode())
		}
		return fmt.Sprint(v.Name(), v.Mode(), v.Size(), v.ModTime().Unix() == 1e9)
	case []fs.DirEntry:
		return fmt.Sprint(v)
	}
	return fmt.Sprintf("%#v", value)
}

func transcript(s system) (lines []string) {
	var step string
	log := func(results ...any) {
		line := step
		for _, result := range results {
			line += " | " + describe(result)
		}
		lines = append(lines, line)
	}
	open := func(flag int) func(string) {
		return func(name string) {
			f, err := s.open(name, flag, 0o640)
			if log(err); err == nil {
				useFile(f, log)
			}
		}
	}
	names := []string{
		"", "file", "file/", "file/x", "dir", "dir/", "dir/sub", "dir/inner", "dir/../file", "missing", "missing/x",
		"missing/../file", "link", "deep/../inner", "dangling", "loop", strings.Repeat("n", 256),
	}
	for _, op := range []struct {
		name string
		do   func(string)
	}{
		{"open", open(os.O_RDONLY)},
		{"open to write", open(os.O_WRONLY)},
		{"open to append", open(os.O_RDWR | os.O_APPEND | os.O_SYNC)},
		{"open or create", open(os.O_RDONLY | os.O_CREATE)},
		{"create", open(os.O_RDWR | os.O_CREATE | os.O_TRUNC)},
		{"create new", open(os.O_RDWR | os.O_CREATE | os.O_EXCL)},
		{"readdir", func(n string) { entries, err := s.readDir(n); log(entries, err == nil) }},
		{"readfile", func(n string) { data, err := s.readFile(n); log(string(data), err) }},
		{"readlink", func(n string) { log(s.readlink(n)) }},
		{"mkdir", func(n string) { log(s.mkdir(n, 0o750)) }},
		{"mkdirall", func(n string) { log(s.mkdirAll(n, 0o750) == nil) }},
		{"chmod", func(n string) { log(s.chmod(n, 0o700|fs.ModeSticky)) }},
		{"chown", func(n string) { log(s.chown(n, -1, -1), s.lchown(n, -1, -1)) }},
		{"chtimes", func(n string) { log(s.chtimes(n, time.Time{}, time.Unix(1e9, 0))) }},
		{"truncate", func(n string) { log(s.truncate(n, 3), s.truncate(n, -1) == nil) }},
		{"symlink", func(n string) { log(s.symlink("file", n)) }},
		{"link from", func(n string) { log(s.link(n, "new")) }},
		{"link to", func(n string) { log(s.link("dir/inner", n)) }},
		{"rename from", func(n string) { log(s.rename(n, "new")) }},
		{"rename a file to", func(n string) { log(s.rename("dir/inner", n) == nil) }},
		{"rename a directory to", func(n string) { log(s.rename("dir/sub", n)) }},
		{"remove", func(n string) { log(s.remove(n)) }},
		{"removeall", func(n string) {
			if n != "file/" { // package os drops the slash
				log(s.removeAll(n) == nil)
			}
		}},
	} {
		for _, name := range names {
			step = fmt.Sprintf("%s %.20q", op.name, name)
			check(errors.Join(s.mkdirAll("dir/sub", 0o755), s.writeFile("file", []byte("contents"), 0o644),
				s.writeFile("dir/inner", []byte("inner"), 0o600), s.symlink("file", "link"), s.symlink("dir/sub", "deep"),
				s.symlink("nowhere", "dangling"), s.symlink("loop", "loop")))
			op.do(name)
			log(s.stat(name))
			log(s.lstat(name))
			entries := must(s.readDir("."))
			log(entries)
			for _, entry := range entries {
				check(s.removeAll(entry.Name()))
			}
		}
	}
	return lines
}

func useFile(f file, log func(...any)) {
	for range 2 { // the second time, it is closed
		if info, err := f.Stat(); err != nil || !info.IsDir() {
			buffer := make([]byte, 32)
			log(f.Read(buffer[:3]))
			log(f.WriteString("abc"))
			log(errorOf(f.WriteAt([]byte("far"), 20)) == nil)
			log(f.Seek(-2, io.SeekEnd))
			log(f.Seek(-99, io.SeekCurrent))
			log(f.Write([]byte("tail")))
			log(f.Read(buffer))
			log(f.Truncate(22))
			log(f.ReadAt(buffer, 1))
			log(string(buffer), errorOf(f.ReadAt(buffer, -1)) == nil)
		} else {
			log(errorOf(f.Read(make([]byte, 1))), len(must(f.ReadDir(-1))), errorOf(f.ReadDir(1)))
		}
		log(f.Name(), f.Chmod(0o750), f.Chown(-1, -1), f.Sync())
		log(f.Stat())
		log(f.Close())
	}
}
