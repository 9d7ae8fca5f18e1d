package ivy

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"github.com/spritely-nfs/spritely/internal/parallel"
	"github.com/spritely-nfs/spritely/vfs"
	"github.com/spritely-nfs/spritely/vfs/vfstest"
)

var ctx = context.Background()

// peer is a participant under test.
type peer struct {
	*FS
	tb  testing.TB
	via *testStore
}

func tryJoin(m *memory, name string) (*FS, error) {
	return New(ctx, &testStore{memory: m}, Options{Participant: name, Key: keyOf(name)})
}

func join(tb testing.TB, m *memory, name string) peer {
	tb.Helper()
	f, err := tryJoin(m, name)
	wantErr(tb, err, nil)
	tb.Cleanup(func() { wantErr(tb, f.Close(), nil) })
	return peer{f, tb, f.store.(*testStore)}
}

func wantErr(tb testing.TB, got, want error) {
	tb.Helper()
	if !errors.Is(got, want) {
		tb.Fatalf("got error %v, want %v", got, want)
	}
}

func (p peer) ok(err error) {
	p.tb.Helper()
	wantErr(p.tb, err, nil)
}

func (p peer) at(path string) vfs.Node { return must(vfstest.Open(ctx, p, path)) }

func (p peer) write(path, text string) {
	p.tb.Helper()
	p.ok(vfstest.WriteFile(ctx, p, path, []byte(text), 0o644))
	p.ok(p.at(path).Sync())
}

func (p peer) mkdir(name string) { must(p.at("/").Create(name, vfs.Spec{Type: vfs.Directory})) }

func (p peer) want(path, text string) {
	p.tb.Helper()
	if got, err := vfstest.ReadFile(ctx, p, path); err != nil || string(got) != text {
		p.tb.Fatalf("%q reads %s as %q, %v; want %q", p.name, path, got, err, text)
	}
}

func (p peer) contents(id vfs.ID) []byte {
	n := must(p.Open(ctx, id, vfs.ForReading))
	data := make([]byte, n.Attr().Size)
	return data[:must(n.ReadAt(data, 0))]
}

// churn makes updates that leave the tree the same size.
func (p peer) churn(count int) {
	for i := range count {
		p.ok(p.at("/").SetAttr(vfs.Changes{UID: new(uint32(i))}))
		p.background.Wait()
	}
}

func TestContract(t *testing.T) {
	m := newMemory()
	wantErr(t, vfstest.Check(ctx, join(t, m, "a")), nil)
	wantErr(t, vfstest.Check(ctx, join(t, m, "")), nil)
}

func TestUpdatesAreVisibleAtOnce(t *testing.T) {
	m := newMemory()
	a, b := join(t, m, "a"), join(t, m, "b")
	a.write("d/f", "one")
	b.want("d/f", "one")
	id := a.at("d/f").Attr().ID
	b.write("d/f", "two")
	a.want("d/f", "two")
	a.ok(a.at("d").Remove("f"))
	_, err := b.Open(ctx, id, vfs.ForMetadata)
	wantErr(t, err, vfs.ErrStale)
	if conflicts := must(b.Conflicts(ctx)); len(conflicts) > 0 {
		t.Errorf("taking turns made conflicts: %v", conflicts)
	}
}

func TestHeldWrites(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newMemory()
		a, b := join(t, m, "a"), join(t, m, "b")
		a.write("f", "")
		data := make([]byte, 1<<20)
		must(rand.NewChaCha8([32]byte{}).Read(data))
		file, swaps := a.at("f"), a.via.swaps.Load()
		for offset := 0; offset < len(data); offset += 8192 {
			a.ok(file.WriteAt(data[offset:][:8192], int64(offset)))
		}
		a.want("f", string(data))
		b.want("f", "")

		a.via.before = func(call string) error {
			if call == "Put" {
				time.Sleep(time.Second)
			}
			return nil
		}
		start := time.Now()
		a.ok(file.Sync())
		if rounds, heads := time.Since(start)/time.Second, a.via.swaps.Load()-swaps; rounds != 2 || heads != 1 {
			t.Errorf("%d rounds of Put and %d heads, want one round for the data, one for the record, and one head", rounds, heads)
		}

		id := file.Attr().ID
		b.contents(id)
		must(b.Open(ctx, id, vfs.ForMetadata))
		calls := b.via.calls.Load()
		if !bytes.Equal(b.contents(id), data) || b.via.calls.Load() != calls {
			t.Errorf("rereading gave other bytes, or made %d calls", b.via.calls.Load()-calls)
		}
	})
}

