// Package etcdstore keeps an Ivy file system in an etcd cluster, so that participants
// on several machines can share it. Reads are linearizable: without a quorum, calls
// fail or wait until their context ends.
//
// The keys are /PREFIX/blocks/HASH, /PREFIX/heads/NAME and /PREFIX/claims/NAME.
//
// # Limits
//
// etcd is made for small data, and brings three limits:
//
//   - A request holds one block of up to 512 KiB. etcd's --max-request-bytes, by
//     default 1.5 MiB, must not be set below that and a little more.
//   - The database is limited by --quota-backend-bytes: 2 GiB by default, and etcd
//     advises at most 8 GiB. Blocks are never deleted, so all data ever written counts,
//     also what was overwritten or removed. At the quota etcd refuses every write, and
//     every new claim, until there is room and "etcdctl alarm disarm" has been run.
//   - Each update leaves an old revision of a head, which counts until it is compacted.
//     By default etcd never compacts: run it with --auto-compaction-retention=1h.
//     Old revisions are never read, so any retention is safe.
package etcdstore

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"path"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/status"

	"github.com/spritely-nfs/spritely/vfs/ivy"
)

const (
	// callTimeout bounds the calls that the store makes of its own accord.
	callTimeout = 5 * time.Second

	// A member that falls silent is dropped after pingInterval and callTimeout.
	// gRPC allows no shorter interval.
	pingInterval = 10 * time.Second

	maxHeadsReply = 64 << 20
)

// Options says where the store is.
type Options struct {
	// Endpoints lists members of one cluster, each as HOST:PORT.
	Endpoints []string

	// Prefix sets this file system's keys apart from others. Default "spritely".
	Prefix string

	// TLS, if set, secures the connections, and may hold a client certificate.
	TLS *tls.Config

	// Username and Password are those of an etcd user who may read and write the keys
	// under /PREFIX/. Without TLS they cross the network in the clear.
	Username, Password string
}

// Store is an [ivy.Store] in etcd.
type Store struct {
	client                *clientv3.Client
	blocks, heads, claims string // prefixes of keys

	usurped sync.Map // of names whose claims lapsed in an outage, and went to another process
}

var _ ivy.Store = (*Store)(nil)

// Open connects to the cluster and checks that the store can be read. It gives up
// within seconds. ctx governs only the opening.
func Open(ctx context.Context, options Options) (*Store, error) {
	prefix := path.Clean("/"+cmp.Or(strings.Trim(options.Prefix, "/"), "spritely")) + "/"
	if err := options.check(prefix); err != nil {
		return nil, err
	}
	s := &Store{blocks: prefix + "blocks/", heads: prefix + "heads/", claims: prefix + "claims/"}
	opening, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	life, abort := context.WithCancel(context.WithoutCancel(ctx))
	spare := context.AfterFunc(opening, abort)

	var trouble lastTrouble
	var err error
	if s.client, err = clientv3.New(options.config(life, &trouble)); err == nil {
		_, err = s.client.Get(opening, s.heads, clientv3.WithPrefix(), clientv3.WithCountOnly())
	}
	inTime := spare()
	if err == nil && inTime {
		return s, nil
	}
	abort()
	if s.client != nil {
		_ = s.client.Close()
	}
	if !inTime || errors.Is(err, context.DeadlineExceeded) {
		err = cmp.Or(ctx.Err(), trouble.explain())
	}
	return nil, fmt.Errorf("cannot use etcd at %s: %w", strings.Join(options.Endpoints, ","), err)
}

func (o Options) check(prefix string) error {
	switch {
	case len(o.Endpoints) == 0:
		return errors.New("an etcd store needs the address of a member")
	case (o.Username == "") != (o.Password == ""):
		return errors.New("etcd needs both a user name and a password, or neither")
	case strings.Contains(prefix[1:], "/heads/"):
		return fmt.Errorf("the prefix %q could lie among the heads of another store", o.Prefix)
	}
	for _, endpoint := range o.Endpoints {
		if endpoint == "" || strings.Contains(endpoint, "/") { // "http://" would silently turn TLS off
			return fmt.Errorf("%q is not the HOST:PORT of an etcd member", endpoint)
		}
	}
	return nil
}

