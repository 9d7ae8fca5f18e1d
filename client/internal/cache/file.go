package cache

import (
	"context"
	"errors"
	"io/fs"

	"github.com/spritely-nfs/spritely/internal/remote"
	"github.com/spritely-nfs/spritely/vfs"
)

// maxLabel is how much of the end of a name is kept for messages.
const maxLabel = 256

// File is an open file or directory. It is safe for concurrent use.
type File struct {
	cache   *Cache
	node    *node
	writes  bool
	closed  bool
	unheard bool // see Release
	ahead   readAhead

	user   *remote.User // who opened it, and for whom all its calls are made
	delays bool         // see OpenOptions.DelayPastClose

	// How many of the file's failures it has reported in any way, and from Sync.
	failuresSeen, failuresSynced int
}

// OpenOptions says how to open a file.
type OpenOptions struct {
	Name     string // for messages
	Rights   remote.Rights
	Truncate bool

	// DelayPastClose lets new data stay in the cache after the file is closed, where the
	// server would recall it.
	DelayPastClose bool

	// Created skips the check of rights: whoever makes a file may use it.
	Created bool

	// Since is when the caller began to look for the file. Attributes that have
	// come since then are fresh enough, which saves a call.
	Since Mark
}

// Open opens an object. Whatever another client had closed before is then seen.
func (c *Cache) Open(ctx context.Context, h remote.Handle, options OpenOptions) (f *File, err error) {
	err = c.with(h, func(n *node) error {
		for n.unlinking != nil {
			if err := c.await(ctx, n.unlinking); err != nil {
				return err
			}
		}
		f = &File{
			cache: c, node: n, writes: options.Rights&remote.MayWrite != 0, user: remote.UserOf(ctx),
			delays: options.DelayPastClose && c.coherent != nil, failuresSeen: n.failures, failuresSynced: n.failures,
		}
		if c.failed.isUntold(n) && f.writes {
			f.failuresSeen--
		}
		n.label = options.Name[max(len(options.Name)-maxLabel, 0):]
		f.count(1) // first, so that a callback meanwhile learns of it
		if err := f.open(ctx, n, options); err != nil {
			f.count(-1)
			return err
		}
		if _, listed := c.failed.told[n]; listed {
			f.failuresSynced = n.failures - 1
		}
		c.ref(h)
		return nil
	})
	if err != nil {
		return nil, err
	}
	return f, nil
}

func (f *File) count(change int) {
	if f.node.opens += change; f.writes {
		f.node.writers += change
	}
	if f.node.opens == 0 {
		f.node.steady = steadyTime{}
	}
}

func (f *File) open(ctx context.Context, n *node, options OpenOptions) error {
	c := f.cache
	attr, err := c.statForOpen(ctx, n, options)
	switch {
	case err != nil:
		return err
	case attr.Type == vfs.Directory && (f.writes || options.Truncate):
		return vfs.ErrIsDir
	case attr.Type == vfs.Regular && attr.Size >= c.traits.MaxFileSize && !options.Truncate:
		return c.tooLarge() // servers show an oversized file as having the largest size
	case !options.Created:
		if err := c.permit(ctx, n, &attr, options.Rights); err != nil {
			return err
		}
	}
	if !options.Truncate || attr.Type != vfs.Regular || attr.Size == 0 && options.Created {
		return nil
	}
	return c.setAttr(ctx, n, vfs.Changes{Size: new(uint64(0))})
}

