//go:build interop

package interop

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime/debug"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"
)

// drain repeats a transfer into a file until it moves nothing, and returns what arrived.
func drain(t *testing.T, transfer func(to, most int) (int, error)) []byte {
	t.Helper()
	fd, err := unix.MemfdCreate("drain", unix.MFD_CLOEXEC)
	must(t, err)
	to := os.NewFile(uintptr(fd), "drain")
	defer to.Close()
	for n := 1; n > 0; must(t, err) {
		n, err = transfer(fd, 1<<20)
	}
	data, err := io.ReadAll(io.NewSectionReader(to, 0, 1<<30))
	must(t, err)
	return data
}

// waysToRead read a whole file with no stat, which would refresh the kernel's size.
// spare is a name on the same mount.
var waysToRead = map[string]func(t *testing.T, fd, size int, spare string) []byte{
	"read": func(t *testing.T, fd, size int, _ string) []byte {
		data := make([]byte, size+100)
		n, err := unix.Read(fd, data)
		must(t, err)
		return data[:n]
	},
	"seek": func(t *testing.T, fd, _ int, _ string) []byte {
		end, err := unix.Seek(fd, 0, io.SeekEnd)
		must(t, err)
		data := make([]byte, end)
		_, err = unix.Pread(fd, data, 0)
		must(t, err)
		return data
	},
	"sendfile": func(t *testing.T, fd, _ int, _ string) []byte {
		return drain(t, func(to, most int) (int, error) { return unix.Sendfile(to, fd, nil, most) })
	},
	"splice": func(t *testing.T, fd, _ int, _ string) []byte {
		var pipe [2]int
		must(t, unix.Pipe2(pipe[:], unix.O_CLOEXEC))
		defer func() { must(t, errors.Join(unix.Close(pipe[0]), unix.Close(pipe[1]))) }()
		return drain(t, func(to, most int) (int, error) {
			n, err := unix.Splice(fd, nil, pipe[1], nil, most, 0)
			if n > 0 {
				n, err = unix.Splice(pipe[0], nil, to, nil, int(n), 0)
			}
			return int(n), err
		})
	},
	"copy_file_range": func(t *testing.T, fd, _ int, spare string) []byte {
		to := hold(t, spare, os.O_WRONLY|os.O_CREATE|os.O_TRUNC)
		var err error
		for n := 1; n > 0; must(t, err) {
			n, err = unix.CopyFileRange(fd, nil, int(to.Fd()), nil, 1<<20, 0)
		}
		must(t, to.Close())
		return readFile(t, spare)
	},
	"mmap": func(t *testing.T, fd, size int, _ string) []byte {
		mapped, err := unix.Mmap(fd, 0, size, unix.PROT_READ, unix.MAP_SHARED)
		must(t, err)
		defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
		defer func() {
			if must(t, unix.Munmap(mapped)); recover() != nil {
				t.Error("the mapping ends too soon")
			}
		}()
		return bytes.Clone(mapped)
	},
}

// Each file is first cached, then changes hands, and ends up write-shared.
func TestMountsReadFreshAfterOpen(t *testing.T) {
	eachProtocol(t, allProtocols, func(t *testing.T, e export, protocol string) {
		histories := [][]int{{5000, 300_000, 300_001, 9000, 9000, 70_000}, {300_000, 5000, 1, 2}, {5000, 5000, 5001}}
		// The directory never changes, so the kernel keeps the names, and no lookup tells it the sizes.
		writeFile(t, e.dir+"/copy", nil)
		for way := range waysToRead {
			for i := range histories {
				writeFile(t, fmt.Sprint(e.dir, "/", way, i), nil)
			}
		}
		a, b := e.mount(t, protocol).dir, e.mount(t, protocol).dir
		for way, read := range waysToRead {
			for i, sizes := range histories {
				name := fmt.Sprint("/", way, i)
				for round, size := range sizes {
					want := noise(fmt.Sprint(name, round), size)
					writeFile(t, a+name, want)
					f := hold(t, b+name, []int{os.O_RDONLY, os.O_RDONLY, os.O_RDWR}[i])
					if got := read(t, int(f.Fd()), size, b+"/copy"); !bytes.Equal(got, want) {
						t.Errorf("%s, round %d: %d bytes that are not the %d written", name, round, len(got), size)
					}
					must(t, f.Close())
				}
			}
		}
	})
}

func TestMountsRunFreshPrograms(t *testing.T) {
	eachProtocol(t, allProtocols, func(t *testing.T, e export, protocol string) {
		a, b := e.mount(t, protocol).dir, e.mount(t, protocol).dir
		for round := range 6 {
			program := []string{"/bin/true", "/bin/false", "/bin/sh"}[round%3]
			must(t, os.WriteFile(a+"/program", readFile(t, program), 0o755))
			p := start(t, exec.Command(b+"/program", "-c", "exit 2"))
			if err := p.result(); p.cmd.ProcessState.ExitCode() != round%3 {
				t.Errorf("round %d: a copy of %s gave %v", round, program, err)
			}
		}
	})
}

