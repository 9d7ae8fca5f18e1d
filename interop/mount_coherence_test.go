//go:build interop

package interop

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// sees reports how a descriptor's data or size differs from want. A stat refreshes
// what a read depends on and the reverse, so callers vary which goes first.
func sees(f *os.File, want []byte, sizeFirst bool) error {
	checks := []func() error{
		func() error {
			got := make([]byte, len(want)+100)
			if n, err := f.ReadAt(got, 0); !errors.Is(err, io.EOF) {
				return fmt.Errorf("stale or failed read of %d bytes: %w", n, err)
			} else if !bytes.Equal(got[:n], want) {
				return fmt.Errorf("stale data: %d bytes that are not the %d written", n, len(want))
			}
			return nil
		},
		func() error {
			info, err := f.Stat()
			if err == nil && info.Size() != int64(len(want)) {
				return fmt.Errorf("stale size: %d, not %d", info.Size(), len(want))
			}
			return err
		},
	}
	if sizeFirst {
		slices.Reverse(checks)
	}
	return errors.Join(checks[0](), checks[1]())
}

// alternate has two mounts take turns to write one file, and returns the first stale
// sight of it. Descriptors are opened both before and during the sharing.
func alternate(t *testing.T, a, b string, rounds int, written func(*os.File)) error {
	want := noise("first", 5000)
	writeFile(t, a+"/file", want)
	var held [2][]*os.File // of each mount; read-write at even places
	open := func(flags int) {
		for side, dir := range []string{a, b} {
			f := hold(t, dir+"/file", flags)
			must(t, sees(f, want, false))
			held[side] = append(held[side], f)
		}
	}
	open(os.O_RDONLY)
	open(os.O_RDWR)
	slices.Reverse(held[0])
	slices.Reverse(held[1])
	for round := range rounds {
		if round == rounds/2 {
			open(os.O_RDWR)
			open(os.O_RDONLY)
		}
		mine, theirs := held[round%2], held[1-round%2]
		writer := mine[round/2%(len(mine)/2)*2]
		if round%7 == 6 {
			want = want[:3000+round%1000]
			must(t, writer.Truncate(int64(len(want))))
		} else {
			data, at := noise(fmt.Sprint(round), 900), round*37%(len(want)-900)
			if round%3 == 2 {
				at = len(want)
				want = append(want, data...)
			}
			copy(want[at:], data)
			_, err := writer.WriteAt(data, int64(at))
			must(t, err)
		}
		written(writer)
		for _, f := range []*os.File{theirs[round/2%len(theirs)], mine[round/3%len(mine)]} {
			if err := sees(f, want, round%5 == 4); err != nil {
				return fmt.Errorf("round %d, %s: %w", round, f.Name(), err)
			}
		}
	}
	return nil
}

func TestMountsNeverStale(t *testing.T) {
	eachPairing(t, func(t *testing.T, a, b string) { must(t, alternate(t, a, b, 10_000, func(*os.File) {})) })
}

// The check must be able to fail, even with the help of an fsync after each write.
func TestMountsStaleUnderNFS3(t *testing.T) {
	e := serveMemory(t, "16m")
	err := alternate(t, e.mount(t, "nfs3").dir, e.mount(t, "nfs3").dir, 10_000, func(f *os.File) { must(t, f.Sync()) })
	if t.Log(err); err == nil || !strings.Contains(err.Error(), "stale") {
		t.Errorf("got %v, want stale data", err)
	}
}

// A file that stays shared is never cached. Each new one is, so each takes a recall.
func TestMountsRecallKernelCaches(t *testing.T) {
	eachPairing(t, func(t *testing.T, a, b string) {
		for round := range 100 {
			name, before, after := fmt.Sprint("/", round), noise("before", 9000), noise("after", 9000+round%2)
			writeFile(t, a+name, before)
			reader := hold(t, b+name, []int{os.O_RDONLY, os.O_RDONLY, os.O_RDWR}[round%3])
			must(t, sees(reader, before, false))
			mapped, err := unix.Mmap(int(reader.Fd()), 0, len(before), unix.PROT_READ, unix.MAP_PRIVATE)
			must(t, err)
			if !bytes.Equal(mapped, before) {
				t.Fatal("the mapping differs from the file")
			}
			_, err = hold(t, a+name, os.O_WRONLY).Write(after)
			must(t, err)
			must(t, sees(reader, after, round%5 == 0))
			if !bytes.Equal(mapped, after[:len(mapped)]) {
				t.Fatalf("round %d: the mapping is stale after a read", round)
			}
			must(t, unix.Munmap(mapped))
		}
	})
}

