//go:build interop

package interop

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/client"
	"github.com/spritely-nfs/spritely/vfs"
)

// seedScript makes, in the current directory of the server, what the client reads.
const seedScript = `seq 200000 >numbers
printf end | dd of=huge bs=1 seek=5G status=none
`

// checkScript defines a function that checks a workout's directory on the server's
// own disk, given the SHA-256 of "big" and the size of "sparse".
const checkScript = `check() (
  set -eE
  trap 'echo "FAILED in $1: $BASH_COMMAND"' ERR
  cd "$1"
  [[ $(echo *) == 'big fifo file hard many null soft sparse z' ]]
  [[ $(sha256sum <big) == "$2  -" ]]
  [[ $(stat -c %s sparse) == $3 && $(tail -c 3 sparse) == end && $(stat -c %b sparse) -lt 1000 ]]
  cmp -n 100000 sparse /dev/zero
  [[ $(stat -c '%a %u %g %h %X %Y' hard) == '640 12 34 2 999999999 1000000000' && $(<file) == one,two ]]
  [[ $(readlink soft) == file && $(stat -c %u:%g soft) == 56:78 ]]
  [[ -p fifo && -c null && $(stat -c %t:%T null) == 1:3 ]]
  [[ $(<z/b/f) == deep && $(stat -c %a z/b) == 750 && $(ls many | wc -l) == 700 ]]
  echo "ok $1"
)
`

// workout is one run of our client against a server that has run seedScript.
type workout struct {
	protocol  client.Protocol
	transport string
}

func (w workout) String() string { return string(w.protocol) + "-" + w.transport }

func (w workout) big() []byte { return noise(w.String(), 5<<20+3) }

func (w workout) sparseSize() int64 {
	if w.protocol == client.NFS2 {
		return 1<<31 - 2
	}
	return 5 << 30
}

// check is the line that calls checkScript's function.
func (w workout) check() string {
	return fmt.Sprintf("check %s %x %d\n", w, sha256.Sum256(w.big()), w.sparseSize())
}

func workouts(protocols ...client.Protocol) (all []workout) {
	for _, protocol := range protocols {
		for _, transport := range transports {
			all = append(all, workout{protocol, transport})
		}
	}
	return all
}

func dial(t *testing.T, url string, options client.Options) *client.Client {
	t.Helper()
	c, err := client.Dial(t.Context(), url, options)
	must(t, err)
	t.Cleanup(func() { _ = c.Close() })
	return c
}

func wantError(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("got %v, want %v", err, want)
	}
}

func (w workout) run(t *testing.T, url string) {
	t.Helper()
	// Each part has a client of its own, so that none reads what another has cached.
	options := client.Options{Protocol: w.protocol, Transport: w.transport}
	top := dial(t, url, options)
	w.readSeed(t, top)
	must(t, top.Mkdir(w.String(), 0o755))

	writer := dial(t, url+"/"+w.String(), options)
	w.writeFiles(t, writer)
	changeNames(t, writer)
	must(t, writer.Close())
	w.readBack(t, dial(t, url+"/"+w.String(), options))
}

func (w workout) readSeed(t *testing.T, c *client.Client) {
	t.Helper()
	numbers, err := c.ReadFile("numbers")
	must(t, err)
	if string(numbers) != run(t, "seq", "200000") {
		t.Errorf("numbers has %d wrong bytes", len(numbers))
	}
	if usage, err := c.Usage("."); err != nil || usage.TotalBytes == 0 || usage.FreeBytes > usage.TotalBytes {
		t.Errorf("usage is %+v, %v", usage, err)
	}

	huge, err := c.Open("huge")
	if w.protocol == client.NFS2 && errors.Is(err, vfs.ErrTooLarge) {
		return // a server that wraps the size puts the error off until the end is read
	}
	must(t, err)
	defer huge.Close()
	info, err := huge.Stat()
	must(t, err)
	end := make([]byte, 3)
	_, err = huge.ReadAt(end, info.Size()-3)
	if w.protocol == client.NFS2 {
		wantError(t, err, vfs.ErrTooLarge)
	} else if string(end) != "end" || info.Size() != 5<<30+3 {
		t.Errorf("huge has %d bytes and ends in %q (%v)", info.Size(), end, err)
	}
}

func (w workout) writeFiles(t *testing.T, c *client.Client) {
	t.Helper()
	must(t, c.WriteFile("big", noise("longer", 6<<20), 0o644))
	must(t, c.WriteFile("big", w.big(), 0o644))

	sparse, err := c.Create("sparse")
	must(t, err)
	_, err = sparse.WriteAt([]byte("end"), w.sparseSize()-3)
	must(t, err)
	must(t, sparse.Sync())
	must(t, sparse.Close())

	must(t, c.WriteFile("file", []byte("one, and more"), 0o600))
	must(t, c.Truncate("file", 4))
	file, err := c.OpenFile("file", os.O_WRONLY|os.O_APPEND, 0)
	must(t, err)
	_, err = file.WriteString("two")
	must(t, err)
	must(t, file.Close())
	must(t, c.Chown("file", 12, 34))
	must(t, c.Chmod("file", 0o640))

	must(t, c.Mkdir("many", 0o755))
	for i := range manyNames {
		must(t, c.WriteFile("many/"+nameOfMany(i), nil, 0o644))
	}
}

