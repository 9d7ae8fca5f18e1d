package osfs

import (
	"bytes"
	"io/fs"
	"log/slog"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/spritely-nfs/spritely/vfs"
)

// watched is a watch whose node has been closed.
type watched struct {
	alerts chan struct{}
	stop   func()
}

func (tr *tree) watch(path string) watched {
	tr.t.Helper()
	w := watched{alerts: make(chan struct{}, 1)}
	n := tr.node(path)
	defer n.Close()
	var err error
	w.stop, err = n.(vfs.Watcher).Watch(func() {
		select {
		case w.alerts <- struct{}{}:
		default:
		}
	})
	must(tr.t, err)
	return w
}

func (w watched) await(t testing.TB) {
	t.Helper()
	select {
	case <-w.alerts:
	case <-time.After(20 * time.Second):
		t.Fatal("no alert")
	}
}

// wantQuiet waits for two later events, so that the batch of any earlier one has been delivered.
func (tr *tree) wantQuiet(w watched) {
	tr.t.Helper()
	for range 2 {
		marker := tr.watch("marker")
		must(tr.t, os.Chmod(tr.path("marker"), 0o600))
		marker.await(tr.t)
		marker.stop()
	}
	if len(w.alerts) > 0 {
		tr.t.Fatal("an alert without a change")
	}
}

func (tr *tree) kernelWatches() int {
	info, err := os.ReadFile("/proc/self/fdinfo/" + strconv.Itoa(tr.watches.fd))
	must(tr.t, err)
	return bytes.Count(info, []byte("inotify wd:"))
}

func TestWatchReportsChanges(t *testing.T) {
	for _, c := range []struct {
		name, path string
		change     func(*tree)
	}{
		{"write", "d/f", func(tr *tree) { tr.write("d/f") }},
		{"chmod", "d/f", func(tr *tree) { must(tr.t, os.Chmod(tr.path("d/f"), 0o600)) }},
		{"link", "d/f", func(tr *tree) { must(tr.t, os.Link(tr.path("d/f"), tr.path("l"))) }},
		{"move", "d/f", func(tr *tree) { tr.move("d/f", "../out") }},
		{"replace", "d/f", func(tr *tree) { tr.move("g", "d/f") }},
		{"remove", "d/f", func(tr *tree) { must(tr.t, os.Remove(tr.path("d/f"))) }},
		{"remove symlink", "s", func(tr *tree) { must(tr.t, os.Remove(tr.path("s"))) }},
		{"new entry", "d", func(tr *tree) { tr.write("d/new") }},
		{"removed entry", "d", func(tr *tree) { must(tr.t, os.Remove(tr.path("d/f"))) }},
		{"entry moved in", "d", func(tr *tree) { tr.move("g", "d/g") }},
		{"entry moved out", "d", func(tr *tree) { tr.move("d/f", "f") }},
		{"directory's time", "d", func(tr *tree) { must(tr.t, os.Chtimes(tr.path("d"), time.Time{}, time.Unix(1, 0))) }},
		{"move directory", "d", func(tr *tree) { tr.move("d", "e") }},
		{"remove directory", "empty", func(tr *tree) { must(tr.t, os.Remove(tr.path("empty"))) }},
	} {
		t.Run(c.name, func(t *testing.T) {
			tr := newTree(t, Options{}, false)
			tr.write("d/f", "g")
			must(t, os.Symlink("g", tr.path("s")))
			must(t, os.Mkdir(tr.path("empty"), 0o755))
			w := tr.watch(c.path)
			c.change(tr)
			w.await(t)
			w.stop()
		})
	}
}

func TestWatchIgnoresReadsAndOtherObjects(t *testing.T) {
	tr := newTree(t, Options{}, false)
	tr.write("d/f", "d/g", "marker")
	must(t, os.Symlink("d/g", tr.path("s")))
	file, dir, link := tr.watch("d/f"), tr.watch("d"), tr.watch("s")
	_, err := os.ReadFile(tr.path("d/f"))
	must(t, err)
	_, err = os.ReadDir(tr.path("d"))
	must(t, err)
	tr.write("d/g")
	for _, w := range []watched{file, dir, link} {
		tr.wantQuiet(w)
	}
}

func TestWatchesOfOneInode(t *testing.T) {
	tr := newTree(t, Options{}, false)
	tr.write("f", "marker")
	if tr.watches.events != nil {
		t.Fatal("inotify started before any watch")
	}
	first, second, third := tr.watch("f"), tr.watch("f"), tr.watch("f")
	first.stop()
	first.stop()
	tr.write("f")
	second.await(t)
	third.await(t)
	tr.wantQuiet(first)
	second.stop()
	before := tr.kernelWatches()
	third.stop()
	if after := tr.kernelWatches(); before != 1 || after != 0 {
		t.Fatalf("the kernel had %d watches and then %d, want 1 and 0", before, after)
	}
}

func TestWatchOverflowAlertsEveryone(t *testing.T) {
	setting, err := os.ReadFile("/proc/sys/fs/inotify/max_queued_events")
	must(t, err)
	queue, err := strconv.Atoi(strings.TrimSpace(string(setting)))
	must(t, err)
	tr := newTree(t, Options{}, false)
	tr.write("a", "b", "idle")
	idle := tr.watch("idle")
	tr.watch("b")
	stalled, resume := make(chan struct{}), make(chan struct{})
	_, err = tr.node("a").(vfs.Watcher).Watch(sync.OnceFunc(func() { close(stalled); <-resume }))
	must(t, err)
	tr.write("a")
	watched{alerts: stalled}.await(t)
	for i := range queue + 2 { // by turns, since the kernel merges repeats
		must(t, os.Chmod(tr.path([]string{"a", "b"}[i%2]), 0o600))
	}
	close(resume)
	idle.await(t)
}

func TestWatchLimit(t *testing.T) {
	var log bytes.Buffer
	tr := newTree(t, Options{Logger: slog.New(slog.NewTextHandler(&log, nil))}, false)
	addWatch = func(int, string, uint32) (int, error) { return -1, unix.ENOSPC }
	defer func() { addWatch = unix.InotifyAddWatch }()
	for range 3 {
		_, err := tr.node("").(vfs.Watcher).Watch(func() {})
		wantError(t, err, vfs.ErrBusy)
	}
	if n := strings.Count(log.String(), "max_user_watches"); n != 1 {
		t.Fatalf("%d warnings, want 1", n)
	}
}

func TestWatchEndsInAnyOrder(t *testing.T) {
	tr := newTree(t, Options{}, false)
	tr.write("f")
	late := tr.watch("f")
	n := tr.node("f")

	var stop atomic.Pointer[func()]
	stopped := make(chan struct{})
	itself, err := n.(vfs.Watcher).Watch(sync.OnceFunc(func() { (*stop.Load())(); close(stopped) }))
	must(t, err)
	stop.Store(&itself)
	tr.write("f")
	watched{alerts: stopped}.await(t)

	must(t, tr.Close())
	_, err = n.(vfs.Watcher).Watch(func() {})
	wantError(t, err, fs.ErrClosed)

	// The next instance may well have the same descriptors.
	tr.start()
	next := tr.watch("f")
	late.stop()
	tr.write("f")
	next.await(t)
}
