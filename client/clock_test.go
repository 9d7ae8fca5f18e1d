package client

import (
	"testing"
	"time"
)

func TestLeaseClock(t *testing.T) {
	const s = time.Second
	clock := newLeaseClock()
	for _, step := range []struct {
		event                 string
		monotonic, wall, want time.Duration
	}{
		{"steady running", 10 * s, 10 * s, 10 * s},
		{"jitter", 11 * s, 11*s + time.Millisecond, 11 * s},
		{"a suspend of 100 s", 12 * s, 112 * s, 112 * s},
		{"running again", 13 * s, 113 * s, 113 * s},
		{"the wall clock set back 500 s", 14 * s, -386 * s, 114 * s},
		{"a suspend of 60 s after that", 15 * s, -325 * s, 175 * s},
	} {
		if got := clock.elapsed(step.monotonic, step.wall); got != step.want {
			t.Errorf("after %s it reads %v, want %v", step.event, got, step.want)
		}
	}
}
