//go:build interop

package interop

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func wantUnmounted(t *testing.T, m fuseMount) {
	t.Helper()
	if strings.Contains(string(readFile(t, "/proc/self/mounts")), m.dir+" ") {
		t.Errorf("%s is still mounted", m.dir)
	}
}

func wantFailure(t *testing.T, p *process, message string) {
	t.Helper()
	if err := p.result(); p.cmd.ProcessState.ExitCode() != 1 || !strings.Contains(p.stderr.String(), message) {
		t.Errorf("%s: got %v, want status 1 and %q", p.cmd, err, message)
	}
}

// bindOver puts a file in the place of another, in the lab's mount namespace only.
func bindOver(t *testing.T, file, place string) {
	t.Helper()
	must(t, unix.Mount(file, place, "", unix.MS_BIND, ""))
	t.Cleanup(func() { must(t, unix.Unmount(place, unix.MNT_DETACH)) })
}

// admitOrdinaryUser lets that user mount. Distributions let everyone open /dev/fuse,
// but containers may not. fusermount3 wants the user to have a name.
func admitOrdinaryUser(t *testing.T) {
	t.Helper()
	private := memoryDir(t, "1m")
	must(t, unix.Mknod(private+"/fuse", unix.S_IFCHR, int(unix.Mkdev(10, 229))))
	must(t, os.Chmod(private+"/fuse", 0o666))
	bindOver(t, private+"/fuse", "/dev/fuse")
	writeFile(t, private+"/passwd", fmt.Appendf(nil, "root:x:0:0::/:\nuser:x:%d:%[1]d::/:\n", ordinaryUser))
	bindOver(t, private+"/passwd", "/etc/passwd")
}

func TestMountAsOrdinaryUser(t *testing.T) {
	admitOrdinaryUser(t)
	e := serveMemory(t, "16m")
	for _, ending := range []string{"fusermount3", "signal", "busy"} {
		m := e.mountAs(t, ordinaryUser, os.Getenv("PATH"), "nqnfs")
		start(t, commandAs(ordinaryUser, "sh", "-c", "echo hello >"+m.dir+"/"+ending)).wait()
		if ending == "busy" {
			start(t, commandAs(ordinaryUser, "sh", "-c", "cd "+m.dir+" && echo inside && exec sleep 100")).awaitOutput("inside")
		}
		if ending == "fusermount3" {
			start(t, commandAs(ordinaryUser, "fusermount3", "-u", m.dir)).wait()
			m.wait()
		}
		m.stop()
		wantUnmounted(t, m)
		wantFile(t, e.dir+"/"+ending, []byte("hello\n"))
	}
}

func TestMountAsRootWithoutFusermount(t *testing.T) {
	helper, err := exec.LookPath("fusermount3")
	must(t, err)
	bindOver(t, "/dev/null", helper)
	e := serveMemory(t, "16m")
	m := e.mountAs(t, 0, "/nowhere", "nqnfs")
	_, err = hold(t, m.dir+"/file", os.O_WRONLY|os.O_CREATE).WriteString("hello")
	must(t, err)
	m.stop()
	wantUnmounted(t, m)
	wantFile(t, e.dir+"/file", []byte("hello"))
}

func TestMountRefusesItsOwnExport(t *testing.T) {
	e := serveMemory(t, "16m")
	must(t, os.Mkdir(e.dir+"/sub", 0o755))
	for _, protocol := range allProtocols {
		for _, dir := range []string{e.dir, e.dir + "/sub"} {
			p := start(t, exec.Command(spritely, "mount", e.url(), dir, "--proto", protocol))
			p.await("refusing or mounting", func() bool { return p.ended() || p.stdout.String() != "" })
			p.end(syscall.SIGTERM)
			wantFailure(t, p, "outside the export")
		}
	}
}

func TestMountFlushesAtExit(t *testing.T) {
	eachProtocol(t, allProtocols, func(t *testing.T, e export, protocol string) {
		for _, ending := range []string{"umount", "interrupt", "hangup", "busy"} {
			m, data := e.mount(t, protocol), noise(ending, 300_000)
			writeFile(t, m.dir+"/"+ending, data)
			if (protocol == "nqnfs" || protocol == "snfs") && len(readFile(t, e.dir+"/"+ending)) != 0 {
				t.Fatal("the write was not delayed, so the test shows nothing")
			}
			switch ending {
			case "umount":
				run(t, "umount", m.dir)
			case "interrupt":
				m.end(syscall.SIGINT)
			case "hangup":
				m.end(syscall.SIGHUP)
			case "busy":
				f := hold(t, m.dir+"/busy", os.O_RDWR)
				_, err := f.Write(data[1000:2000])
				must(t, err)
				mapped, err := unix.Mmap(int(f.Fd()), 0, len(data), unix.PROT_WRITE, unix.MAP_SHARED)
				must(t, err)
				copy(data, data[1000:2000])
				copy(data[200_000:], "mapped")
				copy(mapped[200_000:], "mapped")
				m.end(syscall.SIGTERM)
				must(t, unix.Munmap(mapped))
			}
			m.wait()
			wantUnmounted(t, m)
			wantFile(t, e.dir+"/"+ending, data)
		}
	})
}

