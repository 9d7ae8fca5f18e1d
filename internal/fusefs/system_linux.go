package fusefs

import (
	"bytes"
	"os"
	"strconv"

	"golang.org/x/sys/unix"
)

func detach(dir string) error {
	if unix.Unmount(dir, unix.MNT_DETACH) == nil {
		return nil
	}
	return runDetach("fusermount3", "-u", "-z", dir)
}

// isBeingStopped reports whether a thread has a signal waiting that asks it to end.
func isBeingStopped(thread uint32) (stopped, known bool) {
	const fatal = 1<<(unix.SIGHUP-1) | 1<<(unix.SIGINT-1) | 1<<(unix.SIGQUIT-1) | 1<<(unix.SIGKILL-1) | 1<<(unix.SIGTERM-1)
	status, err := os.ReadFile("/proc/" + strconv.FormatUint(uint64(thread), 10) + "/status")
	if err != nil {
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
