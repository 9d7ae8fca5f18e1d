package client_test

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/client"
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/nqnfs"
	"github.com/spritely-nfs/spritely/server"
	"github.com/spritely-nfs/spritely/snfs"
)

func TestOpenFileIsNeverStale(t *testing.T) {
	eachPair(t, func(r *rig, a, b *client.Client) {
		files := []*client.File{must(a.Create("file")), must(b.OpenFile("file", os.O_RDWR, 0))}
		for i := range 200 {
			data := noise(byte(i), 100+i)
			must(files[i%2].WriteAt(data, 0))
			r.wantError(compare(files[1-i%2], data, 0, 1000), nil)
			time.Sleep(time.Duration(i%5*i%7) * 2 * time.Second) // at times long enough to cache again
		}
	})
}

func TestClosedFileIsNeverStale(t *testing.T) {
	eachPair(t, func(r *rig, a, b *client.Client) {
		for i := range 50 {
			data := noise(byte(i), 100_000-i)
			r.quickly(func() {
				check(a.WriteFile("file", data, 0o644))
				r.wantRead(b, "file", data)
			})
			if time.Sleep(time.Duration(i%4) * 5 * time.Second); i%3 == 0 {
				a, b = b, a
			}
		}
	})
}

func TestNamesAndAttributesAreNeverStale(t *testing.T) {
	eachPair(t, func(r *rig, a, b *client.Client) {
		check(a.Mkdir("dir", 0o755))
		wantNames := func(want ...string) {
			r.Helper()
			for _, c := range []*client.Client{b, a} {
				var got []string
				for _, entry := range must(c.ReadDir("dir")) {
					got = append(got, entry.Name())
				}
				if !slices.Equal(got, want) {
					r.Fatalf("listed %v, want %v", got, want)
				}
				for _, name := range []string{"old", "new"} {
					if _, err := c.Stat("dir/" + name); errors.Is(err, fs.ErrNotExist) == slices.Contains(want, name) {
						r.Fatalf("stat of %s gives %v, in %v", name, err, want)
					}
				}
			}
		}
		for i := range 200 {
			check(a.WriteFile("dir/old", make([]byte, i), 0o644))
			wantNames("old")
			check(a.Chmod("dir/old", 0o600))
			if info := must(b.Stat("dir/old")); info.Mode() != 0o600 || info.Size() != int64(i) {
				r.Fatalf("round %d: got %v", i, fs.FormatFileInfo(info))
			}
			check(a.Rename("dir/old", "dir/new"))
			wantNames("new")
			check(a.Remove("dir/new"))
			wantNames()
			a, b = b, a
			time.Sleep(time.Duration(i%3) * 20 * time.Second)
		}
	})
}

func TestCachedUseMakesNoCall(t *testing.T) {
	eachPair(t, func(r *rig, a, b *client.Client) {
		data := noise(1, 300_000)
		r.put("file", data)
		use := func() {
			for _, c := range []*client.Client{a, b} {
				r.wantRead(c, "file", data)
				must(c.Stat("file"))
				must(must(c.ReadDir("."))[0].Info())
				r.wantError(errorOf(c.Stat("missing")), fs.ErrNotExist)
			}
		}
		use()
		time.Sleep(5 * time.Second)
		if calls := r.count(use); calls.total() > 0 {
			r.Errorf("the second use cost %v", calls)
		}
		time.Sleep(5 * time.Minute)
		if calls := r.count(use); calls["READ"] > 0 {
			r.Errorf("much later, an unchanged file cost %v", calls)
		}
	})
}

func TestWriteSharedFileBypassesTheCache(t *testing.T) {
	eachPair(t, func(r *rig, a, b *client.Client) {
		writer, data := must(a.Create("file")), []byte(nil)
		reader := must(b.Open("file"))
		alternate := func() {
			for i := range byte(10) {
				data = noise(i, 100)
				must(writer.WriteAt(data, 0))
				r.wantError(compare(reader, data, 0, 100), nil)
			}
		}
		alternate()
		recalls := r.server.CoherenceStats().Recalls
		calls := r.count(alternate)
		if recalls = r.server.CoherenceStats().Recalls - recalls; calls["WRITE"] != 10 || calls["READ"] != 10 || recalls > 0 {
			r.Errorf("sharing cost %v and %d recalls", calls, recalls)
		}
		check(writer.Close())
		time.Sleep(2 * time.Minute)
		r.wantRead(b, "file", data)
		if calls := r.count(func() { r.wantError(compare(reader, data, 0, 100), nil) }); calls.total() > 0 {
			r.Errorf("after the sharing, a second read cost %v", calls)
		}
	})
}

