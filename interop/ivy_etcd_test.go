//go:build interop

package interop

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	mathrand "math/rand/v2"
	"net"
	"os/exec"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"

	"github.com/spritely-nfs/spritely/client"
	"github.com/spritely-nfs/spritely/vfs/ivy"
	"github.com/spritely-nfs/spritely/vfs/ivy/dirstore"
	"github.com/spritely-nfs/spritely/vfs/ivy/etcdstore"
	"github.com/spritely-nfs/spritely/vfs/vfstest"
)

// etcdCluster is three members on loopback.
type etcdCluster struct {
	members   []*process
	endpoints []string
	admin     *clientv3.Client
}

func startEtcd(t *testing.T, secure *tls.Config, flags ...string) *etcdCluster {
	t.Helper()
	c, dir, scheme := &etcdCluster{}, memoryDir(t, "1g"), "http://"
	if secure != nil {
		scheme = "https://"
	}
	for i := range 3 {
		endpoint, peer := fmt.Sprint("127.0.0.1:2379", i), fmt.Sprint("http://127.0.0.1:2380", i)
		c.endpoints = append(c.endpoints, endpoint)
		c.members = append(c.members, start(t, exec.Command("etcd", append([]string{
			"--name", fmt.Sprint("m", i), "--data-dir", fmt.Sprint(dir, "/", i),
			"--listen-client-urls", scheme + endpoint, "--advertise-client-urls", scheme + endpoint,
			"--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer,
			"--initial-cluster", "m0=http://127.0.0.1:23800,m1=http://127.0.0.1:23801,m2=http://127.0.0.1:23802",
		}, flags...)...)))
	}
	for _, member := range c.members {
		member.awaitOutput("ready to serve client requests")
	}
	var err error
	c.admin, err = clientv3.New(clientv3.Config{Endpoints: c.endpoints, TLS: secure, Logger: zap.NewNop()})
	must(t, err)
	t.Cleanup(func() {
		_ = c.admin.Close()
		for _, member := range c.members {
			member.kill() // a leader takes seconds to stop politely
		}
	})
	return c
}

// restart runs a killed member again, for as long as the test that started the cluster.
func (c *etcdCluster) restart(i int) {
	c.members[i] = start(c.members[i].t, exec.Command("etcd", c.members[i].cmd.Args[1:]...))
}

func (c *etcdCluster) leader(t *testing.T) (leader int) {
	t.Helper()
	c.members[0].await("having a leader", func() bool {
		leader = (leader + 1) % len(c.members)
		status, err := c.admin.Status(within(t, 5*time.Second), c.endpoints[leader])
		return err == nil && status.Leader == status.Header.MemberId
	})
	return leader
}

func within(t *testing.T, limit time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), limit)
	t.Cleanup(cancel)
	return ctx
}

func openEtcdStore(t *testing.T, options etcdstore.Options) ivy.Store {
	t.Helper()
	store, err := etcdstore.Open(t.Context(), options)
	must(t, err)
	t.Cleanup(func() { _ = store.Close() })
	return store
}

// checkIvyStore tests two opens of one new store against the interface.
func checkIvyStore(t *testing.T, a, b ivy.Store) {
	ctx, block := within(t, patience), noise("block", ivy.MaxBlock)
	fsys, err := ivy.New(ctx, a, ivy.Options{Participant: "a", Key: ed25519.NewKeyFromSeed(block[:ed25519.SeedSize])})
	must(t, err)
	must(t, vfstest.Check(ctx, fsys))
	_, err = b.Claim(ctx, "a")
	wantError(t, err, ivy.ErrClaimed)
	must(t, fsys.Close())
	release, err := b.Claim(ctx, "a")
	must(t, err)
	release()

	hash := sha256.Sum256(block)
	_, err = b.Get(ctx, hash)
	wantError(t, err, ivy.ErrNoBlock)
	must(t, errors.Join(a.Put(ctx, hash, block), b.Put(ctx, hash, block)))
	if got, err := b.Get(ctx, hash); !bytes.Equal(got, block) {
		t.Errorf("got %d bytes that are not the block, %v", len(got), err)
	}
	wantError(t, a.SwapHead(ctx, "h", block, []byte("1")), ivy.ErrHeadMoved)
	must(t, a.SwapHead(ctx, "h", nil, block))
	wantError(t, b.SwapHead(ctx, "h", nil, []byte("1")), ivy.ErrHeadMoved)
	must(t, b.SwapHead(ctx, "h", block, []byte("2")))
	wantError(t, a.SwapHead(ctx, "h", block, []byte("3")), ivy.ErrHeadMoved)
	if heads, err := a.Heads(ctx); string(heads["h"]) != "2" {
		t.Errorf("the head is %.20q, %v", heads["h"], err)
	}
}

