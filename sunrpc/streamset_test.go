package sunrpc_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/spritely-nfs/spritely/sunrpc"
)

func TestPeerThatTakesItsRepliesPassesOneThatStalls(t *testing.T) {
	simulate(t, sunrpc.TCP, func(r *rig) {
		r.serve(sunrpc.Limits{BufferedBytes: 4096}, nil)
		good, stalled, stranger := r.open(), r.open(), r.open()
		good.roundTrip(1, 1, 1)
		must(stalled.Write(words(1<<31 | 4096)))
		synctest.Wait()
		began := time.Now()
		for xid := uint32(2); xid < 100; xid++ { // more calls than there are passes
			good.roundTrip(xid, xid, int64(xid))
		}
		equal(r, "wait of a known peer", time.Since(began), 0)
		stranger.roundTrip(100, 100, 100)
		equal(r, "a stranger waited for room", time.Since(began) >= time.Second, true)
	})
}
