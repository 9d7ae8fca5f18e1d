package main

import (
	"context"
	"crypto/ed25519"
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/spritely-nfs/spritely/mount"
	"github.com/spritely-nfs/spritely/nfsv3"
	"github.com/spritely-nfs/spritely/vfs"
	"github.com/spritely-nfs/spritely/vfs/ivy"
	"github.com/spritely-nfs/spritely/vfs/ivy/dirstore"
)

func TestIvyUsage(t *testing.T) {
	m := newMachine(t)
	store, etcd := m.dir(), "etcd://"+local(m.freePort())
	for want, args := range map[string][]string{
		"needs --participant":     {"--ivy", store},
		"need --ivy":              {"--participant", "a"},
		"STORE is empty":          {"--ivy", "", "--participant", "a"},
		"not go with DIR":         {"--ivy", store, "--participant", "a", store},
		"or --exports":            {"--ivy", store, "--participant", "a", "--exports", "file"},
		"cannot name":             {"--ivy", store, "--participant", "a/../b"},
		"begins with etcd":        {"--ivy", store, "--participant", "a", "--etcd-user", "me"},
		"needs a prefix":          {"--ivy", etcd, "--participant", "a"},
		"not HOST:PORT":           {"--ivy", etcd + ",/p", "--participant", "a"},
		"go together":             {"--ivy", etcd + "/p", "--participant", "a", "--etcd-cert", "file"},
		"can read a command line": {"--ivy", etcd + "/p", "--participant", "a", "--etcd-user", "me:secret"},
	} {
		m.expect(2, want, append([]string{"serve"}, args...)...)
	}
	t.Setenv("SPRITELY_ETCD_PASSWORD", "")
	m.expect(1, "needs a password", "ivy", "conflicts", etcd+"/p", "--etcd-user", "me")
	m.expect(1, "no PEM certificate", "ivy", "conflicts", etcd+"/p", "--etcd-ca", m.file("text"))
	m.expect(1, "no Ivy store", "ivy", "conflicts", store)
	m.expect(2, "unknown command", "ivy", "conflict")
}

func TestServeIvy(t *testing.T) {
	m := newMachine(t)
	store, stateA, stateB := m.dir(), m.dir(), m.dir()
	flags := func(name, state string) []string {
		return []string{"--ivy", store, "--participant", name, "--state", state, "--rw", "--port", "0", "--portmap", "off"}
	}
	refused := func(want, name, state string) { m.expect(1, want, append([]string{"serve"}, flags(name, state)...)...) }
	a := m.serve(flags("a", stateA)...)
	a.printed("Exporting /\n", "participant a")
	m.expect(0, "", "cp", m.file("first"), "nfs://"+local(a.port)+"/file")
	refused("in use by another process: stop", "a", stateB)
	refused("state directory .* is inside", "b", filepath.Join(store, "state"))

	// A write that is never committed is stored at exit.
	top, err := mount.V3.Mnt.Call(t.Context(), a.client(), &mount.PathArgs{Path: "/"})
	m.must(err)
	found, err := nfsv3.Lookup.Call(t.Context(), a.client(), &nfsv3.DirOpArgs{Dir: top.Handle, Name: "file"})
	m.must(err)
	written, err := nfsv3.Write.Call(t.Context(), a.client(), &nfsv3.WriteArgs{File: found.File, Offset: 5, Count: 5, Data: []byte(" held")})
	m.must(err)
	m.must(written.Err())
	root := a.top("/")
	b := m.serve(flags("b", m.dir())...)
	m.expect(0, "^first$", "cat", "nfs://"+local(b.port)+"/file")
	a.stop()
	m.expect(0, "^first held$", "cat", "nfs://"+local(b.port)+"/file")
	m.must(b.getAttr(root))

	refused("another key: give --state", "a", stateB)
	if left, _ := filepath.Glob(stateB + "/*key*"); left != nil {
		t.Errorf("a refused server left %v", left)
	}
	m.serve(flags("a", stateA)...).stop()
	key := filepath.Join(stateA, "ivy-a.key")
	m.must(os.WriteFile(key, []byte("spritely-ivy-key 2\n"), 0o600))
	refused("format version", "a", stateA)
	m.must(os.Truncate(key, 0))
	refused("is damaged", "a", stateA)
	m.must(os.Chmod(key, 0o644))
	refused("chmod 600", "a", stateA)
}

