package server_test

import (
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/internal/testkit/relay"
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/sunrpc"
)

func TestEachChangeHappensOnceOnALossyNetwork(t *testing.T) {
	const workers = 12
	spy := newSpy()
	var replays atomic.Int64
	config := exporting(spy, trusting)
	config.Observe = func(event sunrpc.Event) {
		if event.Outcome == sunrpc.Replayed {
			replays.Add(1)
		}
	}
	path := must(relay.Start(start(t, config).address, relay.Options{
		Seed: 1, Faults: relay.Faults{Drop: 0.2, Duplicate: 0.2, Reorder: 0.2},
	}))
	defer path.Close()

	var running sync.WaitGroup
	for i := range workers {
		running.Go(func() {
			t.Run(fmt.Sprint("client ", i), func(t *testing.T) {
				eager := sunrpc.ClientOptions{RetryInterval: 10 * time.Millisecond, MaxRetryInterval: 40 * time.Millisecond}
				c := dial(t, sunrpc.UDP, path.Addr(), eager).mountV2("/export")
				dir := c.newDir(c.root, fmt.Sprint(i))
				file := c.newFile(dir, "file", "data", size(0))
				ok(t, c.setAttr(file, size(2)))
				succeeds(t, c.link(file, dir, "link"))
				succeeds(t, c.symlink(dir, "symlink", "file"))
				succeeds(t, c.rename(dir, "link", dir, "renamed"))
				equal(t, "contents", c.contents(file), "da")
				for _, name := range []string{"file", "renamed", "symlink"} {
					succeeds(t, c.remove(dir, name))
				}
				succeeds(t, c.rmdir(c.root, fmt.Sprint(i)))
			})
		})
	}
	running.Wait()

	for op, each := range map[string]int{"Create": 3, "WriteAt": 1, "SetAttr": 1, "Link": 1, "Rename": 1, "Remove": 3, "RemoveDir": 1} {
		equal(t, op, spy.count(op), each*workers)
	}
	if stats := path.Stats(); stats.Dropped == 0 || stats.Duplicated == 0 || stats.Reordered == 0 || replays.Load() == 0 {
		t.Errorf("the network was too kind: %+v, and %d replays", stats, replays.Load())
	}
}

func TestOpposingRenamesDoNotDeadlock(t *testing.T) {
	c := serve(t, newMemFS(), trusting).mountV2()
	dirs := [2]handleV2{c.newDir(c.root, "a"), c.newDir(c.root, "b")}
	var running sync.WaitGroup
	for i := range 8 {
		name := fmt.Sprint(i)
		c.newFile(dirs[i%2], name, "")
		running.Go(func() {
			for turn := i; turn < i+100; turn++ {
				equal(t, "RENAME", c.rename(dirs[turn%2], name, dirs[1-turn%2], name), nfsv2.OK)
			}
		})
	}
	running.Wait()
}
