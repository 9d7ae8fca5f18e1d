//go:build unix

package server_test

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/spritely-nfs/spritely/client"
	"github.com/spritely-nfs/spritely/nfsv3"
	"github.com/spritely-nfs/spritely/server"
	"github.com/spritely-nfs/spritely/snfs"
	"github.com/spritely-nfs/spritely/vfs/ivy"
	"github.com/spritely-nfs/spritely/vfs/ivy/dirstore"
)

// countingStore counts all calls, and among them the heads published.
type countingStore struct {
	ivy.Store
	calls, published atomic.Int64
}

func (s *countingStore) Put(ctx context.Context, hash ivy.Hash, block []byte) error {
	s.calls.Add(1)
	return s.Store.Put(ctx, hash, block)
}

func (s *countingStore) Get(ctx context.Context, hash ivy.Hash) ([]byte, error) {
	s.calls.Add(1)
	return s.Store.Get(ctx, hash)
}

func (s *countingStore) Heads(ctx context.Context) (map[string][]byte, error) {
	s.calls.Add(1)
	return s.Store.Heads(ctx)
}

func (s *countingStore) SwapHead(ctx context.Context, name string, old, head []byte) error {
	s.calls.Add(1)
	s.published.Add(1)
	return s.Store.SwapHead(ctx, name, old, head)
}

func participate(t *testing.T, dir, name string) (*testServer, *countingStore) {
	store := &countingStore{Store: must(dirstore.Open(dir, dirstore.Options{Create: true}))}
	_, key, err := ed25519.GenerateKey(nil)
	check(err)
	files := must(ivy.New(t.Context(), store, ivy.Options{Participant: name, Key: key}))
	t.Cleanup(func() { check(files.Close()); check(store.Close()) })
	return start(t, server.Config{FileIDs32: true, Exports: []server.Export{{
		Path: "/export", FS: files, HandleKey: files.HandleKey(), Rules: []server.Rule{{ReadWrite: true, NoRootSquash: true}},
	}}}), store
}

func TestIvyPublishesOneHeadForAFileAndRereadsItFromMemory(t *testing.T) {
	const size, piece = 1 << 20, 32 << 10
	dir, data := t.TempDir(), make([]byte, size)
	rand.Read(data)
	a, storeA := participate(t, dir, "a")
	b, storeB := participate(t, dir, "b")
	writer := a.mountV3()
	file := writer.newFile(writer.root, "file", "")

	before := storeA.published.Load()
	for offset := 0; offset < size; offset += piece {
		succeeds(t, writer.write(file, uint64(offset), string(data[offset:offset+piece]), nfsv3.Unstable))
	}
	succeeds(t, writer.commit(file))
	equal(t, "heads published", storeA.published.Load()-before, 1)

	readAll := func(c *clientV3) {
		for offset := 0; offset < size; offset += piece {
			got := ok(t, c.read(file, uint64(offset), piece)).Data
			equal(t, "data is as written", string(got) == string(data[offset:offset+piece]), true)
		}
	}
	for c, store := range map[*clientV3]*countingStore{writer: storeA, b.mountV3(): storeB} {
		readAll(c)
		before = store.calls.Load()
		succeeds(t, invoke(c.caller, nfsv3.Access, &nfsv3.AccessArgs{File: file}))
		equal(t, "store calls to revalidate", store.calls.Load()-before, 1)
		readAll(c)
		equal(t, "store calls to revalidate and reread", store.calls.Load()-before, 1)
	}
}

func TestIvyLeaseClientsSeeEachOthersWrites(t *testing.T) {
	for _, protocol := range []client.Protocol{client.SNFS, client.NQNFS} {
		t.Run(string(protocol), func(t *testing.T) {
			dir := t.TempDir()
			var clients [2]*client.Client
			var files [2]*client.File
			for i, name := range []string{"a", "b"} {
				s, _ := participate(t, dir, name)
				clients[i] = must(client.Dial(t.Context(), "nfs://"+s.address+"/export", client.Options{Protocol: protocol, RecoveryDir: t.TempDir()}))
				defer clients[i].Close()
				equal(t, "protocol", clients[i].Protocol(), protocol)
				files[i] = must(clients[i].OpenFile("file", os.O_RDWR|os.O_CREATE, 0o666))
				defer func() { files[i].Close() }()
			}
			for round := range 6 { // the writer neither closes nor syncs
				from, to := round%2, 1-round%2
				want := strings.Repeat(fmt.Sprint(round), 10+round/2)
				must(files[from].WriteAt([]byte(want), 0))
				if protocol == client.SNFS { // its OPEN revalidates
					check(files[to].Close())
					files[to] = must(clients[to].OpenFile("file", os.O_RDWR, 0))
				}
				got := make([]byte, len(want))
				must(files[to].ReadAt(got, 0))
				equal(t, "data", string(got), want)

				_, err := clients[to].Stat(want)
				equal(t, "absent at first", errors.Is(err, os.ErrNotExist), true)
				check(clients[from].WriteFile(want, got, 0o666))
				equal(t, "new file", string(must(clients[to].ReadFile(want))), want)
				equal(t, "entries", len(must(clients[to].ReadDir("."))), round+2)
			}
		})
	}
}

func TestIvySNFSOpenIsFreeAndCloseSyncs(t *testing.T) {
	dir := t.TempDir()
	a, store := participate(t, dir, "a")
	b, _ := participate(t, dir, "b")
	c, other := a.mountV3(), b.mountV3()
	file := c.newFile(c.root, "file", "")
	var handle snfs.Handle
	copy(handle[:], file)

	before := store.published.Load()
	opened := ok(t, invoke(c.caller, snfs.Open, &snfs.OpenArgs{File: handle, Mode: snfs.Writing}))
	equal(t, "may cache", opened.CacheEnabled, false)
	equal(t, "term", opened.Session.Term, 0)
	succeeds(t, c.write(file, 0, "held", nfsv3.Unstable))
	equal(t, "heads published before CLOSE", store.published.Load()-before, 0)
	succeeds(t, invoke(c.caller, snfs.Close, &snfs.CloseArgs{File: handle, Mode: snfs.Writing}))
	equal(t, "size elsewhere", other.attr(file).Size, 4)

	succeeds(t, other.remove(other.root, "file"))
	succeeds(t, c.getAttr(c.root))
	succeeds(t, invoke(c.caller, snfs.Close, &snfs.CloseArgs{File: handle, Mode: snfs.Reading}))
}

func TestIvyFailover(t *testing.T) {
	dir := t.TempDir()
	a, _ := participate(t, dir, "a")
	b, _ := participate(t, dir, "b")
	stranger, _ := participate(t, t.TempDir(), "a")
	first, second := a.mountV3(), b.mountV3()
	file := first.newFile(first.root, "file", "data")
	verifier := ok(t, first.commit(file)).Verifier
	attr := first.attr(file)
	check(a.Close())

	equal(t, "attributes, with fileid and fsid", second.attr(file), attr)
	equal(t, "data", string(ok(t, second.read(file, 0, 10)).Data), "data")
	equal(t, "same verifier, so uncommitted writes would not be resent", ok(t, second.commit(file)).Verifier == verifier, false)
	equal(t, "another file system takes the root's handle", stranger.mountV3().getAttr(first.root).Err() == nil, false)
}

func TestShortHandleKeyIsRefused(t *testing.T) {
	_, err := server.New(server.Config{Exports: []server.Export{{FS: newMemFS(), HandleKey: []byte{}}}})
	if err == nil || !strings.Contains(err.Error(), "handle key") {
		t.Errorf("got %v", err)
	}
}