func TestWritesMatchAModel(t *testing.T) {
	a, random := join(t, newMemory(), "a"), rand.New(rand.NewPCG(1, 2))
	a.write("f", "")
	file, model := a.at("f"), make([]byte, chunkSize+300)
	for i := range 300 {
		offset, data := chunkSize-200+random.IntN(400), bytes.Repeat([]byte{byte(i)}, 1+random.IntN(60))
		if i%20 == 0 {
			a.ok(file.SetAttr(vfs.Changes{Size: new(uint64(offset))}))
			a.ok(file.SetAttr(vfs.Changes{Size: new(uint64(len(model)))}))
			clear(model[offset:])
		}
		a.ok(file.WriteAt(data, int64(offset)))
		if copy(model[offset:], data); i%3 == 0 {
			a.ok(file.Sync())
		}
		got := make([]byte, 600)
		if must(file.ReadAt(got, chunkSize-300)); !bytes.Equal(got, model[chunkSize-300:]) {
			t.Fatalf("wrong bytes after write %d", i)
		}
	}
}

func TestWritesHeldForLongAreNotLate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newMemory()
		a, b := join(t, m, "a"), join(t, m, "b")
		a.write("f", "")
		a.ok(a.at("f").WriteAt([]byte("held"), 0))
		b.churn(5)
		time.Sleep(time.Hour)
		a.ok(a.Close())
		b.want("f", "held")
		if last := b.history.last(); last.author != "a" {
			t.Errorf("the write was placed before %v", last)
		}
	})
}

func TestSmallAppendsCostLittleMemory(t *testing.T) {
	tr, r := newTree(), &record{}
	in := tr.addInode(2, vfs.Spec{Type: vfs.Regular}, place{}, r)
	if allocations := testing.AllocsPerRun(5000, func() { tr.write(in, []extent{{offset: in.size, length: 1}}) }); allocations > 6 {
		t.Errorf("an append makes %v allocations", allocations)
	}
}

func TestCallsDoNotGrowWithHistory(t *testing.T) {
	m := newMemory()
	a := join(t, m, "a")
	var counts [2][2]int64
	for i, updates := range []int{recordsPerSnapshot + 10, 3 * recordsPerSnapshot} {
		a.churn(updates)
		counts[i][0] = join(t, m, "").via.calls.Load()
		calls := a.via.calls.Load()
		a.churn(1)
		counts[i][1] = a.via.calls.Load() - calls
	}
	if counts[1][0] > 20 || counts[0][0] > 20 || counts[0][1] != 3 || counts[1][1] != 3 {
		t.Errorf("calls to start and to update, early and late: %v", counts)
	}
}

func TestBriefParticipantsPublishSnapshots(t *testing.T) {
	m := newMemory()
	a := join(t, m, "a")
	a.churn(recordsPerSnapshot) // its snapshot is never told of
	join(t, m, "b").churn(1)
	if calls := join(t, m, "").via.calls.Load(); calls > 10 {
		t.Errorf("starting took %d calls", calls)
	}
}

// Readers race with each other and with the publisher to bring the heads forward.
func TestRacingRefreshes(t *testing.T) {
	m := newMemory()
	peers := []peer{join(t, m, "a"), join(t, m, "b")}
	wantErr(t, parallel.Do(200, parallelBlocks, func(i int) error {
		return vfstest.WriteFile(ctx, peers[i%2], fmt.Sprint(i), nil, 0o644)
	}), nil)
	wantAgreement(t, peers...)
	if names := must(vfstest.ReadDir(ctx, peers[0], "/")); len(names) != 200 {
		t.Errorf("%d files, want 200", len(names))
	}
}

// BenchmarkHistory reports what an update and another participant's sight of it cost after
// 100,000 updates, as a ratio to that after 1,000. Every tenth update adds a file.
func BenchmarkHistory(b *testing.B) {
	var pairs [2][2]peer
	for i, updates := range []int{1000, 100_000} {
		m := newMemory()
		writer := join(b, m, "a")
		for n := range updates / 10 {
			must(writer.at("/").Create(fmt.Sprint(n), vfs.Spec{Type: vfs.Regular}))
			writer.churn(9)
		}
		pairs[i] = [2]peer{writer, join(b, m, "b")}
	}
	var spent [2]time.Duration
	for b.Loop() {
		for i, pair := range pairs { // by turns, so that noise falls on both
			start := time.Now()
			pair[0].churn(1)
			pair[1].at("0")
			spent[i] += time.Since(start)
		}
	}
	b.ReportMetric(float64(spent[1])/float64(spent[0]), "late/early")
}
