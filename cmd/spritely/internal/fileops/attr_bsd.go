//go:build darwin || freebsd

package fileops

import (
	"syscall"
	"time"
)

func localTimes(s *syscall.Stat_t) (accessed, changed time.Time) {
	return time.Unix(s.Atimespec.Unix()), time.Unix(s.Ctimespec.Unix())
}