// statForOpen revalidates n as the protocol demands.
func (c *Cache) statForOpen(ctx context.Context, n *node, options OpenOptions) (vfs.Attr, error) {
	if c.coherent != nil {
		if options.Rights&remote.MayWrite != 0 && n.kind == vfs.Regular && !c.mayDelay(n) {
			if err := c.occupyToWrite(ctx, n); err != nil {
				return vfs.Attr{}, err
			}
			n.vacate()
		}
		return c.stat(ctx, n)
	}
	fresh := options.Since != 0 && n.checked > uint64(options.Since) && c.trusted(n)
	if n.hasUnsaved() || fresh && (options.Created || options.Rights&remote.MayWrite == 0 || !c.traits.AccessHasAttr) {
		return c.stat(ctx, n)
	}
	if c.traits.AccessHasAttr && n.kind != 0 {
		// This finds a read-only export at the open, not at the close.
		_, info, err := c.askRights(ctx, n, options.Rights)
		if err != nil {
			return vfs.Attr{}, err
		}
		if info.Attr != nil {
			return n.view(info.Attr), nil
		}
	}
	attr, err := c.revalidate(ctx, n)
	if err != nil {
		return vfs.Attr{}, err
	}
	return n.view(attr), nil
}

// Handle returns the file's handle.
func (f *File) Handle() remote.Handle { return f.node.handle }

// with runs op as the user who opened the file.
func (f *File) with(ctx context.Context, op func(context.Context, *node) error) error {
	return f.cache.with(f.node.handle, func(n *node) error {
		if f.closed {
			return fs.ErrClosed
		}
		return op(remote.WithUser(ctx, f.user), n)
	})
}

// failure returns why written data was given up, until Sync or Close has reported it.
func (f *File) failure() error {
	if f.node.failures == f.failuresSeen || f.unheard {
		return nil
	}
	return f.cache.failed.tell(f.node)
}

// Sync returns once all that was written to the file, through any descriptor, is on the
// server's stable storage.
func (f *File) Sync(ctx context.Context) error {
	return f.with(ctx, func(ctx context.Context, n *node) error {
		if err := f.cache.flush(ctx, n); err != nil || f.failuresSynced == n.failures {
			return err
		}
		f.failuresSeen, f.failuresSynced = n.failures, n.failures
		f.cache.unlistFailure(n)
		return n.failure
	})
}

func (f *File) report(err error) error {
	if err != nil {
		return err
	}
	err = f.failure()
	f.failuresSeen = f.node.failures
	return err
}

// Flush does what closing the file does to its data, and leaves it open.
func (f *File) Flush(ctx context.Context) error {
	return f.with(ctx, f.flush)
}

func (f *File) flush(ctx context.Context, n *node) error {
	if !f.writes {
		return nil
	}
	if f.cache.coherent != nil {
		return f.report(f.flushLeased(ctx, n))
	}
	if n.hidden != nil && n.hasUnsaved() && n.attr.Links <= 1 {
		// Nobody can open it again, unless another client has given it a name.
		attr, err := f.cache.revalidate(ctx, n)
		if err == nil && attr.Links <= 1 {
			return f.report(nil)
		}
	}
	return f.report(f.cache.flush(ctx, n))
}

// flushLeased leaves new data in the cache if it may: the server will ask for it if anyone
// wants it. Data that replaces older goes now, or a crash would leave the file with neither.
func (f *File) flushLeased(ctx context.Context, n *node) (err error) {
	n.orphaned = n.orphaned || f.delays
	nameless := n.hidden != nil && n.hasOneName()
	if !nameless && (!f.delays || n.replaces) {
		n.replaces = n.replaces && (!f.closed || n.writers > 1) // a shell closes a copy of the descriptor before it writes
		err = f.cache.flush(ctx, n)
	}
	n.orphaned = true
	return err
}

// Close flushes the file and closes it, whatever the outcome.
func (f *File) Close(ctx context.Context) error { return f.close(ctx, false) }

// Release is Close for a caller that has nobody to tell. A failure to write is kept for Sync.
func (f *File) Release(ctx context.Context) error { return f.close(ctx, true) }

func (f *File) close(ctx context.Context, unheard bool) error {
	return f.with(ctx, func(ctx context.Context, n *node) error {
		f.closed, f.unheard = true, unheard
		defer f.cache.unref(n)
		err := f.flush(ctx, n)
		f.count(-1)
		if f.cache.releaseLater(n); n.opens == 0 {
			err = errors.Join(err, f.cache.removeHidden(ctx, n))
		}
		return err
	})
}
