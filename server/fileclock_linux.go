package server

import (
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// stampTick is how far the kernel's stamp on a file may lag its clock.
var stampTick = sync.OnceValue(func() time.Duration {
	var tick unix.Timespec
	if unix.ClockGetres(unix.CLOCK_REALTIME_COARSE, &tick) != nil {
		return 10 * time.Millisecond
	}
	return time.Duration(tick.Nano())
})
