package client_test

import (
	"os"
	"sync/atomic"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/client"
	"github.com/spritely-nfs/spritely/internal/extension"
	"github.com/spritely-nfs/spritely/internal/testkit/simnet"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/vfs"
	"github.com/spritely-nfs/spritely/vfs/memfs"
	"github.com/spritely-nfs/spritely/vfs/vfstest"
)

// skewClock gives the backend a clock of its own, and returns by how much it leads.
func (r *rig) skewClock(lead time.Duration) *atomic.Int64 {
	var skew atomic.Int64
	skew.Store(int64(lead))
	r.backend = memfs.New(memfs.Options{Now: func() time.Time { return time.Now().Add(time.Duration(skew.Load())) }})
	return &skew
}

func modified(c *client.Client, name string) time.Time { return must(c.Stat(name)).ModTime() }

func TestModificationTimeIsThatOfTheWrite(t *testing.T) {
	for _, lead := range []time.Duration{0, time.Hour, -time.Hour} {
		t.Run(lead.String(), func(t *testing.T) {
			eachOf(t, coherent, func(r *rig) {
				r.skewClock(lead)
				a, b := r.client(), r.client()
				f := must(a.Create("file"))
				time.Sleep(7 * time.Second)
				must(f.Write(noise(1, 300<<10)))
				want := time.Now().Add(lead)
				check(f.Close())
				before := modified(a, "file")
				if early := want.Sub(before); early < 0 || early > 2*roundTrip {
					r.Errorf("written at %v, and shown as %v", want, before)
				}
				time.Sleep(10 * time.Second)
				onOther := modified(b, "file")
				onDisk := must(vfstest.Stat(r.Context(), r.backend, "file")).Modified
				for _, got := range []time.Time{onOther, onDisk, modified(a, "file")} {
					if got.Sub(before).Abs() >= time.Microsecond {
						r.Errorf("the time moved from %v to %v", before, got)
					}
				}
			})
		})
	}
}

func TestTimesKeepTheOrderOfChanges(t *testing.T) {
	eachOf(t, coherent, func(r *rig) {
		r.skewClock(-time.Hour)
		c := r.client()
		first, third := must(c.Create("first")), must(c.Create("third"))
		time.Sleep(time.Second)
		must(first.WriteString("delayed"))
		check(c.Mkdir("second", 0o755)) // the server stamps this one
		must(third.WriteString("delayed"))
		check(third.Sync())
		check(first.Sync())
		if a, b, c := modified(c, "first"), modified(c, "second"), modified(c, "third"); !a.Before(b) || c.Before(b) {
			r.Errorf("got %v, %v, %v", a, b, c)
		}
	})
}

func TestChangeTimeStaysWhileTheFileIsBeingRead(t *testing.T) {
	eachOf(t, coherent, func(r *rig) {
		c := r.client()
		check(c.WriteFile("file", []byte("delayed"), 0o644))
		f := must(c.Open("file"))
		before := must(f.Stat()).Sys()
		time.Sleep(32 * time.Second)
		r.wantStored("file", []byte("delayed"))
		if after := must(f.Stat()).Sys(); !changeTime(after).Equal(changeTime(before)) {
			r.Errorf("got %v, then %v", before, after)
		}
	})
}

func TestWriteBackOutlastsAClockThatIsSetBack(t *testing.T) {
	eachOf(t, coherent, func(r *rig) {
		skew := r.skewClock(0)
		c, data := r.client(), noise(1, 8<<20)
		check(c.WriteFile("file", data, 0o644))
		time.AfterFunc(2*roundTrip, func() { skew.Store(int64(-time.Hour)) })
		f := must(c.OpenFile("file", os.O_WRONLY, 0))
		r.wantError(f.Sync(), nil)
		must(f.WriteAt(data[:10], 10))
		r.wantError(f.Sync(), nil)
		copy(data[10:], data[:10])
		r.wantStored("file", data)
		if size := must(c.Stat("file")).Size(); size != int64(len(data)) {
			r.Errorf("the size is %d", size)
		}
	})
}

func changeTime(sys any) time.Time { return sys.(*vfs.Attr).Changed }

// unprivilegedFS is a backend as a server that is not root has it.
type unprivilegedFS struct{ vfs.FS }

func (unprivilegedFS) Traits() vfs.Traits { return vfs.Traits{FixedOwner: true} }

func TestWritesAreNotDelayedIfTheirTimeCannotBeKept(t *testing.T) {
	eachOf(t, coherent, func(r *rig) {
		owners := map[string]int{"the server's": os.Geteuid(), "another's": os.Geteuid() + 1}
		for name, uid := range owners {
			r.put(name, nil)
			r.onHost(name, func(n vfs.Node) error { return n.SetAttr(vfs.Changes{UID: new(uint32(uid))}) })
		}
		r.backend = unprivilegedFS{r.backend}
		c := r.client()
		for name := range owners {
			must(must(c.OpenFile(name, os.O_WRONLY, 0)).WriteString("data"))
		}
		r.wantStored("the server's", nil)
		r.wantStored("another's", []byte("data"))
	})
}

