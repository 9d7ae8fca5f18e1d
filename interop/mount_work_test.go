//go:build interop

package interop

import (
	"crypto/sha256"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

// dayOfWork is run in an empty directory, and prints nothing that depends on where or when.
// An idle spell outlasts the leases and the write delay. A tick outlasts the step of a file
// system's clock, so that the order of two times is the same in every run.
const dayOfWork = `
export LC_ALL=C TZ=UTC HOME=/nowhere GIT_CONFIG_GLOBAL=/dev/null GIT_CONFIG_NOSYSTEM=1
export GIT_{AUTHOR,COMMITTER}_{NAME=test,EMAIL=test@example.org,DATE=2001-01-01T00:00:00Z}
unset MAKEFLAGS MAKELEVEL
umask 002
idle() { sleep 2.5; }
tick() { sleep 0.03; }
ann() { setpriv --reuid 5001 --regid 5001 --groups 5000 "$@"; tick; }
ben() { setpriv --reuid 5002 --regid 5002 --groups 5000 "$@"; tick; }
cyd() { setpriv --reuid 5003 --regid 5003 --clear-groups "$@"; }
repo() { setpriv --reuid 5001 --regid 5001 --groups 5000 git "$@"; tick; }
build() { $1 make; ./program; ls -t Makefile *.[cho] program; }

install -d -m 2775 -o 5001 -g 5000 project
cd project
ann tee Makefile <<'END'
program: main.o answer.o ; @sleep 0.03; cc -o $@ $^ && echo linked
%.o: %.c answer.h ; @sleep 0.03; cc -c $< && echo compiled $<
END
ann tee answer.h <<<'int answer(void), printf(const char *, ...);'
ann tee answer.c <<<'int answer(void) { return 1; }'
ann tee main.c <<<$'#include "answer.h"\nint main(void) { printf("answer %d\\n", answer()); }'
ann tee .gitignore <<<$'*.o\nprogram'
repo init -qb main; repo add .; repo commit -qm first
build ann

# An edit is sent at once, and the older objects after it.
ben sed -i 's/return 1/return 2/' answer.c
idle
build ben
build ann
ann tee -a answer.h <<<'/* appended */'
build ben
idle
build ann
repo status --short; repo commit -qam second

repo checkout -qb side
ben sh -c 'echo "int answer(void) { return 3; }" >answer.c'
build ben
repo commit -qam third; repo checkout -q main
idle
build ann
repo merge -q side; build ann
repo gc -q; repo fsck --strict; repo status --short; repo log --format='%H %s'

if cyd sh -c 'echo more >>main.c' 2>&1; then exit 1; fi
ann sh -c 'umask 077; echo secret >notes'
ben sh -c 'cat notes 2>&1 || chmod 666 notes 2>&1 || echo refused'

cd ..
rsync -a --exclude .git project/ copy/
tar cf archive.tar --format=posix --sort=name -C copy .
mkdir unpacked; tar xf archive.tar -C unpacked; tar df archive.tar -C unpacked
ben touch project/main.c
idle
rsync -ai --exclude .git --omit-dir-times --modify-window=-1 project/ copy/
tar df archive.tar -C unpacked; rm archive.tar
diff -r copy unpacked
(cd unpacked; build ann)
(cd copy; build ben)
`

// describeWork describes a tree, and lists its files in the order of their times.
// Git's own files hold times and inode numbers, and have been checked by git.
func describeWork(t *testing.T, dir string) string {
	t.Helper()
	var text strings.Builder
	var times []string
	must(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if entry.Name() == ".git" {
			return fs.SkipDir
		}
		fmt.Fprint(&text, strings.TrimPrefix(path, dir), ": ", describe(path))
		if entry.Type().IsRegular() {
			fmt.Fprintf(&text, ", %x", sha256.Sum256(readFile(t, path)))
			info, err := entry.Info()
			must(t, err)
			// Version 2 of the protocol keeps microseconds.
			times = append(times, fmt.Sprintf("%020d%s\n", info.ModTime().UnixMicro(), strings.TrimPrefix(path, dir)))
		}
		text.WriteByte('\n')
		return nil
	}))
	slices.Sort(times)
	for _, line := range times {
		text.WriteString(line[20:])
	}
	return text.String()
}

func TestMountDoesRealWork(t *testing.T) {
	begin := func(t *testing.T, dir string) *process {
		must(t, os.Mkdir(dir, 0o755))
		cmd := exec.Command("bash", "-euo", "pipefail", "-c", dayOfWork)
		cmd.Dir = dir
		return start(t, cmd)
	}
	// The script mostly sleeps, so all the runs go at once.
	e, local := serveMemory(t, "64m"), memoryDir(t, "64m")+"/work"
	model, began := begin(t, local), time.Now()
	mounts, runs := make(map[string]fuseMount), make(map[string]*process)
	for _, protocol := range allProtocols {
		mounts[protocol] = e.mount(t, protocol, "--allow-other", "--lease-term", "2s", "--write-delay", "1s")
		runs[protocol] = begin(t, mounts[protocol].dir+"/"+protocol)
	}
	output, tree := model.wait()+model.stderr.String(), describeWork(t, local)
	wantLines(t, output, "answer 1", "answer 2", "answer 3", "make: 'program' is up to date.", "refused", ">f..t...... main.c")
	for _, protocol := range allProtocols {
		m, p := mounts[protocol], runs[protocol]
		wantSameLines(t, protocol+": the output", p.wait()+p.stderr.String(), output)
		t.Logf("%s had finished after %v", protocol, time.Since(began))
		wantSameLines(t, protocol+": the tree", describeWork(t, m.dir+"/"+protocol), tree)
		m.stop()
		wantSameLines(t, protocol+": the server's tree", describeWork(t, e.dir+"/"+protocol), tree)
	}
}
