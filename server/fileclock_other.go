//go:build !linux

package server

import "time"

// stampTick is how far the kernel's stamp on a file may lag its clock.
func stampTick() time.Duration { return 10 * time.Millisecond }
