//go:build interop

package interop

import (
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

var permissionSeeds = flag.Uint64("permission-seeds", 3, "how many seeds TestMountPermissions runs")

// account is a local user.
type account struct {
	uid, gid int
	groups   []int
}

const team = 5000

var (
	superuser = account{}
	ann       = account{5001, 5001, []int{team}}
	ben       = account{5002, 5002, []int{4999, team}}
	cyd       = account{5003, 5003, nil}
)

// do runs work on a thread of that user's, which ends with it.
func (a account) do(work func() error) error {
	result := make(chan error)
	go func() {
		runtime.LockOSThread()
		// Package syscall would change every thread.
		err := unix.Setgroups(a.groups)
		for _, call := range [][2]int{{unix.SYS_SETRESGID, a.gid}, {unix.SYS_SETRESUID, a.uid}} {
			if _, _, errno := unix.RawSyscall(uintptr(call[0]), uintptr(call[1]), uintptr(call[1]), 0); errno != 0 {
				err = errno
			}
		}
		if err != nil {
			panic(err)
		}
		result <- work()
	}()
	return <-result
}

// withFile opens a file for the length of use.
func withFile(path string, flags int, mode uint32, use func(fd int) error) error {
	fd, err := unix.Open(path, flags|unix.O_CLOEXEC|unix.O_NONBLOCK, mode)
	if err != nil {
		return err
	}
	return errors.Join(use(fd), unix.Close(fd))
}

func writeWord(fd int) error {
	_, err := unix.Write(fd, []byte("word"))
	return err
}

func justOpen(int) error { return nil }

// describe gives what the permission rules decide of a file.
func describe(path string) string {
	var s unix.Stat_t
	if err := unix.Lstat(path, &s); err != nil {
		return err.Error()
	}
	if s.Mode&unix.S_IFMT == unix.S_IFDIR {
		s.Size = 0
	}
	return fmt.Sprintf("mode %o, owner %d:%d, %d links, %d bytes", s.Mode, s.Uid, s.Gid, s.Nlink, s.Size)
}

// describeTree describes everything below dir, with the contents of its files.
func describeTree(t *testing.T, dir string) string {
	t.Helper()
	var text strings.Builder
	must(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		fmt.Fprint(&text, strings.TrimPrefix(path, dir), ": ", describe(path))
		if entry.Type().IsRegular() {
			fmt.Fprintf(&text, ", %q", readFile(t, path))
		}
		text.WriteByte('\n')
		return nil
	}))
	return text.String()
}

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

