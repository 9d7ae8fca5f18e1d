package fileops

import (
	"syscall"
	"time"
)

func localTimes(s *syscall.Stat_t) (accessed, changed time.Time) {
	return time.Unix(s.Atim.Unix()), time.Unix(s.Ctim.Unix())
}
