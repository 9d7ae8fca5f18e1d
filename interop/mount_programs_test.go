//go:build interop

package interop

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/hanwen/go-fuse/v2/posixtest"
	"golang.org/x/sys/unix"
)

// posixExceptions are the tests of posixtest that are not run. docs/mount.md lists them too.
var posixExceptions = map[string]string{
	"Fallocate":           "these protocols cannot reserve space",
	"FallocateKeepSize":   "these protocols cannot reserve space",
	"FcntlFlockLocksFile": "it wants a process's fcntl locks to conflict with each other, which POSIX forbids",
	"OpenSymlinkRace":     "an open fails with ESTALE if the name is replaced during both of the kernel's attempts",
	"RenameOpenDir":       "a removed directory is stale even if it is open",
	"Tmpfile":             "these protocols cannot create a file without a name",
	"XAttr":               "these protocols have no extended attributes",
	"XAttrLarge":          "these protocols have no extended attributes",
}

func TestMountPOSIX(t *testing.T) {
	eachProtocol(t, allProtocols, func(t *testing.T, e export, protocol string) {
		m := e.mount(t, protocol)
		for _, name := range slices.Sorted(maps.Keys(posixtest.All)) {
			if why := posixExceptions[name]; why != "" {
				t.Logf("%s is left out: %s", name, why)
				continue
			}
			t.Run(name, func(t *testing.T) {
				defer func() {
					if t.Skipped() {
						t.Error("it skipped itself, and is not a listed exception")
					}
				}()
				must(t, os.Mkdir(m.dir+"/"+name, 0o755))
				posixtest.All[name](t, m.dir+"/"+name)
			})
		}
	})
}