func TestMountKeepsEveryAcceptedWrite(t *testing.T) {
	eachProtocol(t, allProtocols, func(t *testing.T, e export, protocol string) {
		m := e.mount(t, protocol)
		f, accepted := hold(t, m.dir+"/file", os.O_WRONLY|os.O_CREATE), 0
		for ; ; accepted++ {
			if _, err := f.WriteString("x"); err != nil {
				break
			}
			if accepted == 100 {
				must(t, m.cmd.Process.Signal(syscall.SIGTERM))
			}
		}
		m.wait()
		wantFile(t, e.dir+"/file", []byte(strings.Repeat("x", accepted)))
	})
}

func wantRescued(t *testing.T, m fuseMount, data []byte) {
	t.Helper()
	found, err := filepath.Glob(m.home + "/.local/state/spritely/recovered/*/data")
	if err != nil || len(found) != 1 {
		t.Fatalf("rescued %q (%v), want one file", found, err)
	}
	wantFile(t, found[0], data)
}

func TestMountFailsIfDiskIsFull(t *testing.T) {
	for _, protocol := range coherentProtocols {
		t.Run(protocol, func(t *testing.T) {
			e, data := serveMemory(t, "64k"), noise("full", 5000)
			writeFile(t, e.dir+"/filler", make([]byte, 64<<10))
			m := e.mount(t, protocol)
			writeFile(t, m.dir+"/file", data)
			run(t, "umount", m.dir)
			wantFailure(t, m.process, "space")
			wantRescued(t, m, data)
		})
	}
}

// startBlocked runs a script until it is waiting for the mount.
func startBlocked(t *testing.T, script string) *process {
	t.Helper()
	p := start(t, exec.Command("sh", "-c", script))
	select {
	case <-p.done:
		t.Fatalf("%s did not wait for the server", p.cmd)
	case <-time.After(300 * time.Millisecond):
	}
	return p
}

func TestMountWithDeadServer(t *testing.T) {
	eachProtocol(t, allProtocols, func(t *testing.T, e export, protocol string) {
		m, data := e.mount(t, protocol, "--timeout", "1s"), noise("dead", 5000)
		input, feed, err := os.Pipe()
		must(t, err)
		defer func() { must(t, errors.Join(input.Close(), feed.Close())) }()
		cat := exec.Command("sh", "-c", "exec cat >"+m.dir+"/unsent")
		cat.Stdin = input
		writer := start(t, cat)
		_, err = feed.Write(data)
		must(t, err)
		writer.await("writing", func() bool {
			info, err := os.Stat(m.dir + "/unsent")
			return err == nil && info.Size() == int64(len(data))
		})
		e.kill()

		// The writer has to close its file as it dies.
		for _, p := range []*process{startBlocked(t, "exec mkdir "+m.dir+"/new"), writer} {
			if !p.end(syscall.SIGINT) {
				t.Fatalf("Ctrl-C did not end %.60s", p.cmd)
			}
		}
		blocked := startBlocked(t, "exec mkdir "+m.dir+"/another")
		if !m.end(syscall.SIGTERM) {
			t.Fatal("the mount did not give up")
		}
		wantFailure(t, m.process, "giving up")
		wantUnmounted(t, m)
		if blocked.result() == nil {
			t.Error("mkdir succeeded with no server")
		}
		if protocol == "nqnfs" || protocol == "snfs" {
			wantRescued(t, m, data)
		}
	})
}

func TestMountRidesThroughRestart(t *testing.T) {
	e, data := serveMemory(t, "64m"), noise("restart", 2<<20)
	var mounts []fuseMount
	var files []*os.File
	var waiting []*process
	for _, protocol := range allProtocols {
		m := e.mount(t, protocol, "--lease-term", "2s")
		f := hold(t, m.dir+"/"+protocol, os.O_RDWR|os.O_CREATE)
		_, err := f.Write(data[:len(data)/2])
		must(t, err)
		mounts, files = append(mounts, m), append(files, f)
	}
	for i, m := range mounts {
		waiting = append(waiting, start(t, exec.Command("sh", "-c", fmt.Sprintf("until [ -e %s/down ]; do sleep 0.05; done; mkdir %s/dir%d", e.home, m.dir, i))))
	}
	e.kill()
	writeFile(t, e.home+"/down", nil)
	time.Sleep(300 * time.Millisecond)
	e.start(t)
	for i, f := range files {
		_, err := f.Write(data[len(data)/2:])
		must(t, err)
		must(t, f.Sync())
		must(t, sees(f, data, false))
		wantFile(t, e.dir+"/"+allProtocols[i], data)
		waiting[i].wait()
		must(t, f.Close())
	}
	for _, m := range mounts {
		m.stop()
	}
}

func TestMountStopsThoughAContainerHasACopy(t *testing.T) {
	e := serveMemory(t, "16m")
	m := e.mount(t, "nqnfs")
	writeFile(t, m.dir+"/file", []byte("hello\n"))
	start(t, exec.Command("unshare", "--mount", "sh", "-c", "echo inside && exec sleep 1000")).awaitOutput("inside")
	m.stop()
	wantUnmounted(t, m)
	wantFile(t, e.dir+"/file", []byte("hello\n"))
}
