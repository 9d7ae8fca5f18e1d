// Package ivy is a file system that several servers share, with no locks between
// them, after Ivy (Muthitacharoen, Morris, Gil and Chen, 2002).
//
// Each participant appends immutable records to its own log in a [Store], and
// publishes one signed head. Version vectors give all participants the same order
// of records, and so the same tree. Where concurrent updates clash, the loser is kept
// as a [Conflict].
//
// An update returns once the store has its records and its head, and every operation
// begins by fetching the heads. File data is close-to-open instead: writes are held
// back until Sync, and a file that has been looked at since can be read without
// asking the store.
//
// Attributes, names and the places of data are kept in memory. Nothing is ever
// deleted from the store.
package ivy

import (
	"cmp"
	"container/list"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/spritely-nfs/spritely/internal/keylock"
	"github.com/spritely-nfs/spritely/vfs"
)

const (
	// maxObjects bounds the tree, which is kept in memory.
	maxObjects = 1 << 23

	// A read relies on heads for at most this long, and for at most so many files.
	maxHeadsAge    = time.Minute
	maxRevalidated = 1 << 16

	// nominalFree is reported as free space, since a store does not say.
	nominalFree = 1 << 40
)

// Options configures a participant.
type Options struct {
	// Participant names this server's log; see [CheckName]. If it is empty, the file
	// system is only observed, and cannot be changed.
	Participant string

	// Key signs the log's head. A participant must keep the same one for good.
	Key ed25519.PrivateKey

	// CacheBytes limits the cache of blocks. Default 64 MiB.
	CacheBytes int

	// Patience is how long a call to the store is tried before its operation fails,
	// with [vfs.ErrBusy] if it is sure to have had no effect. Default 15 s.
	Patience time.Duration

	// Now gives updates their times. Default time.Now.
	Now func() time.Time

	// Logger hears of failures in the background. Nil means slog.Default().
	Logger *slog.Logger
}

// FS is one participant's view of the file system. It is safe for concurrent use.
type FS struct {
	store    Store
	blocks   blocks
	name     string
	key      ed25519.PrivateKey
	secret   []byte
	patience time.Duration
	now      func() time.Time
	logger   *slog.Logger
	unclaim  func()

	ctx        context.Context
	cancel     context.CancelFunc
	background sync.WaitGroup

	turns    keylock.Table[turn]
	flushing keylock.Table[uint64]

	mu           sync.RWMutex
	history      *history
	heads        map[string]*head // replaced, never changed
	refreshed    time.Time        // zero if the latest attempt failed
	revalidated  map[uint64]bool  // files that may be read without fetching the heads
	held         map[uint64]*held
	heldBytes    int
	snapshotting bool
	ownSnapshot  snapshotRef
}

var _ vfs.FS = (*FS)(nil)

// ErrWrongKey means that a participant's name has been used with another key.
var ErrWrongKey = errors.New("ivy: the participant's log is signed with another key")

// New joins the file system in store, and creates it if the store is empty.
// The store remains the caller's to close.
func New(ctx context.Context, store Store, options Options) (*FS, error) {
	f := &FS{
		store: store, name: options.Participant, key: options.Key, now: options.Now, unclaim: func() {},
		patience: cmp.Or(options.Patience, 15*time.Second), logger: cmp.Or(options.Logger, slog.Default()),
		history: newHistory(), heads: make(map[string]*head), revalidated: make(map[uint64]bool), held: make(map[uint64]*held),
	}
	f.blocks = blocks{store: store, patience: f.patience, limit: max(cmp.Or(options.CacheBytes, 64<<20), 0)}
	f.blocks.byHash = make(map[Hash]*list.Element)
	if f.now == nil {
		f.now = time.Now
	}
	if err := f.join(ctx); err != nil {
		f.unclaim()
		return nil, err
	}
	f.ctx, f.cancel = context.WithCancel(context.Background())
	if f.name != "" { // or participants that each make one update would never publish a snapshot
		stop := context.AfterFunc(ctx, f.cancel)
		f.snapshotIfDue()
		f.background.Wait()
		if !stop() {
			f.unclaim()
			return nil, ctx.Err()
		}
	}
	return f, nil
}