// blindStore hides the head of participant a, so that all updates are concurrent with its.
type blindStore struct{ ivy.Store }

func (s blindStore) Heads(ctx context.Context) (map[string][]byte, error) {
	heads, err := s.Store.Heads(ctx)
	delete(heads, "a")
	return heads, err
}

// makeSameNames creates a file and a tree, which hold the participant's name.
func (m *machine) makeSameNames(store ivy.Store, name string) {
	files, err := ivy.New(m.Context(), store, ivy.Options{Participant: name, Key: ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))})
	m.must(err)
	create := func(dir vfs.Node, entry string, spec vfs.Spec) vfs.Node {
		node, err := dir.Create(entry, spec)
		m.must(err)
		return node
	}
	root, err := files.Open(m.Context(), files.Root(), vfs.ForMetadata)
	m.must(err)
	m.must(create(root, "odd\x1b\xff", vfs.Spec{Type: vfs.Regular}).WriteAt([]byte(name), 0))
	tree := create(root, "tree", vfs.Spec{Type: vfs.Directory})
	create(tree, "link", vfs.Spec{Type: vfs.Symlink, Target: "../elsewhere"})
	create(tree, "pipe", vfs.Spec{Type: vfs.FIFO})
	m.must(create(create(tree, "sub", vfs.Spec{Type: vfs.Directory}), "sparse", vfs.Spec{Type: vfs.Regular}).WriteAt([]byte(name), 1<<20))
	m.must(files.Close())
}

func TestIvyConflicts(t *testing.T) {
	m := newMachine(t)
	dir, saved := m.dir(), filepath.Join(m.dir(), "saved")
	store, err := dirstore.Open(dir, dirstore.Options{Create: true})
	m.must(err)
	defer store.Close()
	m.makeSameNames(store, "a")
	m.expect(0, "^$", "ivy", "conflicts", dir)
	m.makeSameNames(blindStore{store}, "b")

	list := m.expect(0, `^ID +TIME +KIND +LOSER +PATH\n[ -~\n]+$`, "ivy", "conflicts", dir)
	rows := regexp.MustCompile(`(?m)^(\w{12}) .* name taken +([ab]) +/(odd|tree)`).FindAllStringSubmatch(list, -1)
	if len(rows) != 2 {
		t.Fatalf("want two conflicts in\n%s", list)
	}
	file, tree := rows[0], rows[1]
	m.expect(0, `"id":"`+file[1]+`".*"kind":"name taken".*"path_base64":"L29kZBv/"}\n.*"path":"/tree"}\n$`, "ivy", "conflicts", dir, "--json")
	m.expect(0, "^"+file[2]+"$", "ivy", "conflicts", dir, file[1])
	m.expect(1, "no conflict has", "ivy", "conflicts", dir, "nothing")
	m.expect(1, "add a PATH", "ivy", "conflicts", dir, tree[1])
	m.expect(0, "^$", "ivy", "conflicts", dir, tree[1], saved)
	m.expect(1, "exists", "ivy", "conflicts", dir, file[1], saved)
	data, err := os.ReadFile(saved + "/sub/sparse")
	m.must(err)
	target, err := os.Readlink(saved + "/link")
	m.must(err)
	if string(data) != string(make([]byte, 1<<20))+tree[2] || target != "../elsewhere" {
		t.Errorf("saved %d bytes and a link to %q", len(data), target)
	}
}
