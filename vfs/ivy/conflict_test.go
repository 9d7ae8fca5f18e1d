package ivy

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/spritely-nfs/spritely/vfs"
)

// wantAgreement lets all see every head, and compares their trees and conflicts.
func wantAgreement(t *testing.T, peers ...peer) {
	t.Helper()
	for _, p := range peers {
		p.background.Wait()
		p.via.frozen = nil
		p.ok(p.refresh(ctx))
		if !p.history.tree.isSound() || dump(p.history.tree) != dump(peers[0].history.tree) {
			t.Fatalf("the tree of %q is unsound, or differs from that of %q", p.name, peers[0].name)
		}
	}
}

func TestConflicts(t *testing.T) {
	overwrite := func(text string, offset int64) func(peer) {
		return func(p peer) {
			file := p.at("f")
			p.ok(errors.Join(file.WriteAt([]byte(text), offset), file.Sync()))
		}
	}
	create := func(path, text string) func(peer) { return func(p peer) { p.write(path, text) } }
	move := func(name, into string) func(peer) {
		return func(p peer) { p.ok(p.at("/").Rename(name, p.at(into), name)) }
	}
	remove := func(p peer) { p.ok(p.at("/").Remove("f")) }
	removeDir := func(p peer) { p.ok(p.at("/").RemoveDir("d")) }
	truncate := func(p peer) { p.ok(p.at("f").SetAttr(vfs.Changes{Size: new(uint64(1))})) }
	for name, test := range map[string]struct {
		a, b              func(peer) // a's comes first in the order
		kind              ConflictKind
		path, loser, lost string
		file, text        string // what is left
	}{
		"same name":           {create("n", "first"), create("n", "second"), NameTaken, "/n", "b", "second", "n", "first"},
		"same bytes":          {overwrite("AAA", 0), overwrite("BBB", 1), Overwritten, "/f", "a", "\x00AA", "f", "ABBB45"},
		"write, truncate":     {overwrite("AAA", 0), truncate, Overwritten, "/f", "a", "\x00AA", "f", "A"},
		"remove, write":       {remove, overwrite("BB", 1), RemovedWhileWritten, "/f", "b", "\x00BB", "", ""},
		"write, remove":       {overwrite("AA", 1), remove, RemovedWhileWritten, "/f", "a", "0AA345", "", ""},
		"remove dir, fill it": {removeDir, create("d/n", "new"), NameTaken, "/n", "b", "new", "", ""},
		"fill dir, remove it": {create("d/n", "new"), removeDir, Refused, "/d", "b", "", "d/n", "new"},
		"crossing renames":    {move("e", "d"), move("d", "e"), Refused, "/d", "b", "", "d/e/g", "kept"},
	} {
		t.Run(name, func(t *testing.T) {
			m := newMemory()
			a, b := join(t, m, "a"), join(t, m, "b")
			a.write("f", "012345")
			a.write("e/g", "kept")
			a.mkdir("d")
			b.via.freeze()
			test.a(a)
			test.b(b)
			peers := []peer{a, b, join(t, m, "")}
			wantAgreement(t, peers...)
			for _, p := range peers {
				conflicts := must(p.Conflicts(ctx))
				if len(conflicts) != 1 || conflicts[0].Kind != test.kind || conflicts[0].Path != test.path || conflicts[0].Loser != test.loser {
					t.Fatalf("conflicts: %+v", conflicts)
				}
				if test.kind != Refused {
					if got := p.contents(conflicts[0].Object); string(got) != test.lost {
						t.Errorf("the loser is %q, want %q", got, test.lost)
					}
				}
				if test.file != "" {
					p.want(test.file, test.text)
				}
			}
		})
	}
}

// workAtRandom tries one operation among few names, so that clashes are common.
func (p peer) workAtRandom(random *rand.Rand) {
	name := func() string { return fmt.Sprint(random.IntN(3)) }
	dir := func() vfs.Node {
		n := p.at("/")
		for range random.IntN(3) {
			if next, err := n.Lookup(name()); err == nil && next.Attr().Type == vfs.Directory {
				n = next
			}
		}
		return n
	}
	from, entry := dir(), name()
	n, err := from.Lookup(entry)
	switch choice := random.IntN(8); {
	case err != nil:
		_, err = from.Create(entry, vfs.Spec{Type: vfs.Regular + vfs.Type(choice/5)})
	case choice == 0:
		err = from.Remove(entry)
	case choice == 1:
		err = from.RemoveDir(entry)
	case choice == 2 || choice == 3:
		err = from.Rename(entry, dir(), name())
	case choice == 4:
		err = dir().Link(name(), n)
	case choice == 5:
		err = n.SetAttr(vfs.Changes{Size: new(random.Uint64N(30))})
	default:
		if err = n.WriteAt(fmt.Append(nil, random.Uint32()), random.Int64N(30)); err == nil {
			err = n.Sync()
		}
	}
	if refusal, ok := errors.AsType[vfs.Error](err); !ok || refusal == vfs.ErrBusy {
		p.ok(err)
	}
}

func TestRandomWorkConverges(t *testing.T) {
	for seed := range uint64(6) {
		m, random := newMemory(), rand.New(rand.NewPCG(seed, 0))
		peers := []peer{join(t, m, "a"), join(t, m, "b"), join(t, m, "c")}
		work := func() {
			for range 300 {
				p := peers[random.IntN(3)]
				if p.background.Wait(); random.IntN(10) == 0 {
					p.via.freeze()
				}
				p.workAtRandom(random)
			}
		}
		work()
		if seed == 0 { // c falls behind by more than can be undone, and by several snapshots
			wantAgreement(t, peers...)
			peers[0].churn(recordsPerSnapshot)
			wantAgreement(t, peers...)
			peers[2].via.freeze()
			peers[0].churn(2*undoDepth + 50)
			wantAgreement(t, peers[:2]...)
			before := peers[0].history
			for range 20 {
				peers[2].workAtRandom(random)
			}
			if wantAgreement(t, peers...); peers[0].history == before {
				t.Error("the late records did not make the tree be rebuilt")
			}
			work()
		}
		fresh := join(t, m, "")
		wantAgreement(t, append(peers, fresh)...)
		if seed == 0 && uint64(fresh.via.calls.Load()) > fresh.history.seen.sum()-recordsPerSnapshot/2 {
			t.Error("the newcomer did not start from a snapshot")
		}
		if len(must(fresh.Conflicts(ctx))) == 0 {
			t.Errorf("seed %d made no conflicts", seed)
		}
	}
}
