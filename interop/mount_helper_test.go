//go:build interop

package interop

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

var helperNames = []string{"mount.spritely", "mount.fuse.spritely", "umount.fuse.spritely"}

// installHelpers puts the package's links in /sbin, in the lab's mount namespace only.
func installHelpers(t *testing.T) {
	t.Helper()
	links := memoryDir(t, "1m")
	must(t, os.Chmod(links, 0o755))
	for _, name := range helperNames {
		must(t, os.Symlink(spritely, links+"/"+name))
	}
	must(t, unix.Mount("overlay", "/sbin", "overlay", unix.MS_RDONLY, "lowerdir="+links+":/sbin"))
	t.Cleanup(func() { must(t, unix.Unmount("/sbin", unix.MNT_DETACH)) })
}

// mountPoint returns a directory for a mount in the background, which ends with the test.
// That mount's home is returned too, and it finds no system log.
func mountPoint(t *testing.T, user uint32) (dir, home string) {
	t.Helper()
	if _, err := os.Stat("/dev/log"); err == nil {
		bindOver(t, "/dev/null", "/dev/log")
	}
	dir, home = tempDirOf(t, user), tempDirOf(t, user)
	t.Setenv("HOME", home)
	t.Setenv("XDG_STATE_HOME", home)
	t.Cleanup(func() { _ = unix.Unmount(dir, unix.MNT_DETACH) }) // the test may have unmounted it
	return dir, home
}

// mountsOn returns the lines of the kernel's table for dir.
func mountsOn(t *testing.T, dir string) (lines []string) {
	t.Helper()
	for line := range strings.Lines(string(readFile(t, "/proc/self/mounts"))) {
		if strings.Fields(line)[1] == dir {
			lines = append(lines, line)
		}
	}
	return lines
}

func wantStatus(t *testing.T, status int, message, name string, args ...string) {
	t.Helper()
	p := start(t, exec.Command(name, args...))
	if err := p.result(); p.cmd.ProcessState.ExitCode() != status || !strings.Contains(p.stderr.String(), message) {
		t.Errorf("%s: got %v, want status %d and %q", p.cmd, err, status, message)
	}
}

func TestMountInBackground(t *testing.T) {
	e := serveMemory(t, "16m")
	dir, home := mountPoint(t, 0)
	writeFile(t, e.dir+"/file", []byte("hello"))
	wantStatus(t, 1, "/absent", spritely, "mount", "--background", e.url()+"/absent", dir)
	wantStatus(t, 2, `"unheard"`, spritely, "mount", "--background", "-o", "unheard", e.url(), dir)

	// Waiting fails if the second process keeps the first one's output open.
	cmd := exec.Command(spritely, "mount", "--background", e.url(), strings.TrimPrefix(dir, os.TempDir()+"/"))
	cmd.Dir = os.TempDir()
	p := start(t, cmd)
	wantLines(t, p.wait()+p.stderr.String(), "Mounted "+e.url()+" on "+dir+" (nqnfs)", "Its log goes to "+home+"/spritely/mount.log")
	wantFile(t, dir+"/file", []byte("hello"))
	if log := string(readFile(t, home+"/spritely/mount.log")); !strings.Contains(log, "msg=mounted") {
		t.Errorf("the log has %q", log)
	}
}

func TestMountInBackgroundUsesSystemLog(t *testing.T) {
	e := serveMemory(t, "16m")
	dir, _ := mountPoint(t, 0)
	const address = "/run/syslog" // the lab's /run is private
	system, err := net.ListenPacket("unixgram", address)
	must(t, err)
	defer func() { must(t, errors.Join(system.Close(), os.Remove(address))) }()
	run(t, spritely, "mount", "--background", e.url(), dir)
	must(t, system.SetDeadline(time.Now().Add(patience)))
	line := make([]byte, 1000)
	n, _, err := system.ReadFrom(line)
	if got := string(line[:n]); err != nil || !strings.HasPrefix(got, "<30>") || !strings.Contains(got, "msg=mounted mount="+dir) {
		t.Errorf("the system log got %q (%v)", got, err)
	}
}

func TestMountInBackgroundCanBeInterrupted(t *testing.T) {
	dir, _ := mountPoint(t, 0)
	silent, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer silent.Close()
	must(t, silent.(*net.TCPListener).SetDeadline(time.Now().Add(patience)))
	p := start(t, exec.Command(spritely, "mount", "--background", "-o", "tcp", "nfs://"+silent.Addr().String()+"/", dir))
	conn, err := silent.Accept()
	must(t, err)
	defer conn.Close()
	p.end(syscall.SIGINT)
	wantFailure(t, p, "interrupted")
}

