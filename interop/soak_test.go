//go:build interop

package interop

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/mount"
	"github.com/spritely-nfs/spritely/nfsv3"
	"github.com/spritely-nfs/spritely/sunrpc"
)

var fullSoak = flag.Bool("soak", false, "run the soak tests at full length")

const soakAddress = "127.0.0.1:2049"

func soakSize[T any](short, full T) T {
	if *fullSoak {
		return full
	}
	return short
}

func serveForSoak(t *testing.T, dir string, args ...string) *server {
	t.Helper()
	return serve(t, append([]string{dir, "--rw", "--no-root-squash"}, args...)...)
}

// soakClient makes NFSv3 calls as root on one TCP connection.
type soakClient struct {
	*sunrpc.Client
	t *testing.T
}

func dialSoak(t *testing.T) soakClient {
	t.Helper()
	options := sunrpc.ClientOptions{Credential: sunrpc.AuthSys{}.Credential(), Timeout: time.Minute}
	conn, err := sunrpc.Dial(t.Context(), sunrpc.TCP, soakAddress, options)
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	return soakClient{conn, t}
}

// soakCall makes a call that must succeed.
func soakCall[A, R any](c soakClient, proc sunrpc.Proc[A, R], args *A) *R {
	c.t.Helper()
	result, err := proc.Call(c.t.Context(), c, args)
	must(c.t, err)
	must(c.t, any(result).(interface{ Err() error }).Err())
	return result
}

func (c soakClient) mount(dir string) nfsv3.Handle {
	return soakCall(c, mount.V3.Mnt, &mount.PathArgs{Path: dir}).Handle
}

func (c soakClient) create(dir nfsv3.Handle, name string) nfsv3.Handle {
	return soakCall(c, nfsv3.Create, &nfsv3.CreateArgs{Where: nfsv3.DirOpArgs{Dir: dir, Name: name}}).File.Handle
}

func stableWrite(file nfsv3.Handle, offset int, data []byte) *nfsv3.WriteArgs {
	return &nfsv3.WriteArgs{File: file, Offset: uint64(offset), Count: uint32(len(data)), Stable: nfsv3.FileSync, Data: data}
}

func (c soakClient) wantData(file nfsv3.Handle, offset int, want []byte) {
	c.t.Helper()
	got := soakCall(c, nfsv3.Read, &nfsv3.ReadArgs{File: file, Offset: uint64(offset), Count: uint32(len(want))})
	if !bytes.Equal(got.Data, want) {
		c.t.Fatalf("the %d bytes read at %d are not the %d written", len(got.Data), offset, len(want))
	}
}

func TestSoakFullDisk(t *testing.T) {
	const chunk, chunks = 64 << 10, 64
	dir := tempDir(t)
	must(t, syscall.Mount("tmpfs", dir, "tmpfs", 0, fmt.Sprintf("size=%d", chunk*chunks)))
	t.Cleanup(func() { must(t, syscall.Unmount(dir, 0)) })
	s := serveForSoak(t, dir)
	c := dialSoak(t)
	root, data := c.mount(dir), noise("full", chunk)
	for round := range soakSize(2, 4) {
		file := c.create(root, "filler")
		for i := range chunks { // all the space is back
			soakCall(c, nfsv3.Write, stableWrite(file, i*chunk, data))
		}
		refused, err := nfsv3.Write.Call(t.Context(), c, stableWrite(file, chunks*chunk, data))
		if must(t, err); refused.Status != nfsv3.ErrNoSpace {
			t.Fatalf("a write to a full disk gave %v", refused.Status)
		}
		c.wantData(file, (chunks-1)*chunk, data)
		if round%2 == 0 {
			soakCall(c, nfsv3.Remove, &nfsv3.DirOpArgs{Dir: root, Name: "filler"})
			continue
		}
		must(t, os.Remove(filepath.Join(dir, "filler")))
		s.await("letting go of a file that the host removed", func() bool {
			var usage syscall.Statfs_t
			must(t, syscall.Statfs(dir, &usage))
			return usage.Bfree == usage.Blocks
		})
	}
}

func TestSoakKill(t *testing.T) {
	const writers, block = 8, 8 << 10
	dir, random := tempDir(t), rand.New(rand.NewPCG(1, 2))
	s := serveForSoak(t, dir)
	c := dialSoak(t)
	root := c.mount(dir) // handles must outlive every restart
	rounds, total := soakSize(10, 100), 0
	for round := range rounds {
		names := []string{fmt.Sprint("a", round), fmt.Sprint("b", round)}
		files := []nfsv3.Handle{c.create(root, names[0]), c.create(root, names[1])}
		contents := func(n int) []byte { return noise(fmt.Sprint(round, " ", n), block) }
		var acknowledged [writers][]int
		var started, ended sync.WaitGroup
		ctx, cancel := context.WithCancel(t.Context())
		for w := range writers {
			started.Add(1)
			ended.Go(func() {
				begun := sync.OnceFunc(started.Done)
				defer begun()
				for n := w; ; n += writers {
					result, err := nfsv3.Write.Call(ctx, c, stableWrite(files[n%2], n/2*block, contents(n)))
					if err != nil {
						return
					}
					if result.Status != nfsv3.OK || result.Count != block || result.Committed != nfsv3.FileSync {
						t.Errorf("round %d: WRITE gave %+v", round, result)
						return
					}
					acknowledged[w] = append(acknowledged[w], n)
					begun()
				}
			})
		}
		started.Wait()
		time.Sleep(time.Duration(random.IntN(50_000)) * time.Microsecond)
		s.kill()
		cancel()
		ended.Wait()
		c.Close()

		s.start(t)
		c = dialSoak(t)
		for w, blocks := range acknowledged {
			if len(blocks) == 0 {
				t.Fatalf("round %d: writer %d had no write acknowledged", round, w)
			}
			for _, n := range blocks {
				c.wantData(files[n%2], n/2*block, contents(n))
			}
			total += len(blocks)
		}
		for _, name := range names {
			soakCall(c, nfsv3.Remove, &nfsv3.DirOpArgs{Dir: root, Name: name})
		}
		if log := s.stderr.String(); strings.Contains(log, "ERROR") {
			t.Fatalf("round %d: the restarted server logged:\n%s", round, log)
		}
	}
	t.Logf("%d kills, %d acknowledged writes read back", rounds, total)
}
