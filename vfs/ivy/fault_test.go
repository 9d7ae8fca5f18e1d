package ivy

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/spritely-nfs/spritely/vfs"
	"github.com/spritely-nfs/spritely/vfs/vfstest"
	"github.com/spritely-nfs/spritely/xdr"
)

var errDown = errors.New("the store is down")

func failing(calls ...string) func(string) error {
	return func(call string) error {
		if slices.Contains(calls, call) {
			return errDown
		}
		return nil
	}
}

func TestDamageIsRefused(t *testing.T) {
	resign := func(m *memory, a peer, key string, change func(*head)) {
		h := *a.heads["a"]
		change(&h)
		h.sign(keyOf(key), a.secret)
		m.heads["a"] = h.raw
	}
	for name, damage := range map[string]func(m *memory, a peer, oldHead []byte){
		"block":            func(m *memory, _ peer, _ []byte) { m.blocks[sha256.Sum256([]byte("three"))][0]++ },
		"record":           func(m *memory, a peer, _ []byte) { m.blocks[a.heads["a"].latest][30]++ },
		"missing record":   func(m *memory, a peer, _ []byte) { delete(m.blocks, a.heads["a"].latest) },
		"head":             func(m *memory, _ peer, _ []byte) { m.heads["a"][60]++ },
		"rolled-back head": func(m *memory, _ peer, old []byte) { m.heads["a"] = old },
		"missing head":     func(m *memory, _ peer, _ []byte) { delete(m.heads, "a") },
		"borrowed head":    func(m *memory, _ peer, _ []byte) { m.heads["c"] = m.heads["a"] },
		"another key":      func(m *memory, a peer, _ []byte) { resign(m, a, "other", func(*head) {}) },
		"vast snapshot":    func(m *memory, a peer, _ []byte) { resign(m, a, "a", func(h *head) { h.covered = 1 << 60 }) },
		"endless snapshots": func(m *memory, a peer, _ []byte) {
			var hash Hash
			for range maxSnapshotsBack + 1 {
				hash = must(a.blocks.put(ctx, must(xdr.Append(nil, &manifest{seen: vector{"z": 1}, previous: hash}))))
			}
			a.churn(undoDepth + 1)
			resign(m, a, "a", func(h *head) { h.snapshot, h.covered = hash, 1 })
		},
	} {
		t.Run(name, func(t *testing.T) {
			m := newMemory()
			a, b := join(t, m, "a"), join(t, m, "b")
			a.write("f", "one")
			old := m.heads["a"]
			a.write("f", "two")
			b.want("f", "two")
			a.write("f", "three")
			damage(m, a, old)
			_, err := vfstest.ReadFile(ctx, b, "f")
			wantErr(t, err, ErrCorrupt)
		})
	}
}

func TestNameIsGuarded(t *testing.T) {
	m := newMemory()
	a := join(t, m, "a")
	a.churn(1)
	_, err := tryJoin(m, "a")
	wantErr(t, err, ErrClaimed)
	a.ok(a.Close())
	_, err = New(ctx, a.via, Options{Participant: "a", Key: keyOf("other")})
	wantErr(t, err, ErrWrongKey)
	join(t, m, "a").churn(1)
}

func TestVolumeThatNeverAppears(t *testing.T) {
	store := &testStore{memory: newMemory(), frozen: map[string][]byte{}}
	store.heads[volumeName] = []byte("unseen")
	_, err := New(ctx, store, Options{Participant: "a", Key: keyOf("a")})
	wantErr(t, err, ErrCorrupt)
}

func TestUnreachableStore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newMemory()
		a, b := join(t, m, "a"), join(t, m, "b")
		a.write("f", "old")
		file := a.at("f")
		a.contents(file.Attr().ID)
		a.ok(file.WriteAt([]byte("!"), 3))
		a.via.before = failing("Get", "Put", "Heads", "SwapHead")
		b.write("f", "new")
		for _, purpose := range []vfs.Purpose{vfs.ForMetadata, vfs.ForReading, vfs.ForWriting} {
			_, err := a.Open(ctx, file.Attr().ID, purpose)
			wantErr(t, err, vfs.ErrBusy)
		}
		wantErr(t, file.Sync(), vfs.ErrBusy)
		a.via.before = nil
		a.ok(file.Sync())
		b.want("f", "new!")
	})
}

func TestLostAnswer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newMemory()
		a := join(t, m, "a")
		a.via.after = failing("SwapHead")
		a.mkdir("d")
		if b := join(t, m, "b"); b.history.seen["a"] != 1 || b.at("d").Attr().Type != vfs.Directory {
			t.Errorf("the update is not there once: %v", b.history.seen)
		}
	})
}

func TestHeadArrivesAfterItWasGivenUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newMemory()
		a := join(t, m, "a")
		a.write("f", "")
		file, root, old := a.at("f"), a.at("/"), m.heads["a"]
		a.ok(file.WriteAt([]byte("held"), 0))
		a.via.after, a.via.before = failing("SwapHead"), failing("Heads")
		if _, err := root.Create("d", vfs.Spec{Type: vfs.Directory}); err == nil || errors.Is(err, vfs.ErrBusy) || bytes.Equal(m.heads["a"], old) {
			t.Fatalf("an update of unknown fate gave %v", err)
		}
		a.via.after, a.via.before = nil, nil
		a.ok(a.Close())
		b := join(t, m, "b")
		b.want("f", "held")
		b.at("d")
	})
}

func TestBlocksFitTheStore(t *testing.T) {
	m := newMemory()
	a := join(t, m, "a")
	a.write("f", "")
	file := a.at("f")
	for i := range int64(maxHeldWrites + 10) {
		a.ok(file.WriteAt([]byte{1}, 2*i))
	}
	a.ok(file.Sync())
	if used := join(t, m, "b").at("f").Attr().Used; used != maxHeldWrites+10 {
		t.Errorf("%d bytes were stored", used)
	}
	for block := range maps.Values(m.blocks) {
		if len(block) > MaxBlock {
			t.Errorf("a block has %d bytes", len(block))
		}
	}
}

func TestRaceForTheLastNameHarmsNobody(t *testing.T) {
	m := newMemory()
	first := join(t, m, "first")
	first.mkdir("first")
	for i := range maxParticipants - 2 { // one participant signs for all, which is quicker than joining
		first.background.Wait()
		first.name = fmt.Sprint("p", i)
		first.mkdir(first.name)
	}
	a, b := join(t, m, "a"), join(t, m, "b")
	b.via.freeze()
	a.write("from-a", "a")
	b.write("from-b", "b")
	a.write("after", "both")
	observer := join(t, m, "")
	observer.want("from-b", "b")
	observer.want("after", "both")
	if _, err := tryJoin(m, "late"); err == nil || !strings.Contains(err.Error(), "the limit") {
		t.Errorf("one more joins with %v", err)
	}
}
