package server_test

import (
	"fmt"
	"log/slog"
	"testing"
	"testing/synctest"
	"time"

	"github.com/spritely-nfs/spritely/internal/testkit/simnet"
	"github.com/spritely-nfs/spritely/nfsv3"
	"github.com/spritely-nfs/spritely/server"
	"github.com/spritely-nfs/spritely/sunrpc"
)

// gathering is a file whose syncs each last until the test ends them.
type gathering struct {
	*clientV3
	spy      *spyFS
	file     handleV3
	outcomes chan error
	replies  chan nfsv3.Status
}

func gather(t *testing.T, test func(*gathering)) {
	synctest.Test(t, func(t *testing.T) {
		g := &gathering{spy: newSpy(), outcomes: make(chan error), replies: make(chan nfsv3.Status, 64)}
		host := simnet.New(1).Host("127.0.0.1")
		config := exporting(g.spy, trusting)
		config.Logger = slog.New(slog.DiscardHandler)
		s := must(server.New(config))
		defer s.Close()
		defer close(g.outcomes)
		go s.ServeTCP(must(host.Listen("127.0.0.1:2049")))
		g.clientV3 = dial(t, sunrpc.TCP, "127.0.0.1:2049", sunrpc.ClientOptions{Dial: host.Dial}).mountV3()
		g.file = g.newFile(g.root, "f", "")
		g.spy.before(func(op string) error {
			if op == "Sync" {
				return <-g.outcomes
			}
			return nil
		})
		test(g)
	})
}

func (g *gathering) startWrites(count int) {
	for range count {
		go func() { g.replies <- g.write(g.file, 0, "x", nfsv3.FileSync).Status }()
		synctest.Wait()
	}
}

// endSync requires that ending one sync draws that many replies, and no more.
func (g *gathering) endSync(outcome error, count int, want nfsv3.Status) {
	g.t.Helper()
	equal(g.t, "replies before the sync ended", len(g.replies), 0)
	g.outcomes <- outcome
	synctest.Wait()
	equal(g.t, "replies", len(g.replies), count)
	for i := range len(g.replies) {
		equal(g.t, fmt.Sprint("reply ", i), <-g.replies, want)
	}
}

func TestWritesShareASyncThatBeganAfterThem(t *testing.T) {
	gather(t, func(g *gathering) {
		syncs, writes := g.spy.count("Sync"), g.spy.count("WriteAt")
		g.startWrites(8)
		equal(g.t, "writes", g.spy.count("WriteAt")-writes, 8)
		g.endSync(nil, 1, nfsv3.OK)
		g.startWrites(3)
		g.endSync(nil, 7, nfsv3.OK)
		g.endSync(nil, 3, nfsv3.OK)
		equal(g.t, "syncs", g.spy.count("Sync")-syncs, 3)
	})
}

// stallWrites makes each write last until it is sent a result.
func (g *gathering) stallWrites() (resume chan error) {
	resume = make(chan error)
	g.spy.before(func(op string) error { return <-map[string]chan error{"Sync": g.outcomes, "WriteAt": resume}[op] })
	return resume
}

func TestSyncWaitsForWritesThatAreQueued(t *testing.T) {
	gather(t, func(g *gathering) {
		resume := g.stallWrites()
		g.startWrites(4)
		for range 4 {
			resume <- nil
			synctest.Wait()
		}
		g.endSync(nil, 4, nfsv3.OK)
	})
}

func TestSyncDoesNotWaitLongForASlowWrite(t *testing.T) {
	gather(t, func(g *gathering) {
		resume := g.stallWrites()
		g.startWrites(2)
		resume <- nil
		start := time.Now()
		if g.endSync(nil, 1, nfsv3.OK); time.Since(start) > 2*time.Millisecond {
			t.Errorf("it waited %v", time.Since(start))
		}
		resume <- nil
		g.endSync(nil, 1, nfsv3.OK)
	})
}

func TestFailedSyncFailsEveryWriteItCouldConcern(t *testing.T) {
	gather(t, func(g *gathering) {
		g.startWrites(4)
		g.endSync(nil, 1, nfsv3.OK)
		g.startWrites(2)
		g.endSync(errDisk, 3, nfsv3.ErrIO)
		g.startWrites(1)
		g.endSync(nil, 2, nfsv3.ErrIO) // written while the failing one ran
		g.endSync(nil, 1, nfsv3.OK)
	})
}

func TestFailedSyncFailsAWriteThatHadNotYetAskedForOne(t *testing.T) {
	gather(t, func(g *gathering) {
		g.startWrites(1)
		resume := g.stallWrites()
		g.startWrites(1)
		g.endSync(errDisk, 1, nfsv3.ErrIO)
		resume <- nil
		g.endSync(nil, 1, nfsv3.ErrIO)
	})
}