// exercise does one random thing to a file, and returns what it read.
func exercise(t *testing.T, f *os.File, random *rand.Rand) []byte {
	const largest, longest = 400_000, 70_000
	at, data := random.IntN(largest), noise(fmt.Sprint(random.Int()), 1+random.IntN(longest))
	switch op := random.IntN(12); op {
	case 0, 1, 2:
		_, err := f.WriteAt(data, int64(at))
		must(t, err)
	case 3:
		must(t, f.Truncate(int64(at)))
	case 4:
		must(t, f.Sync())
	case 5:
		direct := hold(t, f.Name(), os.O_WRONLY|random.IntN(2)*os.O_APPEND)
		_, err := direct.Write(data[:len(data)/10])
		must(t, errors.Join(err, direct.Close()))
	case 6, 7, 8:
		info, err := f.Stat()
		must(t, err)
		if info.Size() == 0 {
			return nil
		}
		mapped, err := unix.Mmap(int(f.Fd()), 0, int(info.Size()), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
		must(t, err)
		defer func() { must(t, unix.Munmap(mapped)) }()
		if op == 6 {
			copy(mapped[at%len(mapped):], data)
		}
		return bytes.Clone(mapped)
	default:
		n, err := unix.Pread(int(f.Fd()), data, int64(at))
		must(t, err)
		return data[:n]
	}
	return nil
}

func TestMountExerciser(t *testing.T) {
	eachProtocol(t, allProtocols, func(t *testing.T, e export, protocol string) {
		m, local := e.mount(t, protocol, "--cache-size", "1M"), memoryDir(t, "16m")
		ours, model := hold(t, m.dir+"/file", os.O_RDWR|os.O_CREATE), hold(t, local+"/file", os.O_RDWR|os.O_CREATE)
		for step := range uint64(1500) {
			if !bytes.Equal(exercise(t, ours, rand.New(rand.NewPCG(1, step))), exercise(t, model, rand.New(rand.NewPCG(1, step)))) {
				t.Fatalf("step %d read something else than from a local file", step)
			}
		}
		must(t, ours.Close())
		m.stop()
		wantFile(t, e.dir+"/file", readFile(t, local+"/file"))
	})
}

func TestMountsShareGit(t *testing.T) {
	const identity = "export GIT_CONFIG_GLOBAL=/dev/null GIT_{AUTHOR,COMMITTER}_{NAME=test,EMAIL=test@example.org}\n"
	origin := memoryDir(t, "16m")
	run(t, "cp", "-r", "../xdr", "../sunrpc", origin)
	shellIn(t, origin, identity+"git init -q; git add .; git commit -qm first")
	eachPairing(t, func(t *testing.T, a, b string) {
		shellIn(t, a, identity+"git clone -q --no-local "+origin+" work")
		head := shellIn(t, b+"/work", identity+"echo more >added; git rm -rq xdr; git add .; git commit -qm second; git rev-parse HEAD")
		if got := shellIn(t, a+"/work", identity+"git fsck --full --strict; git status --porcelain; git rev-parse HEAD"); got != head {
			t.Errorf("the first mount says %q, want only %q", got, head)
		}
	})
}

func TestMountPrograms(t *testing.T) {
	source := memoryDir(t, "16m")
	run(t, "cp", "-r", "../sunrpc", "../lab", source)
	shellIn(t, source, "ln -s lab/net soft; ln lab/net hard; tar cf all.tar sunrpc lab soft hard")
	scripts := map[string]string{
		"tar": "tar xf " + source + "/all.tar; tar df " + source + "/all.tar; tar cf again.tar lab; tar df again.tar -C " + source,
		"build": `echo 'int answer(void); int main(void) { return answer(); }' >main.c
for n in 41 42; do
  echo "int answer(void) { return $n; }" >answer.c
  gcc -c main.c answer.c; gcc -o program main.o answer.o
  status=0; ./program || status=$?; test $status = $n
done`,
		"exclusive": "set -C; echo 1 >file; if echo 2 >file; then exit 1; fi; test $(cat file) = 1",
		"links": `echo 1 >file; ln file hard; ln -s file soft; echo 2 >>hard
test $(stat -c %h file) = 2; test file -ef hard; test $(readlink soft) = file; test "$(xargs <soft)" = "1 2"
rm file; test $(stat -c %h hard) = 1; test ! -e soft`,
		"replace": `echo old >file; exec 3<file; echo new >next; mv next file
test $(cat file) = new; test "$(ls -A)" = file; test $(cat <&3) = old`,
		"unlink": `mkdir sub; echo old >sub/file; exec 3<sub/file 4>>sub/file; rm sub/file
test -z "$(ls -A sub)"; rm -r sub || true; echo more >&4; test "$(xargs <&3)" = "old more"`,
		"locks": "exec 3>file; flock 3; if flock -n file true; then exit 1; fi; exec 3>&-; flock -w 5 file true",
		"df":    "test $(df -B1M --output=size . | tail -1) = 256; test $(df --output=fstype . | tail -1) = fuse.spritely",
	}
	eachProtocol(t, allProtocols, func(t *testing.T, e export, protocol string) {
		m := e.mount(t, protocol)
		for name, script := range scripts {
			t.Run(name, func(t *testing.T) { shellIn(t, m.dir, "mkdir "+name+"; cd "+name+"\n"+script) })
		}
		m.stop()
		shellIn(t, e.dir, `test -z "$(find . -name '.nfs*')"; tar df `+source+"/all.tar -C tar")
	})
}

// An open that races with the file's replacement may fail, but one that succeeds stays good.
func TestMountOpenRacesWithRename(t *testing.T) {
	eachProtocol(t, allProtocols, func(t *testing.T, e export, protocol string) {
		dir := e.mount(t, protocol).dir
		writeFile(t, dir+"/file", []byte("whole"))
		var finished atomic.Bool
		opened := 0
		together(t, func(side int, dir string) (err error) {
			defer finished.Store(true)
			for round := 0; side == 0 && round < 300 && err == nil; round++ {
				err = errors.Join(os.WriteFile(dir+"/next", []byte("whole"), 0o644), os.Rename(dir+"/next", dir+"/file"))
			}
			for side == 1 && !finished.Load() && err == nil {
				var f *os.File
				if f, err = os.Open(dir + "/file"); err == nil {
					opened++
					err = errors.Join(sees(f, []byte("whole"), false), f.Close())
				} else if errors.Is(err, unix.ESTALE) {
					err = nil
				}
			}
			return err
		}, dir, dir)
		if opened == 0 {
			t.Error("no open succeeded")
		}
	})
}