// wantNames requires dir to hold exactly these of the names "old" and "new", by lookup and by listing.
func wantNames(t *testing.T, dir string, want ...string) {
	t.Helper()
	for _, name := range []string{"old", "new"} {
		if _, err := os.Lstat(dir + "/" + name); slices.Contains(want, name) != (err == nil) || err != nil && !os.IsNotExist(err) {
			t.Fatalf("%s/%s: got %v, want only %q there", dir, name, err, want)
		}
	}
	entries, err := os.ReadDir(dir)
	must(t, err)
	if !slices.EqualFunc(entries, want, func(e os.DirEntry, name string) bool { return e.Name() == name }) {
		t.Fatalf("%s lists %v, want %q", dir, entries, want)
	}
}

func TestMountsSeeNamesAtOnce(t *testing.T) {
	eachPairing(t, func(t *testing.T, a, b string) {
		for round := range 100 {
			a, b = b, a
			sub := fmt.Sprint("/", round/4) // both fresh directories and contended ones
			must(t, os.MkdirAll(a+sub, 0o755))
			wantNames(t, b+sub)
			if round%3 == 0 {
				must(t, os.Mkdir(a+sub+"/old", 0o755))
			} else {
				writeFile(t, a+sub+"/old", []byte(sub))
			}
			wantNames(t, b+sub, "old")
			must(t, os.Rename(a+sub+"/old", a+sub+"/new"))
			wantNames(t, b+sub, "new")
			must(t, os.Remove(a+sub+"/new"))
			wantNames(t, b+sub)
		}
	})
}

func TestMountsSeeLinuxWriter(t *testing.T) {
	const rounds = 10
	e := serveMemory(t, "16m")
	must(t, os.Mkdir(e.dir+"/names", 0o755))
	// The guest waits after each step for a file that appears once the step has been checked.
	linux := startGuest(t, 2, mountScript(e.dir, "vers=3,tcp,lookupcache=none")+fmt.Sprintf(`cd /mnt
step() { echo "did $1."; until [ -e "seen-$1" ]; do sleep 0.01; done; }
exec 3>>file
step open
for i in $(seq %d); do echo "line $i" >&3; sync file; step $i; done
: >names/old; step create
mv names/old names/new; step rename
rm names/new; step remove`, rounds))
	mounts, held := []string{e.mount(t, "nqnfs").dir, e.mount(t, "snfs").dir}, map[string]*os.File{}
	step := func(name string, check func(dir string)) {
		linux.awaitOutput("did " + name + ".")
		for _, dir := range mounts {
			check(dir)
		}
		writeFile(t, e.dir+"/seen-"+name, nil)
	}
	var want []byte
	step("open", func(dir string) {
		held[dir] = hold(t, dir+"/file", os.O_RDONLY)
		must(t, sees(held[dir], want, false))
	})
	for i := 1; i <= rounds; i++ {
		want = fmt.Appendf(want, "line %d\n", i)
		step(fmt.Sprint(i), func(dir string) {
			must(t, sees(held[dir], want, i%2 == 0))
			wantNames(t, dir+"/names")
		})
	}
	step("create", func(dir string) { wantNames(t, dir+"/names", "old") })
	step("rename", func(dir string) { wantNames(t, dir+"/names", "new") })
	step("remove", func(dir string) { wantNames(t, dir+"/names") })
	linux.wait()
}

func serverCalls(t *testing.T) int {
	t.Helper()
	response, err := (&http.Client{Timeout: patience, Transport: &http.Transport{DisableKeepAlives: true}}).Get("http://" + metricsAddress + "/metrics")
	must(t, err)
	text, err := io.ReadAll(response.Body)
	must(t, errors.Join(err, response.Body.Close()))
	return sumOf(t, string(text), "spritely_rpc_calls_total")
}

