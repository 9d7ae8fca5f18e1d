package client_test

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/client"
	"github.com/spritely-nfs/spritely/client/internal/cache"
	"github.com/spritely-nfs/spritely/internal/remote"
)

// openBelow opens a file in the top directory as a mount does.
func openBelow(ctx context.Context, c *client.Client, name string, rights remote.Rights) *cache.File {
	below, root := cache.TreeOf(c)
	return must(below.Open(ctx, must(below.Lookup(ctx, root, name, false)).Handle, cache.OpenOptions{Rights: rights, DelayPastClose: true}))
}

func TestWritesThatWaitForRecallsLetWriteBacksPass(t *testing.T) {
	withRig(t, client.NQNFS, func(r *rig) {
		const files = 2
		clients := []*client.Client{r.mount(client.Options{Hard: true}), r.mount(client.Options{Hard: true})}
		var theirs [2][files]*cache.File
		for i, c := range clients {
			for j := range files {
				r.put(fmt.Sprint(1-i, j), nil)
				theirs[i][j] = openBelow(r.Context(), c, fmt.Sprint(1-i, j), remote.MayWrite)
			}
		}
		time.Sleep(time.Minute)
		for i, c := range clients {
			for j := range files {
				check(c.WriteFile(fmt.Sprint(i, j), []byte("delayed"), 0o644))
			}
		}
		r.quickly(func() {
			var writers sync.WaitGroup
			for i := range clients {
				for _, f := range theirs[i] {
					writers.Go(func() { r.wantError(errorOf(f.WriteDirect(r.Context(), noise(1, 64<<10), 100)), nil) })
				}
			}
			writers.Wait()
		})
		for _, c := range clients {
			r.wantError(c.Sync(), nil)
		}
	})
}

func TestWriteBackPassesWritesThatWaitForRecovery(t *testing.T) {
	withRig(t, client.NQNFS, func(r *rig) {
		r.stateDir = r.TempDir()
		c := r.mount(client.Options{Hard: true, CacheBytes: 4 << 20})
		f := must(c.Create("copy"))
		check(c.WriteFile("file", []byte("delayed"), 0o644))
		r.restart(time.Second)
		var copier sync.WaitGroup
		defer copier.Wait()
		copier.Go(func() { r.wantError(errorOf(f.ReadFrom(largeSource())), nil) })
		for r.server.CoherenceStats().Recovering {
			time.Sleep(10 * time.Millisecond)
		}
		r.wantStored("file", []byte("delayed")) // from now on others are served
	})
}

func TestFileThatWaitsForADeadClientHoldsUpNoOther(t *testing.T) {
	withRig(t, client.NFS3, func(r *rig) {
		r.put("held", []byte("old"))
		r.put("unrelated", nil)
		r.wantRead(r.mount(client.Options{Protocol: client.NQNFS}), "held", []byte("old"))
		r.network.Partition(r.host, r.clientHost(1))
		c := r.mount(client.Options{Hard: true})
		f := must(c.OpenFile("held", os.O_WRONLY, 0))
		must(f.Write(noise(1, 1<<20)))
		var closer sync.WaitGroup
		defer closer.Wait()
		closer.Go(func() { r.wantError(f.Close(), nil) })
		time.Sleep(time.Second)
		r.quickly(func() { check(c.WriteFile("unrelated", []byte("data"), 0o644)) })
	})
}

func largeSource() *bytes.Reader { return bytes.NewReader(make([]byte, 8<<20)) }

func TestReadThatWaitsForADeadClientHoldsUpNoOther(t *testing.T) {
	withRig(t, client.NFS3, func(r *rig) {
		r.put("held", noise(1, 1<<20))
		r.put("unrelated", []byte("free"))
		killed, c := r.mount(client.Options{Protocol: client.NQNFS}), r.mount(client.Options{Hard: true, Protocol: client.NFS3})
		f := must(c.Open("held"))
		must(must(killed.OpenFile("held", os.O_WRONLY, 0)).WriteString("delayed"))
		r.network.Partition(r.host, r.clientHost(1))
		var reader sync.WaitGroup
		defer reader.Wait()
		reader.Go(func() { must(f.Read(make([]byte, 128<<10))) })
		time.Sleep(time.Second)
		r.quickly(func() { r.wantRead(c, "unrelated", []byte("free")) })
	})
}