func TestIvyStores(t *testing.T) {
	t.Run("directory", func(t *testing.T) {
		dir := memoryDir(t, "1g")
		a, errA := dirstore.Open(dir, dirstore.Options{Create: true})
		b, errB := dirstore.Open(dir, dirstore.Options{})
		must(t, errors.Join(errA, errB))
		checkIvyStore(t, a, b)
		must(t, errors.Join(a.Close(), b.Close()))
	})
	t.Run("etcd", func(t *testing.T) {
		cluster := startEtcd(t, nil)
		a := openEtcdStore(t, etcdstore.Options{Endpoints: cluster.endpoints[:1]})
		b := openEtcdStore(t, etcdstore.Options{Endpoints: cluster.endpoints[1:]})
		checkIvyStore(t, a, b)

		// A claim whose lease has lapsed, as in an outage, is taken again.
		ctx := within(t, patience)
		release, err := a.Claim(ctx, "lapsed")
		must(t, err)
		defer release()
		lease := func() clientv3.LeaseID {
			found, err := cluster.admin.Get(ctx, "/spritely/claims/lapsed")
			if must(t, err); len(found.Kvs) == 0 {
				return clientv3.NoLease
			}
			return clientv3.LeaseID(found.Kvs[0].Lease)
		}
		_, err = cluster.admin.Revoke(ctx, lease())
		must(t, err)
		cluster.members[0].await("holding the claim again", func() bool { return lease() != clientv3.NoLease })

		// If another process got there first, the old holder may not publish.
		old := lease()
		_, err = cluster.admin.Put(ctx, "/spritely/claims/lapsed", "another")
		must(t, err)
		_, err = cluster.admin.Revoke(ctx, old)
		must(t, err)
		cluster.members[0].await("the old holder's giving way", func() bool {
			return errors.Is(a.SwapHead(ctx, "lapsed", []byte("1"), []byte("2")), ivy.ErrClaimed)
		})
	})
}

// etcdCertificate makes one certificate to be the authority's, the members' and the clients'.
func etcdCertificate(t *testing.T) (config *tls.Config, flags []string) {
	public, private, err := ed25519.GenerateKey(nil)
	must(t, err)
	template := &x509.Certificate{
		NotAfter: time.Now().Add(time.Hour), IsCA: true, BasicConstraintsValid: true, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
	}
	template.Subject.CommonName = "lab"
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	must(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	must(t, err)
	dir, certificate := tempDir(t), pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})
	writeFile(t, dir+"/cert", certificate)
	writeFile(t, dir+"/key", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}))
	config = &tls.Config{RootCAs: x509.NewCertPool(), Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: private}}}
	config.RootCAs.AppendCertsFromPEM(certificate)
	return config, []string{"--cert-file", dir + "/cert", "--key-file", dir + "/key", "--trusted-ca-file", dir + "/cert", "--client-cert-auth"}
}

