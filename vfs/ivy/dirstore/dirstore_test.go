package dirstore_test

import (
	"bufio"
	"crypto/ed25519"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/spritely-nfs/spritely/vfs/ivy"
	"github.com/spritely-nfs/spritely/vfs/ivy/dirstore"
	"github.com/spritely-nfs/spritely/vfs/vfstest"
)

func want(t *testing.T, err, target error) {
	t.Helper()
	if !errors.Is(err, target) {
		t.Fatalf("got %v, want %v", err, target)
	}
}

func wantText(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want an error with %q", err, text)
	}
}

func open(t *testing.T, dir string) *dirstore.Store {
	t.Helper()
	s, err := dirstore.Open(dir, dirstore.Options{Create: true})
	want(t, err, nil)
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func TestContract(t *testing.T) {
	dir, err := os.MkdirTemp("/dev/shm", "dirstore") // where its thousands of syncs cost nothing
	if err != nil {
		dir = t.TempDir()
	}
	defer os.RemoveAll(dir)
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	fsys, err := ivy.New(t.Context(), open(t, dir), ivy.Options{Participant: "a", Key: key})
	want(t, err, nil)
	defer fsys.Close()
	want(t, vfstest.Check(t.Context(), fsys), nil)
}

func TestOpen(t *testing.T) {
	dir := t.TempDir()
	_, err := dirstore.Open(dir, dirstore.Options{})
	want(t, err, fs.ErrNotExist)

	want(t, os.Mkdir(dir+"/tmp", 0o700), nil)
	_, err = dirstore.Open(dir, dirstore.Options{Create: true})
	wantText(t, err, "neither empty nor a store")

	want(t, os.WriteFile(dir+"/layout.new", nil, 0o600), nil) // now it is a creation cut short
	want(t, open(t, dir).SwapHead(t.Context(), "a", nil, []byte("1")), nil)
	want(t, filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
		if err == nil && info.Mode()&0o077 != 0 {
			t.Errorf("%s has mode %v", path, info.Mode())
		}
		return err
	}), nil)

	want(t, os.WriteFile(dir+"/layout", []byte("spritely ivy store, layout 2\n"), 0o600), nil)
	_, err = dirstore.Open(dir, dirstore.Options{Create: true})
	wantText(t, err, "layout 2")
}

func TestPutMendsABlock(t *testing.T) {
	dir, block := t.TempDir(), []byte("whole")
	s, hash := open(t, dir), ivy.Hash(sha256.Sum256(block))
	_, err := s.Get(t.Context(), hash)
	want(t, err, ivy.ErrNoBlock)
	want(t, s.Put(t.Context(), hash, block), nil)
	for _, size := range []int64{2, 1 << 30} {
		want(t, os.Truncate(filepath.Join(dir, "blocks", hash.String()[:2], hash.String()), size), nil)
		want(t, s.Put(t.Context(), hash, block), nil)
		if got, err := s.Get(t.Context(), hash); string(got) != "whole" {
			t.Errorf("got %.20q, %v", got, err)
		}
	}
}

func TestVanishedStore(t *testing.T) {
	dir, ctx := t.TempDir()+"/store", t.Context()
	s := open(t, dir)
	want(t, os.RemoveAll(dir), nil)
	for range 2 {
		_, headsErr := s.Heads(ctx)
		_, getErr := s.Get(ctx, ivy.Hash{})
		for _, err := range []error{headsErr, getErr, s.Put(ctx, ivy.Hash{}, nil), s.SwapHead(ctx, "a", nil, []byte("1"))} {
			wantText(t, err, "removed or replaced")
		}
		open(t, dir) // a new store in its place is no better
	}
}

func TestBadNames(t *testing.T) {
	s := open(t, t.TempDir())
	for _, name := range []string{"", "..", "a/b", strings.Repeat("a", 65)} {
		wantText(t, s.SwapHead(t.Context(), name, nil, []byte("1")), "cannot name")
	}
}

// Several opens race to create the store, and then each adds to one head.
func TestSwapsLoseNothing(t *testing.T) {
	const writers, each = 4, 20
	dir := t.TempDir() + "/new/store"
	var group sync.WaitGroup
	for range writers {
		group.Go(func() {
			s := open(t, dir)
			for done := 0; done < each; {
				heads, err := s.Heads(t.Context())
				want(t, err, nil)
				if err := s.SwapHead(t.Context(), "a", heads["a"], fmt.Appendf(nil, "%s+", heads["a"])); err != nil {
					want(t, err, ivy.ErrHeadMoved)
					continue
				}
				done++
			}
		})
	}
	group.Wait()
	if heads, err := open(t, dir).Heads(t.Context()); len(heads["a"]) != writers*each {
		t.Errorf("%d swaps left %q, %v", writers*each, heads, err)
	}
}

func TestClaimEndsWithItsProcess(t *testing.T) {
	const variable = "DIRSTORE_TEST_HOLD"
	if dir := os.Getenv(variable); dir != "" {
		release, err := open(t, dir).Claim(t.Context(), "a")
		want(t, err, nil)
		defer release()
		fmt.Println("held")
		_, _ = io.ReadAll(os.Stdin)
		return
	}
	dir := t.TempDir()
	holder := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	holder.Env = append(os.Environ(), variable+"="+dir)
	stdin, err := holder.StdinPipe()
	want(t, err, nil)
	defer stdin.Close()
	stdout, err := holder.StdoutPipe()
	want(t, err, nil)
	want(t, holder.Start(), nil)
	if line, err := bufio.NewReader(stdout).ReadString('\n'); line != "held\n" {
		t.Fatalf("the holder said %q, %v", line, err)
	}
	s := open(t, dir)
	_, err = s.Claim(t.Context(), "a")
	want(t, err, ivy.ErrClaimed)
	want(t, holder.Process.Kill(), nil)
	wantText(t, holder.Wait(), "killed")
	for range 2 {
		release, err := s.Claim(t.Context(), "a")
		want(t, err, nil)
		release()
	}
}
