package fusefs

import (
	"bytes"
	"os"
	"strconv"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

// openDirect is the open flag that asks for no caching.
const openDirect = unix.O_DIRECT

// retriesWhenStale says that the kernel answers ESTALE by walking the paths again, and repeating the call.
const retriesWhenStale = true

func detach(dir string) error {
	if unix.Unmount(dir, unix.MNT_DETACH) == nil {
		return nil
	}
	return runDetach("fusermount3", "-u", "-z", dir)
}

// isBeingStopped reports whether a thread has a signal waiting that asks it to end.
func isBeingStopped(thread uint32) (stopped, known bool) {
	const fatal = 1<<(unix.SIGHUP-1) | 1<<(unix.SIGINT-1) | 1<<(unix.SIGQUIT-1) | 1<<(unix.SIGKILL-1) | 1<<(unix.SIGTERM-1)
	status := threadStatus(thread)
	if status == nil {
		return false, false
	}
	for line := range bytes.Lines(status) {
		name, value, _ := bytes.Cut(line, []byte(":"))
		if string(name) != "SigPnd" && string(name) != "ShdPnd" {
			continue
		}
		if pending, err := strconv.ParseUint(string(bytes.TrimSpace(value)), 16, 64); err == nil && pending&fatal != 0 {
			return true, true
		}
	}
	return false, true
}

// wasKilled reports whether a thread is exiting because of a signal.
func wasKilled(thread uint32) bool {
	const flagsField, signaled = 6, 0x400 // counted from after the name; PF_SIGNALED
	stat, _ := readProc(thread, "stat")
	fields := bytes.Fields(stat[bytes.LastIndexByte(stat, ')')+1:])
	if len(fields) <= flagsField {
		return false
	}
	flags, err := strconv.ParseUint(string(fields[flagsField]), 10, 64)
	return err == nil && flags&signaled != 0
}

// threadStatus returns nil for a thread that is gone, or in a namespace that we cannot see.
func threadStatus(thread uint32) []byte {
	status, err := readProc(thread, "status")
	if err != nil {
		return nil
	}
	return status
}

func readProc(thread uint32, file string) ([]byte, error) {
	return os.ReadFile("/proc/" + strconv.FormatUint(uint64(thread), 10) + "/" + file)
}

// readBypassesPages relies on Linux naming a lock owner only when it reads into a program's own buffer.
func readBypassesPages(input *fuse.ReadIn) bool { return input.ReadFlags&fuse.READ_LOCKOWNER != 0 }
