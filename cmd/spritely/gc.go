package main

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync"
)

var startPacing = sync.OnceFunc(paceCollector)

// paceCollector keeps a large heap from doubling between collections, unless the user
// has set GOGC. A server's heap is mostly tables that last, and it makes little garbage.
func paceCollector() {
	const headroom, leastPercent = 24 << 20, 20
	if os.Getenv("GOGC") != "" {
		return
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	debug.SetGCPercent(int(min(max(100*headroom/max(live[0].Value.Uint64(), 1), leastPercent), 100)))
	runtime.AddCleanup(new([64]byte), func(struct{}) { paceCollector() }, struct{}{}) // after the next collection
}