func (f *FS) join(ctx context.Context) (err error) {
	if f.name != "" {
		if err := CheckName(f.name); err != nil {
			return err
		}
		if len(f.key) != ed25519.PrivateKeySize {
			return errors.New("ivy: a participant needs a key")
		}
	}
	if f.secret, err = f.openVolume(ctx, f.name != ""); err != nil {
		return err
	}
	if f.name != "" {
		unclaim, err := f.store.Claim(ctx, f.name)
		if err != nil {
			return fmt.Errorf("participant %q: %w", f.name, err)
		}
		f.unclaim = unclaim
	}
	if err := f.refresh(ctx); err != nil || f.name == "" {
		return err
	}
	return f.checkOwnHead()
}

// checkOwnHead reports whether the others would accept a head of ours. It expects the
// mutex to be held.
func (f *FS) checkOwnHead() error {
	switch own := f.heads[f.name]; {
	case own == nil && len(f.heads) >= maxParticipants:
		return fmt.Errorf("ivy: the file system has %d participants, which is the limit", maxParticipants)
	case own != nil && !own.key.Equal(f.key.Public()):
		return fmt.Errorf("participant %q: %w", f.name, ErrWrongKey)
	}
	return nil
}

// Close stores the writes that are held back, and gives up the participant's name.
// No node may be in use.
func (f *FS) Close() error {
	if f.ctx.Err() != nil {
		return nil
	}
	err := f.flushAll(f.ctx)
	f.cancel()
	f.background.Wait()
	f.unclaim()
	return err
}

// HandleKey returns a secret that all participants share. Servers that sign file
// handles with it accept each other's.
func (f *FS) HandleKey() []byte { return slices.Clone(f.secret) }

// Root implements [vfs.FS].
func (f *FS) Root() vfs.ID { return vfs.ID{Inode: rootInode} }

// Traits implements [vfs.FS].
func (f *FS) Traits() vfs.Traits { return vfs.Traits{ReadOnly: f.name == "", Shared: true} }

// Usage counts the data that files hold now, and always shows 1 TiB free.
func (f *FS) Usage(ctx context.Context) (vfs.Usage, error) {
	if err := f.refresh(ctx); err != nil {
		return vfs.Usage{}, err
	}
	f.mu.RLock()
	defer f.mu.RUnlock()
	usage := vfs.Usage{TotalBytes: nominalFree, FreeBytes: nominalFree, AvailableBytes: nominalFree, TotalFiles: maxObjects}
	for _, in := range f.history.tree.inodes {
		usage.TotalBytes += in.used
	}
	usage.FreeFiles = uint64(max(maxObjects-len(f.history.tree.inodes), 0))
	return usage, nil
}

// Open implements [vfs.FS]. It fetches the heads, unless it is only to read a file
// that has been opened before.
func (f *FS) Open(ctx context.Context, id vfs.ID, purpose vfs.Purpose) (vfs.Node, error) {
	f.mu.RLock()
	isKnown := purpose == vfs.ForReading && f.revalidated[id.Inode] && time.Since(f.refreshed) < maxHeadsAge
	f.mu.RUnlock()
	if !isKnown {
		if err := f.refresh(ctx); err != nil {
			return nil, err
		}
	}
	if id.Generation != 0 {
		return nil, vfs.ErrStale
	}
	n, err := f.open(ctx, id.Inode)
	switch {
	case err != nil: // if someone else removed it, what we hold of it becomes a conflict
		return nil, cmp.Or(f.flush(ctx, id.Inode), err)
	case !isKnown && n.Attr().Type == vfs.Regular:
		f.mu.Lock()
		defer f.mu.Unlock()
		if len(f.revalidated) == maxRevalidated {
			clear(f.revalidated)
		}
		f.revalidated[id.Inode] = true
	}
	return n, nil
}