func TestMountUsesKernelCaches(t *testing.T) {
	eachProtocol(t, allProtocols, func(t *testing.T, e export, protocol string) {
		const rounds = 2000
		data := noise("cached", 20_000)
		writeFile(t, e.dir+"/file", data)
		m := e.mount(t, protocol)
		f := hold(t, m.dir+"/file", os.O_RDONLY)
		use := func() {
			must(t, sees(f, data, false))
			_, err := os.Stat(m.dir + "/file")
			must(t, err)
			if _, err := os.Stat(m.dir + "/absent"); !os.IsNotExist(err) {
				t.Fatal(err)
			}
		}
		// The process takes each call from the kernel with one read.
		reads := func() int {
			return sumOf(t, string(readFile(t, fmt.Sprintf("/proc/%d/io", m.cmd.Process.Pid))), "syscr")
		}
		use()
		calls, requests := serverCalls(t), reads()
		for range rounds {
			use()
		}
		requests, calls = reads()-requests, serverCalls(t)-calls
		// The kernel's timeouts are renewed each second, and a session may need a keep-alive.
		if t.Logf("%d calls to the server, %d to the mount", calls, requests); calls > 2 || requests > rounds/50 {
			t.Errorf("too many for %d rounds of cached reads, stats and lookups", rounds)
		}
	})
}

// together runs work for each directory at once.
func together(t *testing.T, work func(side int, dir string) error, dirs ...string) {
	t.Helper()
	var group sync.WaitGroup
	errs := make([]error, len(dirs))
	for side, dir := range dirs {
		group.Go(func() { errs[side] = work(side, dir) })
	}
	group.Wait()
	must(t, errors.Join(errs...))
}

func TestMountsWorkAtOnce(t *testing.T) {
	// Recalls that cross may wait out the timeout of a name. A deadlock would last until a lease ran out.
	const rounds, block, stall = 200, 1000, 5 * time.Second
	eachPairing(t, func(t *testing.T, a, b string) {
		writeFile(t, a+"/file", nil)
		files := []*os.File{hold(t, a+"/file", os.O_RDWR), hold(t, b+"/file", os.O_RDWR)}
		want, stalled := noise("blocks", 4*rounds*block), make([]time.Duration, 4)
		together(t, func(side int, dir string) error {
			for round := range rounds {
				at, began := (4*round+side)*block, time.Now()
				_, wrote := files[side%2].WriteAt(want[at:at+block], int64(at))
				_, read := files[side%2].ReadAt(make([]byte, block), int64(at))
				if err := errors.Join(wrote, read, os.WriteFile(fmt.Sprint(dir, "/", side, "-", round), want[:side], 0o644)); err != nil {
					return err
				}
				if took := time.Since(began); took > time.Second {
					stalled[side] += took
				}
			}
			return nil
		}, a, b, a, b)
		if t.Logf("time in rounds of over a second: %v", stalled); slices.Max(stalled) > stall {
			t.Error("it stalled")
		}
		for side, dir := range []string{a, b} {
			must(t, sees(files[side], want, false))
			if entries, err := os.ReadDir(dir); err != nil || len(entries) != 4*rounds+1 {
				t.Errorf("%s has %d entries (%v), want %d", dir, len(entries), err, 4*rounds+1)
			}
		}
	})
}

func TestMountsAppendAtomically(t *testing.T) {
	const lines = 500
	e := serveMemory(t, "16m")
	a, b := e.mount(t, "nqnfs").dir, e.mount(t, "nqnfs").dir
	line := func(side, i int) string { return fmt.Sprintln(side, i, strings.Repeat("x", i*17%6000)) }
	logs := []*os.File{hold(t, a+"/log", os.O_WRONLY|os.O_APPEND|os.O_CREATE), hold(t, b+"/log", os.O_RDWR|os.O_APPEND)}
	together(t, func(side int, _ string) (err error) {
		for i := 0; i < lines && err == nil; i++ {
			_, err = logs[side].WriteString(line(side, i))
		}
		return err
	}, a, b)
	var next [2]int
	for got := range strings.Lines(string(readFile(t, a+"/log"))) {
		side := int(got[0] & 1)
		if got != line(side, next[side]) {
			t.Fatalf("after %v lines comes %.40q", next, got)
		}
		next[side]++
	}
	if next != [2]int{lines, lines} {
		t.Errorf("got %v lines, want %d of each", next, lines)
	}
}

func TestMountsCreateExclusively(t *testing.T) {
	eachProtocol(t, []string{"nqnfs", "snfs", "nfs3"}, func(t *testing.T, e export, protocol string) {
		const names = 200
		var won [2]int
		together(t, func(side int, dir string) error {
			for i := range names {
				f, err := os.OpenFile(fmt.Sprint(dir, "/", i), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
				if err == nil {
					won[side]++
					err = f.Close()
				}
				if err != nil && !os.IsExist(err) {
					return err
				}
			}
			return nil
		}, e.mount(t, protocol).dir, e.mount(t, protocol).dir)
		if won[0]+won[1] != names {
			t.Errorf("%v creations succeeded, want %d in all", won, names)
		}
	})
}