// tryPermission has a random user make a random call below dir. It returns what was
// tried, how it went, and how the file then stands.
func tryPermission(dir string, random *rand.Rand) (call, outcome string) {
	who := pick(random, superuser, ann, ann, ben, ben, cyd)
	name := func() string { return pick(random, "", "", "/d", "/e") + pick(random, "/f", "/g", "/h", "/d", "/e") }
	first, second := name(), name()
	path := dir + first
	mode := pick[uint32](random, 0o777, 0o777, 0o775, 0o770, 0o755, 0o711, 0o700, 0o666, 0o664, 0o640, 0o444, 0o070, 0) |
		pick[uint32](random, 0, 0, 0, unix.S_ISUID, unix.S_ISGID, unix.S_ISUID|unix.S_ISGID, unix.S_ISVTX)
	if mode&unix.S_IXGRP == 0 { // the bit then grants nothing, and versions of Linux differ on when it goes
		mode &^= unix.S_ISGID
	}
	uid, gid := pick(random, -1, -1, who.uid, ann.uid, 0), pick(random, -1, who.gid, team, cyd.gid)
	if uid == -1 && gid == -1 { // FUSE cannot refuse that: it looks just like the clearing of set-id bits before a write
		gid = who.gid
	}
	var seen any
	type op struct {
		name string
		do   func() error
	}
	open := func(name string, flags int, use func(int) error) op {
		return op{fmt.Sprintf("%s %o", name, mode), func() error { return withFile(path, flags, mode, use) }}
	}
	chmod := op{fmt.Sprintf("chmod %o", mode), func() error { return unix.Chmod(path, mode) }}
	chosen := pick(random, chmod, chmod,
		open("create", unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL, justOpen),
		open("create and write", unix.O_RDWR|unix.O_CREAT, writeWord),
		open("append", unix.O_WRONLY|unix.O_APPEND|unix.O_CREAT, writeWord),
		open("open to truncate", unix.O_WRONLY|unix.O_TRUNC, justOpen),
		open("ftruncate", unix.O_RDWR, func(fd int) error { return unix.Ftruncate(fd, 2) }),
		open("read", unix.O_RDONLY, func(fd int) (err error) {
			seen, err = unix.Read(fd, make([]byte, 1000))
			return err
		}),
		open("list", unix.O_RDONLY|unix.O_DIRECTORY, func(fd int) (err error) {
			seen, err = unix.Getdents(fd, make([]byte, 1000))
			return err
		}),
		op{"truncate", func() error { return unix.Truncate(path, 3) }},
		op{fmt.Sprintf("mkdir %o", mode), func() error { return unix.Mkdir(path, mode) }},
		op{fmt.Sprintf("mkfifo %o", mode), func() error { return unix.Mkfifo(path, mode) }},
		op{fmt.Sprintf("chown %d:%d", uid, gid), func() error { return unix.Lchown(path, uid, gid) }},
		op{fmt.Sprintf("access %o", mode&7), func() error { return unix.Access(path, mode&7) }},
		op{"touch", func() error { return unix.UtimesNano(path, nil) }},
		op{"set times", func() error { return errors.Unwrap(os.Chtimes(path, time.Unix(1e9, 0), time.Unix(1e9, 0))) }},
		op{"unlink", func() error { return unix.Unlink(path) }},
		op{"rmdir", func() error { return unix.Rmdir(path) }},
		op{"rename from " + second, func() error { return unix.Rename(dir+second, path) }},
		op{"link from " + second, func() error { return unix.Link(dir+second, path) }},
	)
	call = fmt.Sprintf("user %d: %s: %s (%s)", who.uid, chosen.name, first, describe(path))
	err := who.do(chosen.do)
	return call, fmt.Sprintf("%v, %v; %s", err, seen, describe(path))
}

func TestMountPermissions(t *testing.T) {
	const steps = 400
	defer unix.Umask(unix.Umask(0))
	eachProtocol(t, allProtocols, func(t *testing.T, e export, protocol string) {
		m, local := e.mount(t, protocol, "--allow-other"), memoryDir(t, "16m")
		outcomes := make(map[string]int)
		for seed := range *permissionSeeds {
			sub := fmt.Sprint("/", seed)
			for _, dir := range []string{m.dir + sub, local + sub} {
				must(t, errors.Join(unix.Mkdir(dir, 0o777), unix.Mkdir(dir+"/d", 0o1777), unix.Mkdir(dir+"/e", 0o777),
					unix.Chown(dir+"/e", ann.uid, team), unix.Chmod(dir+"/e", 0o2777)))
			}
			for step := range uint64(steps) {
				_, got := tryPermission(m.dir+sub, rand.New(rand.NewPCG(seed, step)))
				call, want := tryPermission(local+sub, rand.New(rand.NewPCG(seed, step)))
				if got != want {
					t.Errorf("seed %d, step %d, %s\n got %s\nwant %s", seed, step, call, got, want)
					break
				}
				outcomes[want[:strings.Index(want, ",")]]++
			}
		}
		if t.Log(outcomes); t.Failed() {
			return
		}
		for _, outcome := range []error{nil, unix.EACCES, unix.EPERM} {
			if outcomes[fmt.Sprint(outcome)] == 0 {
				t.Errorf("no call ended with %v", outcome)
			}
		}
		m.stop()
		wantSameLines(t, "the server's disk", describeTree(t, e.dir), describeTree(t, local))
	})
}

func wantSameLines(t *testing.T, what, got, want string) {
	t.Helper()
	gotLines, wantLines := strings.Split(got+"\n(the end)", "\n"), strings.Split(want+"\n(the end)", "\n")
	for i := range min(len(gotLines), len(wantLines)) {
		if gotLines[i] != wantLines[i] {
			t.Errorf("%s differs at line %d:\n got %.300s\nwant %.300s", what, i+1, gotLines[i], wantLines[i])
			return
		}
	}
}