func TestIvyEtcdSecured(t *testing.T) {
	secure, flags := etcdCertificate(t)
	cluster, ctx := startEtcd(t, secure, flags...), within(t, patience)
	admin, members := cluster.admin, cluster.endpoints
	done := func(_ any, err error) { t.Helper(); must(t, err) }
	for _, user := range []string{"root", "nfs"} {
		done(admin.UserAdd(ctx, user, user+"-secret"))
		done(admin.RoleAdd(ctx, user))
		done(admin.UserGrantRole(ctx, user, user))
	}
	done(admin.RoleGrantPermission(ctx, "nfs", "/spritely/", clientv3.GetPrefixRangeEnd("/spritely/"), clientv3.PermissionType(clientv3.PermReadWrite)))
	done(admin.AuthEnable(ctx))

	good := etcdstore.Options{Endpoints: members, TLS: secure, Username: "nfs", Password: "nfs-secret"}
	store := openEtcdStore(t, good)
	release, err := store.Claim(ctx, "a")
	must(t, err)
	defer release()
	must(t, errors.Join(store.Put(ctx, sha256.Sum256(nil), nil), store.SwapHead(ctx, "a", nil, []byte("1"))))

	certificate, key, local := flags[1], flags[3], tempDir(t)
	writeFile(t, local+"/password", []byte("nfs-secret\r\n"))
	location := "etcd://" + strings.Join(members, ",") + "/spritely/files"
	access := []string{
		"--etcd-ca", certificate, "--etcd-cert", certificate, "--etcd-key", key,
		"--etcd-user", "nfs", "--etcd-password-file", local + "/password",
	}
	serve(t, append(access, "--ivy", location, "--participant", "b", "--rw", "--portmap", "off", "--state", tempDir(t))...)
	run(t, spritely, "cp", certificate, "nfs://127.0.0.1:2049/copy")
	if got := run(t, spritely, "cat", "nfs://127.0.0.1:2049/copy"); got != string(readFile(t, certificate)) {
		t.Errorf("read back %q", got)
	}
	run(t, spritely, append([]string{"ivy", "conflicts", location}, access...)...)

	var attempts sync.WaitGroup
	for want, spoil := range map[string]func(*etcdstore.Options){
		"invalid user ID or password": func(o *etcdstore.Options) { o.Password = "wrong" },
		"permission denied":           func(o *etcdstore.Options) { o.Prefix = "other" },
		"unknown authority":           func(o *etcdstore.Options) { o.TLS = &tls.Config{RootCAs: x509.NewCertPool()} },
		"client certificate":          func(o *etcdstore.Options) { o.TLS = &tls.Config{RootCAs: secure.RootCAs} },
		"TLS settings":                func(o *etcdstore.Options) { o.TLS = nil },
		"connection refused":          func(o *etcdstore.Options) { *o = etcdstore.Options{Endpoints: []string{"127.0.0.1:23799"}} },
	} {
		attempts.Go(func() {
			options := good
			spoil(&options)
			_, err := etcdstore.Open(within(t, 20*time.Second), options)
			if t.Log(err); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("want an error with %q", want)
			}
		})
	}
	attempts.Wait()
}

// ivyWorker does random work through one participant.
type ivyWorker struct {
	client *client.Client
	name   string
	stored map[string]string // the files that were acknowledged
	count  atomic.Int64      // of them
}

// work alternates between a file of its own, which must last, and names that all
// fight over, where any call may fail.
func (w *ivyWorker) work(ctx context.Context) {
	random := mathrand.New(mathrand.NewChaCha8(sha256.Sum256([]byte(w.name))))
	contested := func() string {
		return fmt.Sprintf("%s%c", []string{"", "", "a/", "b/"}[random.IntN(4)], 'a'+random.IntN(4))
	}
	for i := 0; ctx.Err() == nil; i++ {
		name := fmt.Sprint(w.name, "-", i)
		data := noise(name, random.IntN(40_000))
		if errors.Join(w.client.WriteFile(name, data, 0o644), w.client.Sync()) == nil {
			w.stored[name] = describeFile(0o644, data)
			w.count.Add(1)
		}
		switch random.IntN(6) {
		case 0:
			_ = w.client.Mkdir(contested(), 0o755)
		case 1:
			_ = w.client.Remove(contested())
		case 2:
			_ = w.client.Rename(contested(), contested())
		case 3:
			_ = w.client.Link(contested(), contested())
		default:
			_ = w.client.WriteFile(contested(), data, 0o644)
		}
	}
}

