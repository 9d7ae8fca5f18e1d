package server

import (
	"math"

	"github.com/spritely-nfs/spritely/server/internal/arbiter"
	"github.com/spritely-nfs/spritely/vfs"
)

// maxFileSize is the limit of a signed 64-bit offset.
const maxFileSize = math.MaxInt64

// read returns up to count bytes, which are fewer only at the end of the file.
func (c *call) read(o *object, offset uint64, count uint32) ([]byte, error) {
	if err := c.needData(o, mayRead); err != nil {
		return nil, err
	}
	if offset >= maxFileSize {
		return nil, nil
	}
	data := c.req.Scratch(int(min(uint64(count), maxFileSize-offset)))
	n, err := o.node.ReadAt(data, int64(offset))
	if err != nil {
		return nil, err
	}
	// Clients find the end of the file from the size, so it must agree with the data.
	if expected := min(uint64(len(data)), o.attr.Size-min(offset, o.attr.Size)); uint64(n) != expected {
		err = o.refresh()
	}
	return data[:n], err
}

// write stores data, unless that would take the file past sizeLimit.
func (c *call) write(o *object, offset uint64, data []byte, sizeLimit uint64) error {
	if err := c.needData(o, mayWrite); err != nil {
		return err
	}
	if len(data) == 0 {
		return c.clear(arbiter.ToRead, o)
	}
	if err := c.prepareWrite(o, offset, data, sizeLimit); err != nil {
		return err
	}
	if err := o.node.WriteAt(data, int64(offset)); err != nil {
		return err
	}
	return c.changed(o)
}

// prepareWrite clears o for a write that the caller may make, and drops its set-id bits.
func (c *call) prepareWrite(o *object, offset uint64, data []byte, sizeLimit uint64) error {
	if offset > sizeLimit || uint64(len(data)) > sizeLimit-offset {
		return vfs.ErrTooLarge
	}
	if err := c.clear(arbiter.ToChange, o); err != nil {
		return err
	}
	if mode := withoutSetID(o.attr.Mode); mode != o.attr.Mode && !o.who.isRoot() {
		return o.node.SetAttr(vfs.Changes{Mode: &mode})
	}
	return nil
}

// commit makes all that was written to o stable, and returns the write verifier.
// It does not look at the mode, which may have changed since the writes were allowed.
func (c *call) commit(o *object) (verifier uint64, err error) {
	if err := c.needWritable(o); err != nil {
		return 0, err
	}
	if err := needRegular(o); err != nil {
		return 0, err
	}
	if !o.rule.Async {
		if err := c.server.stability.sync(o); err != nil {
			return 0, err
		}
	}
	return c.server.stability.settledVerifier(o), o.refresh()
}

func (c *call) setAttr(o *object, changes vfs.Changes) error {
	changes, err := c.permitChanges(o, changes)
	switch {
	case err != nil:
		return err
	case changes == vfs.Changes{}:
		return c.clear(arbiter.ToRead, o)
	case valueOr(changes.Size, 0) > maxFileSize:
		return vfs.ErrTooLarge
	}
	if err := c.unfenced(o); err != nil {
		return err
	}
	if err := c.clear(arbiter.ToChange, o); err != nil {
		return err
	}
	if err := o.node.SetAttr(changes); err != nil {
		return err
	}
	return c.changed(o)
}

func (c *call) readLink(o *object, maxLength int) (string, error) {
	target, err := o.node.ReadLink()
	if len(target) > maxLength {
		return "", vfs.ErrNameTooLong
	}
	return target, err
}

func (c *call) usage(o *object) (vfs.Usage, error) { return o.export.fs.Usage(c.req.Context()) }