// The kernel lets root do anything, so here only the server's word keeps it out.
func TestMountKeepsCacheFromRefusedUsers(t *testing.T) {
	for _, protocol := range allProtocols {
		t.Run(protocol, func(t *testing.T) {
			dir := memoryDir(t, "16m")
			m := export{serve(t, dir, "--rw", "--allow", labNetwork), dir}.mount(t, protocol, "--allow-other")
			private := m.dir + "/private"
			uses := map[string]func() error{
				"read":   func() error { _, err := os.ReadFile(m.dir + "/secret"); return err },
				"list":   func() error { _, err := os.ReadDir(private); return err },
				"stat":   func() error { _, err := os.Stat(private + "/file"); return err },
				"absent": func() error { _, err := os.Stat(private + "/absent"); return err },
			}
			must(t, ann.do(func() error {
				return errors.Join(os.Mkdir(private, 0o700), os.WriteFile(private+"/file", nil, 0o644), os.WriteFile(m.dir+"/secret", []byte("word"), 0o600))
			}))
			for name, use := range uses {
				for _, who := range []account{superuser, ben} {
					if err := ann.do(use); err != nil && (name != "absent" || !os.IsNotExist(err)) {
						t.Fatal(err)
					}
					if err := who.do(use); !errors.Is(err, unix.EACCES) {
						t.Errorf("%s by user %d: got %v, want a refusal", name, who.uid, err)
					}
				}
			}
		})
	}
}

func TestMountWhereServerMapsUsers(t *testing.T) {
	for _, protocol := range allProtocols {
		t.Run(protocol, func(t *testing.T) {
			dir := memoryDir(t, "16m")
			m := export{serveAs(t, ordinaryUser, dir, "--rw", "--allow", labNetwork), dir}.mount(t, protocol, "--allow-other")
			start(t, commandAs(uint32(ann.uid), "sh", "-ec", `cd "$0"; umask 77; mkdir d; echo one >d/f; echo two >>d/f; sync d/f`, m.dir)).wait()
			wantFile(t, dir+"/d/f", []byte("one\ntwo\n"))
			if err := ben.do(func() error { return withFile(m.dir+"/d/f", unix.O_RDONLY, 0, justOpen) }); !errors.Is(err, unix.EACCES) {
				t.Errorf("another user got %v, want a refusal", err)
			}
		})
	}
}

// Whoever holds a descriptor may use it, but only root keeps the set-id bits.
func TestMountDescriptorsChangeHands(t *testing.T) {
	eachProtocol(t, allProtocols, func(t *testing.T, e export, protocol string) {
		m := e.mount(t, protocol, "--allow-other")
		for name, use := range map[string]func(int) error{"write": writeWord, "truncate": func(fd int) error { return unix.Ftruncate(fd, 4) }} {
			for _, flags := range []int{os.O_WRONLY, os.O_RDWR} {
				path := fmt.Sprint(m.dir, "/", name, flags)
				fd := int(hold(t, path, flags|os.O_CREATE).Fd())
				must(t, unix.Fchmod(fd, 0o6750))
				for _, step := range []struct {
					who  account
					mode uint16
				}{{superuser, 0o6750}, {cyd, 0o750}} {
					must(t, step.who.do(func() error { return use(fd) }))
					// Asking for no more than the mode lets the kernel answer by itself.
					var s unix.Statx_t
					if must(t, unix.Statx(fd, "", unix.AT_EMPTY_PATH, unix.STATX_MODE, &s)); s.Mode&0o7777 != step.mode {
						t.Errorf("%s has the mode %o after user %d, want %o", path, s.Mode, step.who.uid, step.mode)
					}
				}
				must(t, errors.Join(unix.Fchmod(fd, 0o6750), unix.Fchown(fd, -1, -1)))
				if got := describe(path); !strings.HasPrefix(got, "mode 100750") {
					t.Errorf("after a chown that names nobody, %s has %s", path, got)
				}
			}
		}
	})
}
