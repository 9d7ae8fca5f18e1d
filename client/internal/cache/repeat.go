package cache

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/spritely-nfs/spritely/internal/remote"
	"github.com/spritely-nfs/spritely/vfs"
)

// The functions whose names end in Once make a change to a directory, and recognise a
// failure that is only the echo of its own success. Their caller does not hold the mutex.

// newMark returns an access time for a new object that is as good as the present,
// and that no other client will choose.
func (c *Cache) newMark() time.Time {
	if !c.traits.Guarded {
		return time.Time{}
	}
	return c.clock.now().Add(-rand.N(time.Millisecond)).Truncate(time.Microsecond)
}

func (c *Cache) createOnce(ctx context.Context, dir remote.Handle, text string, spec vfs.Spec, mark time.Time) (remote.Entry, remote.Info, error) {
	attempt := remote.Attempt{Mark: mark}
	made, info, err := c.driver.Create(attempt.Context(ctx), dir, text, spec)
	if attempt.Repeated && !mark.IsZero() && errors.Is(err, vfs.ErrExist) {
		if found, _, err := c.driver.Lookup(ctx, dir, text); err == nil && found.Attr.Type == spec.Type && found.Attr.Accessed.Equal(mark) {
			return found, remote.Info{}, nil
		}
	}
	return made, info, err
}

// removeOnce is for a name that was there before the call, and so has gone as it asked.
func (c *Cache) removeOnce(ctx context.Context, dir remote.Handle, text string, isDir bool) (remote.Info, error) {
	var attempt remote.Attempt
	info, err := c.driver.Remove(attempt.Context(ctx), dir, text, isDir)
	if attempt.Repeated && errors.Is(err, vfs.ErrNotExist) {
		return remote.Info{}, nil
	}
	return info, err
}

func (c *Cache) renameOnce(ctx context.Context, from remote.Handle, fromText string, to remote.Handle, toText string, moved remote.Handle) (remote.Info, remote.Info, error) {
	var attempt remote.Attempt
	fromInfo, toInfo, err := c.driver.Rename(attempt.Context(ctx), from, fromText, to, toText)
	if attempt.Repeated && errors.Is(err, vfs.ErrNotExist) && c.leadsTo(ctx, to, toText, moved) {
		return remote.Info{}, remote.Info{}, nil
	}
	return fromInfo, toInfo, err
}

func (c *Cache) linkOnce(ctx context.Context, file, dir remote.Handle, text string) (remote.Info, error) {
	var attempt remote.Attempt
	info, err := c.driver.Link(attempt.Context(ctx), file, dir, text)
	if attempt.Repeated && errors.Is(err, vfs.ErrExist) && c.leadsTo(ctx, dir, text, file) {
		return remote.Info{}, nil
	}
	return info, err
}

func (c *Cache) leadsTo(ctx context.Context, dir remote.Handle, text string, h remote.Handle) bool {
	found, _, err := c.driver.Lookup(ctx, dir, text)
	return err == nil && found.Handle == h
}