func (o Options) config(life context.Context, trouble *lastTrouble) clientv3.Config {
	reconnect := backoff.DefaultConfig
	reconnect.BaseDelay, reconnect.MaxDelay = 100*time.Millisecond, time.Second // not minutes, after a long outage
	return clientv3.Config{
		Context: life, Endpoints: o.Endpoints, TLS: o.TLS, Username: o.Username, Password: o.Password,
		Logger: zap.NewNop(), MaxCallRecvMsgSize: maxHeadsReply,
		DialKeepAliveTime: pingInterval, DialKeepAliveTimeout: callTimeout,
		DialOptions: []grpc.DialOption{
			grpc.WithConnectParams(grpc.ConnectParams{Backoff: reconnect, MinConnectTimeout: callTimeout}),
			grpc.WithChainUnaryInterceptor(trouble.intercept),
		},
	}
}

// lastTrouble remembers why a call failed, where etcd's client says only that time ran out.
type lastTrouble struct{ message atomic.Value }

func (l *lastTrouble) intercept(ctx context.Context, method string, request, reply any,
	conn *grpc.ClientConn, invoke grpc.UnaryInvoker, options ...grpc.CallOption) error {
	err := invoke(ctx, method, request, reply, conn, options...)
	if err != nil {
		if _, cause, ok := strings.Cut(status.Convert(err).Message(), "latest balancer error: "); ok {
			l.message.Store(cause)
		}
	}
	return err
}

func (l *lastTrouble) explain() error {
	message, ok := l.message.Load().(string)
	if !ok {
		return fmt.Errorf("no answer in %v: it is out of reach, or has no quorum", callTimeout)
	}
	if _, cause, ok := strings.Cut(message, "desc = "); ok {
		message = strings.TrimPrefix(strings.Trim(cause, `"`), "transport: ")
	}
	// Otherwise it took the connection and hung up, which shows in whatever we were doing then.
	if !strings.Contains(message, "dialing") && !strings.Contains(message, "x509") {
		message += " (are the TLS settings and the client certificate those that etcd wants?)"
	}
	return fmt.Errorf("no connection: %s", message)
}

// Close implements [ivy.Store]. Claims that were not released lapse within seconds.
func (s *Store) Close() error {
	if err := s.client.Close(); !errors.Is(err, context.Canceled) {
		return err
	}
	return nil
}

// Put implements [ivy.Store]. A block that is there already takes no more room.
func (s *Store) Put(ctx context.Context, hash ivy.Hash, block []byte) error {
	key := s.blocks + hash.String()
	_, err := s.putIf(ctx, isAbsent(key), key, block)
	return err
}

// Get implements [ivy.Store].
func (s *Store) Get(ctx context.Context, hash ivy.Hash) ([]byte, error) {
	reply, err := s.client.Get(clientv3.WithRequireLeader(ctx), s.blocks+hash.String())
	if err != nil {
		return nil, err
	}
	if len(reply.Kvs) == 0 {
		return nil, ivy.ErrNoBlock
	}
	return reply.Kvs[0].Value, nil
}

// Heads implements [ivy.Store].
func (s *Store) Heads(ctx context.Context) (map[string][]byte, error) {
	reply, err := s.client.Get(clientv3.WithRequireLeader(ctx), s.heads, clientv3.WithPrefix())
	if err != nil {
		return nil, err
	}
	heads := make(map[string][]byte, len(reply.Kvs))
	for _, pair := range reply.Kvs {
		heads[strings.TrimPrefix(string(pair.Key), s.heads)] = pair.Value
	}
	return heads, nil
}

// SwapHead implements [ivy.Store]. It returns [ivy.ErrClaimed] while another process
// has a name that was ours before an outage.
func (s *Store) SwapHead(ctx context.Context, name string, old, head []byte) error {
	if _, ok := s.usurped.Load(name); ok {
		return ivy.ErrClaimed
	}
	key := s.heads + name
	condition := isAbsent(key)
	if old != nil {
		condition = clientv3.Compare(clientv3.Value(key), "=", string(old))
	}
	swapped, err := s.putIf(ctx, condition, key, head)
	if err == nil && !swapped {
		return ivy.ErrHeadMoved
	}
	return err
}

func (s *Store) putIf(ctx context.Context, condition clientv3.Cmp, key string, value []byte) (bool, error) {
	reply, err := s.client.Txn(clientv3.WithRequireLeader(ctx)).If(condition).Then(clientv3.OpPut(key, string(value))).Commit()
	if errors.Is(err, rpctypes.ErrNoSpace) {
		return false, fmt.Errorf("etcd has reached its --quota-backend-bytes: %w", err)
	}
	return err == nil && reply.Succeeded, err
}

func isAbsent(key string) clientv3.Cmp { return clientv3.Compare(clientv3.CreateRevision(key), "=", 0) }
