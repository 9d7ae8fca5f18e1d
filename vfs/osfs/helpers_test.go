//go:build linux || darwin || freebsd

package osfs

import (
	"errors"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/vfs"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t testing.TB, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
}

// tree is an FS under test, and the host's view of it. Host paths may begin
// with "../", which is outside the tree but still belongs to the test.
type tree struct {
	*FS
	t         testing.TB
	dir       string
	options   Options
	oldKernel bool
}

func newTree(t testing.TB, options Options, oldKernel bool) *tree {
	return newTreeAt(t, filepath.Join(t.TempDir(), "tree"), options, oldKernel)
}

func newTreeAt(t testing.TB, dir string, options Options, oldKernel bool) *tree {
	if options.Logger == nil {
		options.Logger = slog.New(slog.DiscardHandler)
	}
	tr := &tree{t: t, dir: dir, options: options, oldKernel: oldKernel}
	must(t, os.MkdirAll(dir, 0o755))
	tr.start()
	t.Cleanup(func() { must(t, tr.Close()) })
	return tr
}

func bothKernels(t *testing.T, test func(*testing.T, *tree)) {
	t.Run("new kernel", func(t *testing.T) { test(t, newTree(t, Options{}, false)) })
	t.Run("old kernel", func(t *testing.T) { test(t, newTree(t, Options{}, true)) })
}

func (tr *tree) start() {
	var err error
	tr.FS, err = newFS(tr.dir, tr.options, tr.oldKernel)
	must(tr.t, err)
}

func (tr *tree) restart() {
	must(tr.t, tr.Close())
	tr.start()
}

func (tr *tree) path(name string) string { return filepath.Join(tr.dir, name) }

func (tr *tree) write(names ...string) {
	for _, name := range names {
		must(tr.t, os.MkdirAll(filepath.Dir(tr.path(name)), 0o755))
		must(tr.t, os.WriteFile(tr.path(name), []byte(name), 0o644))
	}
}

func (tr *tree) move(from, to string) {
	must(tr.t, os.MkdirAll(filepath.Dir(tr.path(to)), 0o755))
	must(tr.t, os.Rename(tr.path(from), tr.path(to)))
}

// id looks a path up, as a client would.
func (tr *tree) id(path string) vfs.ID {
	tr.t.Helper()
	id := tr.Root()
	for name := range strings.FieldsFuncSeq(path, func(r rune) bool { return r == '/' }) {
		dir, err := tr.Open(tr.t.Context(), id, vfs.ForMetadata)
		must(tr.t, err)
		child, err := dir.Lookup(name)
		dir.Close()
		must(tr.t, err)
		id = child.Attr().ID
		child.Close()
	}
	return id
}

// node opens a path until the test ends.
func (tr *tree) node(path string) vfs.Node {
	tr.t.Helper()
	n, err := tr.Open(tr.t.Context(), tr.id(path), vfs.ForMetadata)
	must(tr.t, err)
	tr.t.Cleanup(n.Close)
	return n
}

func (tr *tree) try(id vfs.ID) error {
	n, err := tr.Open(tr.t.Context(), id, vfs.ForMetadata)
	if err != nil {
		return err
	}
	defer n.Close()
	if n.Attr().ID != id {
		return errors.New("opened another object")
	}
	return nil
}

func (tr *tree) wantSearches(want int64) {
	tr.t.Helper()
	tr.searcher.running.Wait()
	if got := tr.searcher.searches.Load(); got != want {
		tr.t.Fatalf("%d searches, want %d", got, want)
	}
}

// skipAhead moves the clock by which a census expires.
func (tr *tree) skipAhead(d time.Duration) {
	tr.searcher.running.Wait()
	now := tr.searcher.now
	tr.searcher.now = func() time.Time { return now().Add(d) }
}

// meanwhile repeats an action in the background until stop is called.
func meanwhile(t testing.TB, action func() error) (stop func()) {
	var done atomic.Bool
	var running sync.WaitGroup
	running.Go(func() {
		for !done.Load() {
			if err := action(); err != nil {
				t.Error(err)
				return
			}
		}
	})
	return func() { done.Store(true); running.Wait() }
}

// ranAsUser runs the test again without privilege if this process is root, and
// reports whether it did.
func ranAsUser(t *testing.T) bool {
	if os.Geteuid() != 0 {
		return false
	}
	const nobody = 65534
	dir, err := os.MkdirTemp("", "osfs-user") //nolint:usetesting // t.TempDir is closed to other users.
	must(t, err)
	t.Cleanup(func() { must(t, os.RemoveAll(dir)) })
	must(t, os.Chown(dir, nobody, nobody))
	self, err := os.Executable()
	must(t, err)
	program, err := os.ReadFile(self)
	must(t, err)
	copied := filepath.Join(dir, "test")
	must(t, os.WriteFile(copied, program, 0o755))
	must(t, os.Chmod(copied, 0o755))
	rerun(t, copied, &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}, "TMPDIR="+dir, "GOTMPDIR="+dir)
	return true
}

func rerun(t *testing.T, program string, attr *syscall.SysProcAttr, env ...string) {
	cmd := exec.CommandContext(t.Context(), program, "-test.v", "-test.timeout=2m", "-test.run=^"+t.Name()+"$")
	cmd.Dir, cmd.Env, cmd.SysProcAttr = "/", append(os.Environ(), env...), attr
	out, err := cmd.CombinedOutput()
	if err != nil || !strings.Contains(string(out), "--- PASS: "+t.Name()) {
		t.Fatalf("%v\n%s", err, out)
	}
	t.Logf("%s", out)
}
