//go:build compat

package compat

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"
)

// oldIvy is a store that two released participants left, with one conflict.
type oldIvy struct {
	store       string
	alpha, beta *site
	tree        string // the original of /tree
	handles     handles
}

func participant(t *testing.T, name, store string) *site {
	t.Helper()
	args := []string{"--ivy", store, "--participant", name, "--rw", "--no-root-squash"}
	return &site{address: newAddress(), state: t.TempDir(), dir: "/", args: args}
}

func releasedIvy(t *testing.T, files int) oldIvy {
	t.Helper()
	o := oldIvy{store: t.TempDir(), tree: sampleTree(t, files)}
	o.alpha, o.beta = participant(t, "alpha", o.store), participant(t, "beta", o.store)
	server := released.serve(t, o.alpha)
	released.run(t, "cp", "-a", o.tree, o.alpha.url("tree"))
	o.handles = o.alpha.lookUp(t, fmt.Sprintf("tree/a/b/%0200d", 0))

	// Beta works on a copy that is merged later, so the two are sure not to see each other.
	fork := t.TempDir()
	run(t, "", "cp", "-a", o.store+"/.", fork)
	apart := participant(t, "beta", fork)
	apart.state = o.beta.state
	other := released.serve(t, apart)
	for _, s := range []*site{o.alpha, apart} {
		released.run(t, "mkdir", s.url("not-utf-8-%FF"))
	}
	must(t, server.end(syscall.SIGTERM))
	must(t, other.end(syscall.SIGTERM))
	run(t, fork, "cp", "-a", "--parents", "blocks", "heads/beta", o.store)
	return o
}

// conflict returns the released fields of the one conflict.
func (o oldIvy) conflict(v version) (conflict struct{ ID, Time, Kind, Loser, Path string }, err error) {
	listed, err := v.try("ivy", "conflicts", "--json", o.store)
	if err != nil {
		return conflict, err
	}
	err = json.Unmarshal([]byte(listed), &conflict)
	return conflict, err
}

func (o oldIvy) check(t *testing.T) error {
	t.Helper()
	got, err := o.conflict(today)
	if err != nil {
		return err
	}
	if want, err := o.conflict(released); err != nil || got != want {
		return errors.Join(err, fmt.Errorf("the conflict is %+v, want %+v", got, want))
	}
	for name, s := range map[string]*site{"alpha": o.alpha, "beta": o.beta} {
		if _, err := today.tryServe(t, s); err != nil {
			return err
		}
		if err := s.checkHandles(t, o.handles, "0"); err != nil {
			return err
		}
		copied := t.TempDir() + "/tree"
		if _, err := today.try("cp", "-a", s.url("tree"), copied); err != nil {
			return err
		}
		if err := holdsTree(copied, o.tree); err != nil {
			return err
		}
		if _, err := today.try("mkdir", s.url(name)); err != nil { // signs with the old key
			return err
		}
	}
	return nil
}

func TestIvy(t *testing.T) {
	t.Parallel()
	o := releasedIvy(t, 300)
	if noHash := make([]byte, sha256.Size); strings.Contains(readFile(t, o.store+"/heads/alpha/head"), string(noHash)) {
		t.Fatal("the store has too few updates for a snapshot")
	}
	must(t, o.check(t))
}

func TestIvyBites(t *testing.T) {
	t.Parallel()
	o := releasedIvy(t, 1)
	must(t, os.Remove(o.alpha.state+"/ivy-alpha.key"))
	wantFailure(t, o.check(t), "another key")

	o = releasedIvy(t, 1)
	for _, block := range glob(t, o.store+"/blocks/*/*") {
		if data := readFile(t, block); len(data) > 64<<10 { // of the large file
			writeFile(t, block, data[1:])
		}
	}
	wantFailure(t, o.check(t), "tree/large")
}