func TestAppendIsAtomic(t *testing.T) {
	withRig(t, client.NQNFS, func(r *rig) {
		r.put("log", nil)
		var writers sync.WaitGroup
		var want []string
		for writer := range 4 {
			f := must(r.client().OpenFile("log", os.O_WRONLY|os.O_APPEND, 0))
			var lines []string
			for i := range 50 {
				lines = append(lines, fmt.Sprintf("%d-%02d", writer, i))
			}
			want = append(want, lines...)
			writers.Go(func() {
				for _, line := range lines {
					must(f.WriteString(line + "\n"))
					time.Sleep(time.Duration(writer+1) * roundTrip)
				}
			})
		}
		writers.Wait()
		if got := slices.Sorted(strings.FieldsSeq(string(must(r.client().ReadFile("log"))))); !slices.Equal(got, want) {
			r.Errorf("the log has %v", got)
		}
	})
}

func TestExclusiveCreateHasOneWinner(t *testing.T) {
	eachPair(t, func(r *rig, a, b *client.Client) {
		clients := []*client.Client{a, b, a, r.client()}
		for round := range 20 {
			var racers sync.WaitGroup
			var winners atomic.Int32
			for _, c := range clients {
				racers.Go(func() {
					if _, err := c.OpenFile(fmt.Sprint(round), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644); err == nil {
						winners.Add(1)
					} else {
						r.wantError(err, fs.ErrExist)
					}
				})
			}
			if racers.Wait(); winners.Load() != 1 {
				r.Errorf("round %d had %d winners", round, winners.Load())
			}
		}
	})
}

func TestCloseGivesEverythingBack(t *testing.T) {
	eachPair(t, func(r *rig, a, b *client.Client) {
		must(must(a.Create("file")).WriteString("delayed"))
		must(a.ReadDir("."))
		check(a.Close())
		r.quickly(func() {
			r.wantRead(b, "file", []byte("delayed"))
			check(b.Remove("file"))
		})
		if recalls := r.server.CoherenceStats().Recalls; recalls > 0 {
			r.Errorf("it took %d recalls", recalls)
		}
	})
}

func TestSNFSClosesOnlyWhatLeavesTheCache(t *testing.T) {
	withRig(t, client.SNFS, func(r *rig) {
		const files = 1000 // several times what the cache holds
		c := r.mount(client.Options{CacheBytes: 1 << 20})
		read := func(from, to int) counts {
			return r.count(func() {
				for i := from; i < to; i++ {
					r.wantRead(c, fmt.Sprint(i), []byte("data"))
				}
				time.Sleep(time.Minute)
			})
		}
		for i := range files {
			r.put(fmt.Sprint(i), []byte("data"))
		}
		if first, again := read(0, 10), read(0, 10); first["OPEN"] < 10 || first["CLOSE"]+again["CLOSE"]+again["OPEN"] > 0 {
			r.Errorf("ten files cost %v, and then %v", first, again)
		}
		calls := read(10, files)
		if holds := r.server.CoherenceStats().Holds; calls["CLOSE"] < files*3/4 || holds > files/4 {
			r.Errorf("%d files are still open after %v", holds, calls)
		}
	})
}

func TestThousandFilesRecalledAtOnce(t *testing.T) {
	eachPair(t, func(r *rig, a, b *client.Client) {
		each := func(use func(name string)) {
			var users sync.WaitGroup
			for i := range 1000 {
				users.Go(func() { use(fmt.Sprint(i)) })
			}
			users.Wait()
		}
		each(func(name string) { check(a.WriteFile(name, []byte(name), 0o644)) })
		start := time.Now()
		each(func(name string) { r.wantRead(b, name, []byte(name)) })
		if took, recalls := time.Since(start), r.server.CoherenceStats().Recalls; took > 10*time.Second || recalls < 1000 {
			r.Errorf("%d recalls took %v", recalls, took)
		}
	})
}

func TestAutoPrefersNQNFS(t *testing.T) {
	withRig(t, client.Auto, func(r *rig) {
		if got := r.client().Protocol(); got != client.NQNFS {
			r.Errorf("got %s", got)
		}
	})
}

// plainConn makes a server plain, by giving calls of SNFS and NQNFS numbers that it does not know.
type plainConn struct{ net.PacketConn }

func (c plainConn) ReadFrom(call []byte) (int, net.Addr, error) {
	n, from, err := c.PacketConn.ReadFrom(call)
	const program, version, procedure = 12, 16, 20 // where they are in a call
	word := func(at int) uint32 { return binary.BigEndian.Uint32(call[at:]) }
	switch {
	case word(program) == nqnfs.Program.Number:
		call[program] = 0x30
	case word(program) == nfsv2.Program.Number && word(version) == 2 && word(procedure) >= snfs.Open.Number:
		call[procedure] = 0x30
	}
	return n, from, err
}

func TestFallbackOnAPlainServer(t *testing.T) {
	eachOf(t, []client.Protocol{client.SNFS, client.Auto}, func(r *rig) {
		r.server = must(server.New(server.Config{Exports: exportOf(r.backend, "*"), Logger: quiet}))
		r.Cleanup(func() { r.server.Close() })
		go r.server.ServeUDP(plainConn{must(r.host.ListenPacket(":2049"))})
		c := r.client()
		check(c.WriteFile("file", []byte("sent at close"), 0o644))
		r.wantStored("file", []byte("sent at close"))
		if !slices.Contains(plain, c.Protocol()) {
			r.Errorf("got %s", c.Protocol())
		}
	})
}
