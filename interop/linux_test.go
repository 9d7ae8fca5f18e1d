//go:build interop

package interop

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
	"time"
)

func TestLinuxWorkout(t *testing.T) {
	sent := map[int][]procedure{
		// Linux never sends ROOT (3) or WRITECACHE (7).
		2: slices.Concat(procedures(nfsProgram, 2, 0, 1, 2, 4, 5, 6, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17), procedures(mountProgram, 1, 1)),
		// Whether it sends READDIR (16) and COMMIT (21) is up to its heuristics.
		3: slices.Concat(procedures(nfsProgram, 3, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 17, 18, 19, 20), procedures(mountProgram, 3, 1)),
	}
	for _, version := range []int{2, 3} {
		for _, transport := range transports {
			t.Run(fmt.Sprintf("v%d/%s", version, transport), func(t *testing.T) {
				dir, options := tempDir(t), fmt.Sprintf("vers=%d,%s", version, transport)
				serveWritable(t, dir)
				traffic := record(t, guestTraffic)
				output := guest(t, fmt.Sprintf("SHARE=%s:%s MOUNTS=%s\n%s", host, dir, options, readFile(t, "../lab/workout.guest")))
				wantLines(t, output, "ok "+options)
				wantWellFormed(t, traffic.finish(t), slices.Concat(sent[version], procedures(portmapProgram, 2, 3)))
			})
		}
	}
}

func TestLinuxBootsFromNFSRoot(t *testing.T) {
	// sha256sum is linked dynamically, so its libraries are mapped over NFS too.
	const job = `set -e
busybox mkdir /proc
busybox mount -t proc proc /proc
busybox grep ' / nfs ' /proc/mounts | busybox tr ', ' '\n\n'
/usr/bin/sha256sum /data >/sum
`
	for _, transport := range transports {
		t.Run(transport, func(t *testing.T) {
			root, data := tempDir(t), noise(transport, 300_000)
			run(t, "cp", "--dereference", "--parents", "/bin/busybox", "/usr/bin/sha256sum",
				"/lib64/ld-linux-x86-64.so.2", "/lib/x86_64-linux-gnu/libc.so.6", root)
			must(t, os.Symlink("busybox", root+"/bin/sh"))
			writeFile(t, root+"/data", data)
			writeFile(t, root+"/job", []byte(job))
			serveWritable(t, root)

			output := run(t, "../lab/nfsroot", fmt.Sprintf("%s:%s,vers=2,%s", host, root, transport))
			wantLines(t, output, host+":"+root, "vers=2", "proto="+transport)
			wantFile(t, root+"/sum", fmt.Appendf(nil, "%x  /data\n", sha256.Sum256(data)))
		})
	}
}

func TestLinuxCopyRidesThroughKill(t *testing.T) {
	// Synchronous blocks keep the reads from finishing long before the writes.
	const script = `cd /mnt/deep/down
dd if=source of=copy bs=256k oflag=sync status=none
cd /
umount /mnt
`
	const size = 8 << 20
	for _, transport := range transports {
		t.Run(transport, func(t *testing.T) {
			dir, data := tempDir(t), noise(transport, size)
			writeFile(t, dir+"/deep/down/source", data)
			copied := func() int64 {
				info, err := os.Stat(dir + "/deep/down/copy")
				if err != nil {
					return 0
				}
				return info.Size()
			}
			s := serveWritable(t, dir)
			client := startGuest(t, 2, mountScript(dir, "vers=2,hard,"+transport)+script)

			client.await("an eighth of the copy", func() bool { return copied() > size/8 })
			s.kill()
			if copied() == size {
				t.Fatal("the copy ended before the server did")
			}
			time.Sleep(time.Second) // long enough for the client to find nobody there
			s.start(t)

			client.wait()
			wantFile(t, dir+"/deep/down/copy", data)
		})
	}
}

func TestPrintedMountCommandWorks(t *testing.T) {
	for name, flags := range map[string][]string{
		"defaults":      nil,
		"no portmapper": {"--portmap", "off", "--port", "20490"},
	} {
		t.Run(name, func(t *testing.T) {
			dir := filepath.Join(tempDir(t), "the board's files")
			writeFile(t, dir+"/greeting", []byte("hello\n"))
			s := serve(t, append([]string{dir, "--allow", "192.0.2.2"}, flags...)...)
			s.awaitOutput("vers=2")
			var script string
			for _, line := range mountLine.FindAllStringSubmatch(s.stdout.String(), -1) {
				script += line[1] + "\ncat /mnt/greeting\ntouch /mnt/new || true\ngrep -o ',vers=.' /proc/mounts\numount /mnt\n"
			}
			wantLines(t, guest(t, script), "hello", "touch: cannot touch '/mnt/new': Read-only file system", ",vers=2", ",vers=3")
		})
	}
}

func TestLinuxIsRefusedUnlessAllowed(t *testing.T) {
	dir := tempDir(t)
	s := serve(t, dir, "--allow", "192.0.2.3")
	output := guest(t, s.mountCommand()+" 2>&1 | grep -o 'access denied' || true")
	wantLines(t, output, "access denied")
	s.awaitOutput("--allow 192.0.2.2")
}

func TestLinuxUsesServerOfOrdinaryUser(t *testing.T) {
	const script = `
mkdir -p /mnt/a/b
cd /mnt/a/b
exec 3>file
echo before >&3
sync file
echo written
until [[ -e /mnt/restarted ]]; do sleep 0.1; done
echo after >&3
exec 3>&-
ln file link
chmod 400 link
ls
`
	dir := tempDirOf(t, ordinaryUser)
	s := serveAs(t, ordinaryUser, dir, "--rw", "--allow", labNetwork)
	client := startGuest(t, 2, s.mountCommand()+" -o noac"+script)

	// The handles that the client holds outlive the server and a move on the host.
	client.awaitOutput("written")
	s.kill()
	must(t, os.Rename(dir+"/a/b", dir+"/moved"))
	writeFile(t, dir+"/restarted", nil)
	s.start(t)

	wantLines(t, client.wait(), "file link")
	wantFile(t, dir+"/moved/link", []byte("before\nafter\n"))
	var stat syscall.Stat_t
	must(t, syscall.Stat(dir+"/moved/file", &stat))
	if stat.Uid != ordinaryUser || stat.Mode != syscall.S_IFREG|0o400 {
		t.Errorf("the file has owner %d and mode %#o, want %d and 0100400", stat.Uid, stat.Mode, ordinaryUser)
	}
}
