// Package cache is the client's file system: attributes, names and data of a
// mounted export, kept within a memory limit, over any [remote.Driver].
//
// Under plain NFS it keeps close-to-open consistency. Under a [remote.Coherent] driver
// it uses the cache only while the server has promised a recall.
//
// Objects are named by file handle. Package client puts paths on top.
//
// One mutex guards everything. Exported methods take it, the others expect it,
// and it is let go only to wait or to call the server. So after any function
// that takes a context, the state may have moved on.
package cache

import (
	"container/list"
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"sync"
	"time"

	"github.com/spritely-nfs/spritely/client/internal/rescue"
	"github.com/spritely-nfs/spritely/internal/remote"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/vfs"
)

const (
	// MinBytes is the smallest cache.
	MinBytes = 1 << 20

	maxBlockSize = 64 << 10

	// A read keeps this many bytes on the way and a write half as many, in at most so many calls.
	pipelineBytes = 8 << 20
	pipelineCalls = 32

	tick = time.Second
)

// Options configures a cache. Every field must be set.
type Options struct {
	Bytes      int64
	WriteDelay time.Duration // how long written data may wait
	Hard       bool          // the driver waits for a silent server without end
	Credential sunrpc.AuthSys
	Clock      func() time.Duration // never goes back
	Logger     *slog.Logger

	// Rescue keeps delayed writes that cannot be sent, and returns where.
	Rescue func(rescue.File) (string, error)
}

// Cache is a mounted export. It is safe for concurrent use.
type Cache struct {
	driver   remote.Driver
	coherent remote.Coherent // the driver, or nil under plain NFS
	traits   remote.Traits
	options  Options

	hiddenPrefix string // tells our hidden names from other clients'

	blockSize           int
	readSize, writeSize int // of one call
	dataLimit           int64
	unsavedLimit        int64
	metaLimit           int64
	blockPool           sync.Pool
	writePool           sync.Pool
	reading, writing    *window

	ctx        context.Context // of work that outlives its caller; ends at Close
	cancel     context.CancelFunc
	background sync.WaitGroup

	mu     sync.Mutex
	closed bool
	nodes  map[remote.Handle]*node
	idle   list.List // of *node that nothing refers to, latest use first
	clean  list.List // of *block that can be dropped, latest use first

	unsaved map[*node]struct{} // those with data that the server may not have
	failed  failures
	clock   serverClock

	unreleased map[remote.Handle]struct{} // see releaseLater
	releasing  bool

	metaBytes, dataBytes, unsavedBytes int64
	flushes                            int           // under way
	flushEnded                         chan struct{} // closed and replaced when one ends
	stalls                             int           // how many got no answer, and are to be tried again
	stall                              error         // why the latest did

	revoke func(remote.Handle) // see OnRecall
	writes uint64

	sequence uint64 // orders calls and changes
	floor    uint64 // the latest of any node that was dropped
}

// New returns a cache over driver, which it will close.
func New(driver remote.Driver, options Options) *Cache {
	options.Bytes = max(options.Bytes, MinBytes)
	c := &Cache{
		driver: driver, traits: driver.Traits(), options: options, hiddenPrefix: newHiddenPrefix(),
		metaLimit: options.Bytes / 4, dataLimit: options.Bytes / 4 * 3, unsavedLimit: options.Bytes / 2,
		nodes:   make(map[remote.Handle]*node),
		unsaved: make(map[*node]struct{}), failed: failures{told: make(map[*node]audience)},
		flushEnded: make(chan struct{}), unreleased: make(map[remote.Handle]struct{}),
	}
	probe := func() error { return driver.Ping(c.ctx) }
	c.reading, c.writing = newWindow(2*pipelineBytes, probe), newWindow(pipelineBytes/2, probe)
	c.readSize, c.writeSize = c.traits.MaxRead, c.traits.MaxWrite
	for int64(c.readSize) > options.Bytes/16 {
		c.readSize /= 2
	}
	c.blockSize = min(c.readSize, maxBlockSize)
	if c.traits.Guarded {
		c.clock.set(c.traits.Status, c.now())
	}
	c.ctx, c.cancel = context.WithCancel(context.Background())
	if c.coherent, _ = driver.(remote.Coherent); c.coherent != nil {
		c.coherent.OnRecall(c.recall)
	}
	c.background.Go(c.keepHouse)
	return c
}