func wantWrittenAt(r *rig, f *client.File, want time.Time) {
	r.Helper()
	if got := must(f.Stat()).ModTime(); want.Sub(got) < 0 || want.Sub(got) > roundTrip {
		r.Errorf("written at %v, and shown as %v", want, got)
	}
}

func TestReadingOfTheClockAgesDuringTheMount(t *testing.T) {
	eachOf(t, []client.Protocol{client.SNFS}, func(r *rig) {
		r.put("file", nil)
		r.beforeReply(func(event sunrpc.Event) {
			if event.Procedure == extension.Status.Procedure { // the calls that follow it are slow
				r.network.SetLinkFaults(r.clientHost(1), r.host, &simnet.Faults{Delay: 300 * time.Millisecond})
			}
		})
		f := must(r.client().OpenFile("file", os.O_WRONLY, 0))
		must(f.WriteString("delayed"))
		wantWrittenAt(r, f, time.Now())
	})
}

func TestWriteWaitsForAReadingOfTheClock(t *testing.T) {
	eachOf(t, coherent, func(r *rig) {
		skew := r.skewClock(0)
		f, other := must(r.client().Create("file")), r.client()
		skew.Store(int64(time.Hour))
		check(other.Mkdir("dir", 0o755)) // which shows the server its backend's clock
		time.Sleep(55 * time.Second)
		must(f.WriteString("under the first reading"))
		time.Sleep(6 * time.Second)
		r.network.Partition(r.host, r.clientHost(1))
		time.AfterFunc(3*time.Second, func() { r.network.Heal(r.host, r.clientHost(1)) })
		must(f.WriteString("after a minute"))
		wantWrittenAt(r, f, time.Now().Add(time.Hour))
	})
}

func TestChangeTimeFromTheFutureIsNotCopied(t *testing.T) {
	eachOf(t, coherent, func(r *rig) {
		skew := r.skewClock(2 * time.Second)
		r.put("file", nil)
		skew.Store(0)
		f := must(r.client().OpenFile("file", os.O_WRONLY, 0))
		must(f.WriteString("delayed"))
		wantWrittenAt(r, f, time.Now())
	})
}

// This is cp -p of an empty file onto an empty file.
func TestCloseKeepsATimeThatWasSet(t *testing.T) {
	eachProtocol(t, func(r *rig) {
		c, old := r.client(), time.Unix(500_000_000, 0)
		check(c.WriteFile("file", nil, 0o644))
		f := must(c.OpenFile("file", os.O_WRONLY|os.O_TRUNC, 0))
		check(c.Chtimes("file", old, old))
		check(f.Close())
		if got := modified(c, "file"); !got.Equal(old) {
			r.Errorf("got %v, want %v", got, old)
		}
	})
}

func TestEmptyingAnEmptyFileMovesItsTimeAtTheOpen(t *testing.T) {
	eachProtocol(t, func(r *rig) {
		c := r.client()
		check(c.WriteFile("first", nil, 0o644))
		f := must(c.Create("first"))
		time.Sleep(5 * time.Second)
		check(c.WriteFile("second", []byte("later"), 0o644))
		time.Sleep(5 * time.Second)
		check(f.Close())
		if a, b := modified(c, "first"), modified(c, "second"); !a.Before(b) {
			r.Errorf("got %v, then %v", a, b)
		}
	})
}

func TestWriteAfterASuspendHasThePresentTime(t *testing.T) {
	eachOf(t, coherent, func(r *rig) {
		skew, start := r.skewClock(0), time.Now()
		r.put("file", []byte("old"))
		c := r.mount(client.Options{Hard: true, Clock: func() time.Duration { return time.Since(start) + time.Duration(skew.Load()) }})
		f := must(c.OpenFile("file", os.O_WRONLY|os.O_APPEND, 0))
		r.network.Partition(r.host, r.clientHost(1))
		time.Sleep(time.Minute)
		skew.Store(int64(8 * time.Hour)) // only the client's monotonic clock misses this
		other := r.client()
		check(other.Mkdir("built", 0o755))
		time.AfterFunc(3*time.Second, func() { r.network.Heal(r.host, r.clientHost(1)) }) // the network is slow to wake
		must(f.WriteString("edit"))
		check(f.Sync())
		if edit, built := modified(other, "file"), modified(other, "built"); edit.Before(built) {
			r.Errorf("the edit seems %v older than what came before it", built.Sub(edit))
		}
	})
}
