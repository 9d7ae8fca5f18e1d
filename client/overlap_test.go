package client_test

import (
	"io"
	"io/fs"
	"os"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/client"
	"github.com/spritely-nfs/spritely/internal/testkit/simnet"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/vfs"
)

// eachOverlap runs a test of a slow client and a quick one. Its race starts the quick
// one's work at a different point of the slow one's in each run.
func eachOverlap(t *testing.T, test func(r *rig, slow, quick *client.Client, race func(slowWork, quickWork func()))) {
	for _, protocol := range []client.Protocol{client.NQNFS, client.SNFS} {
		t.Run(string(protocol), func(t *testing.T) {
			for lag := time.Millisecond; lag < 8*roundTrip; lag += roundTrip / 2 {
				withRig(t, protocol, func(r *rig) {
					slow, quick := r.client(), r.client()
					r.network.SetLinkFaults(r.host, r.clientHost(2), &simnet.Faults{})
					r.network.SetLinkFaults(r.clientHost(2), r.host, &simnet.Faults{})
					test(r, slow, quick, func(slowWork, quickWork func()) {
						var both sync.WaitGroup
						both.Go(slowWork)
						time.Sleep(lag)
						quickWork()
						both.Wait()
					})
				})
			}
		})
	}
}

func TestOnlyOneOfTwoLikeRenamesSucceeds(t *testing.T) {
	eachOverlap(t, func(r *rig, slow, quick *client.Client, race func(_, _ func())) {
		r.put("a", nil)
		var first, second error
		race(func() { first = slow.Rename("a", "b") }, func() { second = quick.Rename("a", "b") })
		if (first == nil) == (second == nil) {
			r.Errorf("the renames returned %v and %v", first, second)
		}
	})
}

func TestListingShowsAFileThatIsBeingRenamed(t *testing.T) {
	eachOverlap(t, func(r *rig, slow, quick *client.Client, race func(_, _ func())) {
		r.put("a", nil)
		var entries []fs.DirEntry
		race(func() { entries = must(slow.ReadDir(".")) }, func() { check(quick.Rename("a", "b")) })
		if len(entries) != 1 {
			r.Errorf("listed %v, want a or b", entries)
		}
	})
}

func TestRenameMovesWhatTheNameHasByThen(t *testing.T) {
	eachOverlap(t, func(r *rig, slow, quick *client.Client, race func(_, _ func())) {
		check(quick.Mkdir("to", 0o777))
		r.put("a", []byte("old"))
		r.put("next", []byte("new"))
		time.Sleep(2 * time.Minute)
		must(slow.Stat("to"))
		race(func() { check(slow.Rename("a", "to/b")) }, func() {
			_ = quick.Link("a", "kept") // fails if a has moved already
			check(quick.Rename("next", "a"))
		})
		r.wantRead(slow, "to/b", must(quick.ReadFile("to/b")))
	})
}

func TestAppendersLearnWhereTheirOwnDataEnded(t *testing.T) {
	withRig(t, client.NQNFS, func(r *rig) {
		r.put("log", nil)
		reader := r.client()
		var files []*client.File
		for range 4 {
			files = append(files, must(r.client().OpenFile("log", os.O_WRONLY|os.O_APPEND, 0)))
		}
		for range 3 { // by the last round the file is not cached
			ends := make([]int64, len(files))
			var all sync.WaitGroup
			for i, f := range files {
				all.Go(func() { // all within one tick of the server's clock
					must(f.WriteString(strconv.Itoa(i)))
					ends[i] = must(f.Seek(0, io.SeekCurrent))
				})
			}
			all.Wait()
			log := must(reader.ReadFile("log"))
			for i, end := range ends {
				if string(log[end-1]) != strconv.Itoa(i) {
					r.Errorf("appender %d was told that it ended at %d of %q", i, end, log)
				}
			}
		}
	})
}

func TestMountingAsTheServerStartsKeepsSNFS(t *testing.T) {
	for lag := time.Millisecond; lag < 4*roundTrip; lag += roundTrip / 4 {
		withRig(t, client.SNFS, func(r *rig) {
			var mounting sync.WaitGroup
			mounting.Go(func() {
				c, err := client.Dial(r.Context(), serverURL, client.Options{Protocol: client.SNFS, Logger: quiet, Dial: r.clientHost(1).Dial})
				if err != nil {
					return // it came too soon
				}
				defer c.Close()
				if c.Protocol() != client.SNFS {
					r.Errorf("with the server %v late, the mount uses %s", lag, c.Protocol())
				}
			})
			time.Sleep(lag)
			r.serve()
			mounting.Wait()
		})
	}
}

func TestUseOfANameThatKeepsBeingReplaced(t *testing.T) {
	eachOf(t, []client.Protocol{client.NQNFS}, func(r *rig) {
		r.put("file", nil)
		r.backend = uncachable{r.backend}
		c, left := r.client(), 3
		r.beforeReply(func(event sunrpc.Event) {
			if event.Procedure.Name == "LOOKUP" && left > 0 {
				left--
				root := must(r.backend.Open(r.Context(), r.backend.Root(), vfs.ForWriting))
				defer root.Close()
				check(root.Remove("file"))
				r.put("file", nil)
			}
		})
		if r.wantError(c.Truncate("file", 0), nil); left > 0 {
			r.Errorf("%d replacements were not met", left)
		}
	})
}

// uncachable is a backend that other servers share, so that no lease on it allows caching.
type uncachable struct{ vfs.FS }

func (uncachable) Traits() vfs.Traits { return vfs.Traits{Shared: true} }

func TestOpenGetsItsTurnAmongWrites(t *testing.T) {
	eachOf(t, coherent, func(r *rig) {
		r.put("file", nil)
		r.backend = uncachable{r.backend}
		c := r.client()
		f := must(c.OpenFile("file", os.O_WRONLY, 0))
		var writer sync.WaitGroup
		defer writer.Wait()
		writer.Go(func() {
			for range 500 {
				must(f.WriteString("written through"))
			}
		})
		time.Sleep(roundTrip)
		r.quickly(func() { must(c.OpenFile("file", os.O_WRONLY, 0)) })
	})
}