// Traits returns those of the driver.
func (c *Cache) Traits() remote.Traits { return c.traits }

// MapsUsers reports whether the server says that a new file may not show its maker as its owner.
func (c *Cache) MapsUsers(ctx context.Context) bool {
	if c.traits.Guarded {
		return c.traits.Status.MapsUsers
	}
	const patience = 2 * time.Second // another kind of server may ignore the question
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	status, _ := c.driver.Status(ctx)
	return status.MapsUsers
}

func (c *Cache) keepHouse() {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			c.mu.Lock()
			c.flushDue()
			if c.coherent != nil {
				c.renewDue()
				c.releaseDue()
			}
			c.mu.Unlock()
		case <-c.ctx.Done():
			return
		}
	}
}

// Sync writes back all data, and reports each failure that nobody has been told of.
func (c *Cache) Sync(ctx context.Context) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.syncAll(ctx, toldCaller)
}

// SyncMount is Sync for programs that may have ignored an error from close. It reports
// each failure that no sync has.
func (c *Cache) SyncMount(ctx context.Context) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.syncAll(ctx, toldSync)
}

// Close is Sync, and then ends the cache whatever the outcome. Delayed writes that
// could not be sent go to Options.Rescue.
func (c *Cache) Close(ctx context.Context) error {
	c.mu.Lock()
	if c.closed {
		c.mu.Unlock()
		return fs.ErrClosed
	}
	err := errors.Join(c.removeAllHidden(ctx), c.syncAll(ctx, toldCaller))
	c.closed = true
	c.cancel()
	c.mu.Unlock()
	c.background.Wait()
	return errors.Join(err, c.abandonUnsaved(), c.driver.Close())
}

// abandonUnsaved gives up what a closed cache could not send, and reports it.
func (c *Cache) abandonUnsaved() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.syncAll(context.Background(), toldCaller) // each write-back fails at once
}

// Usage reports the size of the file system that holds an object.
func (c *Cache) Usage(ctx context.Context, h remote.Handle) (usage vfs.Usage, err error) {
	err = c.with(h, func(*node) error {
		c.unlocked(func() { usage, err = c.driver.Usage(ctx, h) })
		return err
	})
	return usage, err
}

// with runs op under the mutex, on a node that stays in the cache meanwhile.
func (c *Cache) with(h remote.Handle, op func(*node) error) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return fs.ErrClosed
	}
	n := c.ref(h)
	defer c.unref(n)
	return op(n)
}

// spawn runs work on n in the background, under the mutex.
func (c *Cache) spawn(n *node, work func()) {
	c.ref(n.handle)
	run := func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		defer c.unref(n)
		work()
	}
	if c.closed {
		go run() // it fails at once, and Close may be past waiting
		return
	}
	c.background.Go(run)
}

func (c *Cache) unlocked(wait func()) {
	c.mu.Unlock()
	defer c.mu.Lock()
	wait()
}

func (c *Cache) await(ctx context.Context, done <-chan struct{}) (err error) {
	c.unlocked(func() {
		select {
		case <-done:
		case <-ctx.Done():
			err = ctx.Err()
		}
	})
	return err
}

func (c *Cache) now() time.Duration { return c.options.Clock() }

// Mark is a point in the order of a cache's calls and changes.
type Mark uint64

// Mark returns the present point.
func (c *Cache) Mark() Mark {
	c.mu.Lock()
	defer c.mu.Unlock()
	return Mark(c.next())
}

func (c *Cache) next() uint64 {
	c.sequence++
	return c.sequence
}

func (c *Cache) newTicket() ticket { return ticket{c.next(), c.now()} }

// ticket says when a call began, which tells how far its reply can be believed.
type ticket struct {
	sequence uint64
	time     time.Duration
}

// ask runs a call to the server.
func (c *Cache) ask(call func()) ticket {
	t := c.newTicket()
	c.unlocked(call)
	return t
}
