package cache

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/spritely-nfs/spritely/internal/remote"
	"github.com/spritely-nfs/spritely/internal/testkit/simnet"
	"github.com/spritely-nfs/spritely/server"
	"github.com/spritely-nfs/spritely/vfs"
	"github.com/spritely-nfs/spritely/vfs/memfs"
)

// The cache's behaviour is tested through package client. This tests its books.

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func mountSmallCache(t *testing.T, protocol remote.Protocol) (*Cache, remote.Handle) {
	logger, network, start := slog.New(slog.DiscardHandler), simnet.New(1), time.Now()
	network.SetFaults(simnet.Faults{Delay: time.Millisecond})
	s := must(server.New(server.Config{Logger: logger, Exports: []server.Export{
		{FS: memfs.New(memfs.Options{}), Rules: []server.Rule{{Hosts: "*", ReadWrite: true, NoRootSquash: true}}},
	}}))
	go s.ServeTCP(must(network.Host("192.0.2.1").Listen(":2049")))
	t.Cleanup(func() { s.Close() })
	clock := func() time.Duration { return time.Since(start) }
	mounted := must(remote.Mount(t.Context(), remote.Options{
		Host: "192.0.2.1", Port: 2049, Path: "/", Protocol: protocol, Dial: network.Host("192.0.2.2").Dial, Logger: logger,
		LeaseTerm: 30 * time.Second, Clock: clock,
	}))
	return New(mounted.Driver, Options{Bytes: MinBytes, WriteDelay: time.Minute, Clock: clock, Logger: logger}), mounted.Root
}

func TestAccounting(t *testing.T) {
	for _, protocol := range []remote.Protocol{remote.NFS2, remote.NFS3, remote.SNFS, remote.NQNFS} {
		t.Run(string(protocol), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				c, root := mountSmallCache(t, protocol)
				var workers sync.WaitGroup
				for worker := range 8 {
					workers.Go(func() {
						for i := range 100 {
							size := 100
							if i%25 == 0 {
								size = 1 << 20
							}
							useFile(t, c, root, fmt.Sprint(worker, "-", i), size)
						}
					})
				}
				workers.Wait()
				if err := c.Close(t.Context()); err != nil {
					t.Error(err)
				}
				for c.idle.Len() > 0 {
					c.evict(c.idle.Back().Value.(*node))
				}
				if len(c.nodes)+c.clean.Len()+c.flushes != 0 || c.metaBytes != 0 || c.dataBytes != 0 || c.unsavedBytes != 0 {
					t.Errorf("left: %d nodes, %d blocks; bytes: %d meta, %d data, %d unsaved",
						len(c.nodes), c.clean.Len(), c.metaBytes, c.dataBytes, c.unsavedBytes)
				}
			})
		})
	}
}

func useFile(t *testing.T, c *Cache, dir remote.Handle, name string, size int) {
	ctx, buffer := t.Context(), make([]byte, min(size, 50_000))
	entry := must(c.Create(ctx, dir, name, vfs.Spec{Type: vfs.Regular, Mode: 0o644}))
	f := must(c.Open(ctx, entry.Handle, OpenOptions{Rights: remote.MayRead | remote.MayWrite}))
	for _, transfer := range []func(context.Context, []byte, uint64) (int, error){f.WriteAt, f.ReadAt} {
		for at := 0; at < size; at += len(buffer) {
			must(transfer(ctx, buffer, uint64(at)))
			c.mu.Lock()
			if used := c.metaBytes + c.dataBytes; used > MinBytes && !t.Failed() {
				t.Errorf("%d bytes are in use", used)
			}
			c.mu.Unlock()
		}
	}
	if err := f.Close(ctx); err != nil {
		t.Error(err)
	}
}