func describeFile(mode fs.FileMode, data []byte) string {
	return fmt.Sprintf("%v %d %x", mode, len(data), sha256.Sum256(data))
}

func describeIvyTree(t *testing.T, c *client.Client) map[string]string {
	t.Helper()
	tree := make(map[string]string)
	must(t, fs.WalkDir(c.FS(), ".", func(name string, _ fs.DirEntry, err error) error {
		must(t, err)
		info, err := c.Lstat(name)
		must(t, err)
		var data []byte
		if !info.IsDir() {
			data, err = c.ReadFile(name)
		}
		tree[name] = describeFile(info.Mode(), data)
		return err
	}))
	return tree
}

func TestIvyEtcdParticipants(t *testing.T) {
	cluster := startEtcd(t, nil)
	args := func(name string, i int) []string {
		return []string{
			"--ivy", "etcd://" + strings.Join(cluster.endpoints, ",") + "/lab", "--participant", name,
			"--rw", "--no-root-squash", "--portmap", "off", "--port", fmt.Sprint(20490 + i),
		}
	}
	mount := func(i int) *client.Client {
		return dial(t, fmt.Sprintf("nfs://127.0.0.1:%d/", 20490+i), client.Options{Protocol: client.NFS3, Transport: "tcp"})
	}
	var servers []*server
	var workers []*ivyWorker
	var working sync.WaitGroup
	ctx, stop := context.WithCancel(t.Context())
	defer working.Wait()
	defer stop()
	for i, name := range []string{"east", "west", "north"} {
		servers = append(servers, serve(t, append(args(name, i), "--state", tempDir(t))...))
		workers = append(workers, &ivyWorker{client: mount(i), name: name, stored: make(map[string]string)})
	}
	for _, w := range workers {
		working.Go(func() { w.work(ctx) })
	}
	progress := func() {
		for i, w := range workers {
			goal := w.count.Load() + 20
			servers[i].await("storing more files", func() bool { return w.count.Load() >= goal })
		}
	}
	progress()
	leader := cluster.leader(t)
	cluster.members[leader].kill()
	progress()
	servers[0].kill()
	servers[0].start(t) // waits for its own claim to lapse
	progress()
	stop()
	working.Wait()

	tree := describeIvyTree(t, mount(0))
	for i, w := range workers {
		if i > 0 && !maps.Equal(describeIvyTree(t, mount(i)), tree) {
			t.Errorf("%s and %s have different trees", w.name, workers[0].name)
		}
		for name, want := range w.stored {
			if tree[name] != want {
				t.Errorf("%s was acknowledged as %q, and is %q", name, want, tree[name])
			}
		}
		t.Logf("%s stored %d files, of a tree of %d", w.name, len(w.stored), len(tree))
	}

	twin := start(t, exec.Command(spritely, append([]string{"serve", "--state", tempDir(t)}, args("west", 3)...)...))
	if twin.result() == nil || !strings.Contains(twin.stderr.String(), "in use") {
		t.Errorf("a second west was not refused: %s", twin.stderr.String())
	}

	// Without a quorum, one member still has all the data, and must not be believed.
	var fresh []*client.Client
	for i := range servers {
		fresh = append(fresh, mount(i))
	}
	cluster.members[(leader+1)%3].kill()
	outage := within(t, 7*time.Second) // longer than a claim's lease
	for i, c := range fresh {
		working.Go(func() {
			if _, err := c.WithContext(outage).Stat("east-0"); err == nil || errors.Is(err, fs.ErrNotExist) {
				t.Errorf("%s answered without a quorum: %v", workers[i].name, err)
			}
		})
	}
	working.Wait()
	cluster.restart(leader)
	for i, c := range fresh {
		name := fmt.Sprint("after-", i)
		must(t, c.WriteFile(name, []byte(name), 0o644))
		if got, err := mount((i + 1) % 3).ReadFile(name); string(got) != name {
			t.Errorf("after the outage, read %q, %v", got, err)
		}
	}
}