// The writer counts in the file's first bytes, and makes it that much longer.
func TestMountsFreshForThreads(t *testing.T) {
	const rounds, step = 400, 100
	eachProtocol(t, coherentProtocols, func(t *testing.T, e export, protocol string) {
		a, b := e.mount(t, protocol).dir, e.mount(t, protocol).dir
		writeFile(t, e.dir+"/file", make([]byte, step))
		before := hold(t, b+"/file", os.O_RDONLY) // it reads through pages
		writer := hold(t, a+"/file", os.O_WRONLY)
		var written atomic.Uint64
		var finished atomic.Bool
		together(t, func(side int, dir string) (err error) {
			defer finished.Store(true)
			for n := uint64(1); side == 0 && n <= rounds && err == nil && !finished.Load(); n++ {
				_, counted := writer.WriteAt(binary.BigEndian.AppendUint64(nil, n), 0)
				_, grown := writer.WriteAt(make([]byte, step), int64(n*step))
				err = errors.Join(counted, grown)
				written.Store(n)
			}
			for data := make([]byte, (rounds+2)*step); side > 0 && !finished.Load() && err == nil; {
				f, least := before, written.Load()
				if side == 1 {
					if f, err = os.Open(dir + "/file"); err != nil {
						break
					}
				}
				var n int
				if n, err = unix.Pread(int(f.Fd()), data, 0); err == nil && (binary.BigEndian.Uint64(data) < least || uint64(n) < (least+1)*step) {
					err = fmt.Errorf("after write %d, reader %d got the count %d and %d bytes", least, side, binary.BigEndian.Uint64(data), n)
				}
				if f != before {
					err = errors.Join(err, f.Close())
				}
			}
			return err
		}, a, b, b, b, b, b)
	})
}

func TestMountsRenameIntoSharedDirectory(t *testing.T) {
	eachProtocol(t, coherentProtocols, func(t *testing.T, e export, protocol string) {
		a, b := e.mount(t, protocol).dir, e.mount(t, protocol).dir
		must(t, os.Mkdir(a+"/spool", 0o755))
		for round := range 50 {
			own := fmt.Sprint(a, "/own/", round, "/file")
			writeFile(t, own, nil)
			must(t, os.Rename(own, a+"/spool/new"))
			must(t, os.Remove(b+"/spool/new"))
			wantNames(t, a+"/spool")
		}
	})
}

func TestMountDirectIO(t *testing.T) {
	eachProtocol(t, allProtocols, func(t *testing.T, e export, protocol string) {
		m := e.mount(t, protocol)
		for _, way := range []string{"open", "fcntl"} {
			name, want := "/"+way, noise(way, 8192)
			direct := func(flags int) *os.File {
				if way == "open" {
					return hold(t, m.dir+name, flags|unix.O_DIRECT)
				}
				f := hold(t, m.dir+name, flags)
				_, err := unix.FcntlInt(f.Fd(), unix.F_SETFL, flags|unix.O_DIRECT)
				must(t, err)
				return f
			}
			writeFile(t, m.dir+name, want)
			f := direct(os.O_RDWR)
			must(t, sees(f, want, false))

			copy(want[4096:], "direct")
			_, err := f.WriteAt(want[4096:], 4096)
			must(t, err)
			wantFile(t, e.dir+name, want)
			_, err = direct(os.O_WRONLY | os.O_APPEND).WriteString("appended")
			must(t, err)
			want = append(want, "appended"...)
			wantFile(t, e.dir+name, want)
			if wantFile(t, m.dir+name, want); t.Failed() {
				return
			}

			// The server does not notice a store into a mapping on its host, so nothing is recalled.
			behind, err := unix.Mmap(int(hold(t, e.dir+name, os.O_RDWR).Fd()), 0, len(want), unix.PROT_WRITE, unix.MAP_SHARED)
			must(t, err)
			for _, text := range []string{"first", "second"} {
				copy(behind, text)
				must(t, sees(f, behind, false))
			}
			must(t, unix.Munmap(behind))
		}
	})
}

func TestMountSendsReplacementAtClose(t *testing.T) {
	eachProtocol(t, coherentProtocols, func(t *testing.T, e export, protocol string) {
		writeFile(t, e.dir+"/file", []byte("old\n"))
		m := e.mount(t, protocol)
		for _, text := range []string{"new", "newer"} {
			shellIn(t, m.dir, "echo "+text+" >file")
			wantFile(t, e.dir+"/file", []byte(text+"\n"))
		}
	})
}

func TestMountSyncOfTopDirectory(t *testing.T) {
	for _, protocol := range coherentProtocols {
		t.Run(protocol, func(t *testing.T) {
			e, data := serveMemory(t, "64k"), noise("sync", 5000)
			m := e.mount(t, protocol)
			writeFile(t, m.dir+"/sub/file", data)
			run(t, "sync", m.dir+"/sub")
			run(t, "sync", "--file-system", m.dir)
			if len(readFile(t, e.dir+"/sub/file")) != 0 {
				t.Fatal("the write was not delayed, so the test shows nothing")
			}
			run(t, "sync", m.dir)
			wantFile(t, e.dir+"/sub/file", data)

			writeFile(t, m.dir+"/sub/large", make([]byte, 100<<10))
			wantStatus(t, 1, "No space", "sync", m.dir)
		})
	}
}