func TestMountThroughHelper(t *testing.T) {
	installHelpers(t)
	e := serveMemory(t, "16m")
	dir, _ := mountPoint(t, 0)
	wantStatus(t, 32, "/absent", "mount", "-t", "spritely", e.url()+"/absent", dir)
	wantStatus(t, 1, `"unheard"`, "mount", "-t", "spritely", "-o", "unheard", e.url(), dir)
	for _, c := range []struct{ kind, source, options, shown string }{
		{"spritely", e.url(), "defaults", "rw,relatime,"},
		{"spritely", host + ":" + e.dir, "ro,nosuid,nodev,noexec,vers=3,udp,port=2049,unheard", "ro,nosuid,nodev,noexec,"},
		{"fuse.spritely", host + ":" + e.dir, "sync,nodev", "rw,sync,nodev,"},
	} {
		if output := run(t, "mount", "-s", "-t", c.kind, "-o", c.options, c.source, dir); output != "" {
			t.Errorf("mount printed %q", output)
		}
		if got, want := mountsOn(t, dir), c.source+" "+dir+" fuse.spritely "+c.shown; len(got) != 1 || !strings.HasPrefix(got[0], want) {
			t.Errorf("the kernel has %q, want %q", got, want)
		}
		if strings.Contains(c.options, "sync") {
			_, err := hold(t, dir+"/file", os.O_WRONLY|os.O_CREATE).WriteString("hello")
			must(t, err)
			wantFile(t, e.dir+"/file", []byte("hello"))
			wantStatus(t, 32, "busy", "umount", dir)
			run(t, "umount", "--lazy", dir)
		} else {
			run(t, "umount", dir)
		}
	}
}

func TestMountFromFstab(t *testing.T) {
	installHelpers(t)
	e := serveMemory(t, "64m")
	dir, home := mountPoint(t, 0)
	for i, source := range []string{e.url(), host + ":" + e.dir} {
		writeFile(t, home+"/fstab", fmt.Appendf(nil, "%s %s spritely _netdev,nofail,x-systemd.mount-timeout=9,allow_other,write_delay=1h 0 0\n", source, dir))
		for range 2 {
			run(t, "mount", "-T", home+"/fstab", "-a")
		}
		if got := mountsOn(t, dir); len(got) != 1 {
			t.Fatalf("mounted as %q, want once", got)
		}
		name, data := fmt.Sprint("/", i), noise(source, 100_000)
		writeFile(t, dir+name, data)
		if len(readFile(t, e.dir+name)) != 0 {
			t.Fatal("the write was not delayed, so the test shows nothing")
		}
		if i == 1 { // the mount's process then outlives the unmount
			start(t, exec.Command("unshare", "--mount", "sh", "-c", "echo inside && exec sleep 1000")).awaitOutput("inside")
		}
		must(t, e.cmd.Process.Signal(syscall.SIGSTOP))
		umount := startBlocked(t, "exec umount -c "+dir) // as systemd runs it
		must(t, e.cmd.Process.Signal(syscall.SIGCONT))
		umount.wait()
		wantFile(t, e.dir+name, data)
	}
}

func TestMountFromFstabAsOrdinaryUser(t *testing.T) {
	installHelpers(t)
	admitOrdinaryUser(t)
	e := serveMemory(t, "16m")
	dir, home := mountPoint(t, ordinaryUser)
	writeFile(t, home+"/fstab", fmt.Appendf(nil, "%s %s spritely noauto,user 0 0\n", e.url(), dir))
	bindOver(t, home+"/fstab", "/etc/fstab") // only root may name another
	start(t, commandAs(ordinaryUser, "sh", "-ec", `mount "$0"; echo hello >"$0"/file; umount "$0"`, dir)).wait()
	wantFile(t, e.dir+"/file", []byte("hello\n"))
}

func TestMountHelperReportsLostWrites(t *testing.T) {
	installHelpers(t)
	e := serveMemory(t, "16m")
	dir, home := mountPoint(t, 0)
	run(t, "mount", "-t", "spritely", "-o", "timeout=1s,log_file="+home+"/log", e.url(), dir)
	writeFile(t, dir+"/file", []byte("hello"))
	e.kill()
	wantStatus(t, 32, home+"/spritely/recovered", "umount", "-c", dir)
	if log := string(readFile(t, home+"/log")); !strings.Contains(log, "giving up") || len(mountsOn(t, dir)) != 0 {
		t.Errorf("the mounts are %q, and the log has %q", mountsOn(t, dir), log)
	}
}