func changeNames(t *testing.T, c *client.Client) {
	t.Helper()
	must(t, c.Link("file", "hard"))
	must(t, c.Symlink("file", "soft"))
	must(t, c.Lchown("soft", 56, 78))
	must(t, c.Mknod("fifo", fs.ModeNamedPipe|0o644, vfs.Device{}))
	must(t, c.Mknod("null", fs.ModeDevice|fs.ModeCharDevice|0o666, vfs.Device{Major: 1, Minor: 3}))
	for _, dir := range []string{"a/b", "gone/b"} {
		must(t, c.MkdirAll(dir, 0o750))
		must(t, c.WriteFile(dir+"/f", []byte("deep"), 0o644))
	}
	must(t, c.Rename("a", "z"))
	wantError(t, c.Remove("gone"), vfs.ErrNotEmpty)
	must(t, c.RemoveAll("gone"))
	wantError(t, c.Mkdir("z", 0o755), fs.ErrExist)
	_, err := c.OpenFile("file", os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0o644)
	wantError(t, err, fs.ErrExist)
}

func (w workout) readBack(t *testing.T, c *client.Client) {
	t.Helper()
	for name, want := range map[string][]byte{"big": w.big(), "soft": []byte("one,two")} {
		if got, err := c.ReadFile(name); err != nil || !bytes.Equal(got, want) {
			t.Errorf("%s has %d bytes that are not the %d expected (%v)", name, len(got), len(want), err)
		}
	}
	if target, err := c.Readlink("soft"); target != "file" {
		t.Errorf("soft points to %q (%v)", target, err)
	}
	for name, want := range map[string]fs.FileMode{
		"hard": 0o640, "z": fs.ModeDir | 0o750, "fifo": fs.ModeNamedPipe | 0o644, "null": fs.ModeDevice | fs.ModeCharDevice | 0o666,
	} {
		info, err := c.Lstat(name)
		must(t, err)
		if info.Mode() != want {
			t.Errorf("%s has mode %v, want %v", name, info.Mode(), want)
		}
	}
	entries, err := c.ReadDir("many")
	must(t, err)
	var names []string
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	wantManyNames(t, names)
	_, err = c.Stat("gone")
	wantError(t, err, fs.ErrNotExist)
	must(t, c.Chtimes("file", time.Unix(999_999_999, 0), time.Unix(1_000_000_000, 0))) // last, as reading moves atime
}

func TestClientAgainstLinuxServer(t *testing.T) {
	const url = "nfs://192.0.2.3/srv"
	all := workouts(client.NFS2, client.NFS3)
	serving, _, _ := strings.Cut(string(readFile(t, "../lab/knfsd.guest")), "\nsleep ")
	script := "cd /srv\n" + seedScript + checkScript + serving + "\nuntil [[ -e finished ]]; do sleep 0.5; done\n"
	for _, w := range all {
		script += w.check()
	}
	linux := startGuest(t, 3, script)
	linux.awaitOutput("ready")

	for _, w := range all {
		t.Run(w.String(), func(t *testing.T) { w.run(t, url) })
	}
	_, err := client.Dial(t.Context(), "nfs://192.0.2.3/etc", client.Options{})
	if wantError(t, err, fs.ErrPermission); !strings.Contains(fmt.Sprint(err), "exports /srv") {
		t.Errorf("the refusal does not list the exports: %v", err)
	}
	c := dial(t, url, client.Options{})
	if c.Protocol() != client.NFS3 {
		t.Errorf("chose %s", c.Protocol())
	}
	must(t, c.Mkdir("finished", 0o755))
	output := linux.wait()
	for _, w := range all {
		wantLines(t, output, "ok "+w.String())
	}
}

// workOutLocally runs workouts against a server of dir on this side.
func workOutLocally(t *testing.T, dir string, all []workout) {
	t.Helper()
	for _, w := range all {
		t.Run(w.String(), func(t *testing.T) {
			w.run(t, "nfs://"+host+dir)
			wantLines(t, run(t, "bash", "-c", checkScript+"cd "+dir+"\n"+w.check()), "ok "+w.String())
		})
	}
}

func seededDir(t *testing.T) string {
	t.Helper()
	dir := tempDir(t)
	run(t, "bash", "-ec", "cd "+dir+"\n"+seedScript)
	return dir
}

func TestClientAgainstGanesha(t *testing.T) {
	dir := seededDir(t)
	startRPCBind(t)
	start(t, exec.Command("../lab/ganesha", dir)).await("listing its export", func() bool {
		listed, _ := exec.Command("timeout", "5", "showmount", "-e", host).Output()
		return bytes.Contains(listed, []byte(dir))
	})
	workOutLocally(t, dir, workouts(client.NFS3))

	_, err := client.Dial(t.Context(), "nfs://"+host+dir, client.Options{Protocol: client.NFS2})
	if !strings.Contains(fmt.Sprint(err), "only nfs3") {
		t.Errorf("asking for version 2: %v", err)
	}
}

func TestClientTrafficIsWellFormed(t *testing.T) {
	dir := seededDir(t)
	serveWritable(t, dir)
	traffic := record(t, localTraffic)
	workOutLocally(t, dir, []workout{{client.NFS2, "udp"}, {client.NFS3, "tcp"}})
	wantWellFormed(t, traffic.finish(t), append(
		procedures(nfsProgram, 2, 1, 2, 4, 5, 6, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17),
		procedures(nfsProgram, 3, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 17, 18, 19, 21)...))
}
