package server

import (
	"cmp"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/spritely-nfs/spritely/nfsv3"
	"github.com/spritely-nfs/spritely/server/internal/arbiter"
	"github.com/spritely-nfs/spritely/server/internal/handle"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/vfs"
)

// errBadHandle is a handle that cannot be one of ours, as opposed to a stale one.
var errBadHandle = errors.New("malformed file handle")

// call is one request's use of the file systems. The operations that every
// protocol shares are its methods; it releases what they take.
type call struct {
	server *Server
	req    *sunrpc.Request

	opened   []*object
	locked   []objectKey
	unsynced []*object
	holding

	spare [2]object // enough for most calls
	used  int
}

var calls = sync.Pool{New: func() any { return new(call) }}

func newCall(s *Server, req *sunrpc.Request) *call {
	c := calls.Get().(*call)
	c.server, c.req = s, req
	return c
}

// recycle keeps the storage of a call that has been released.
func (c *call) recycle() {
	const maxKept = 16
	if cap(c.brackets) <= maxKept {
		*c = call{opened: c.opened, locked: c.locked, unsynced: c.unsynced, holding: holding{brackets: c.brackets}}
		calls.Put(c)
	}
}

func (c *call) newObject(ref reference) (o *object) {
	if c.used < len(c.spare) {
		o = &c.spare[c.used]
		c.used++
	} else {
		o = new(object)
	}
	o.reference, o.lossesBefore = ref, c.server.stability.losses.Load()
	return o
}

// objectKey names an object across exports.
type objectKey struct {
	export uint64
	id     vfs.ID
}

// access is a caller's standing in an export.
type access struct {
	export *export
	rule   *rule
	who    identity
}

// reference is an object whose handle has been checked, but which is not yet open.
type reference struct {
	access
	id vfs.ID
}

func (r *reference) key() objectKey { return objectKey{r.export.id, r.id} }

func (r *reference) handle() handle.Handle { return r.export.signer.Sign(r.id) }

// object is an open file or directory.
type object struct {
	reference
	node vfs.Node
	attr vfs.Attr // kept current by the operations

	op             arbiter.Op
	revisionBefore uint64    // set once the object is cleared to change
	changeBegan    time.Time // likewise
	lossesBefore   uint64    // syncs that had failed when it was opened
}

// refresh reads the attributes again.
func (o *object) refresh() error {
	attr, err := o.node.Stat()
	if err == nil {
		o.attr = attr
	}
	return err
}

// route serves a procedure with op. fail puts op's error into the result, or
// returns the error for the RPC layer.
func route[A, R any](s *Server, proc sunrpc.Proc[A, R], op func(*call, *A, *R) error, fail func(c *call, result any, err error) error) {
	proc.Handle(s.rpc.Mux, func(req *sunrpc.Request, args *A, result *R) error {
		c := newCall(s, req)
		defer c.recycle()
		err := c.perform(func() error {
			*result = *new(R)
			return op(c, args, result)
		})
		if err == nil || errors.Is(err, sunrpc.ErrNoReply) {
			return err
		}
		return fail(c, result, err)
	})
}

// run performs an operation, and then makes its changes stable.
func (c *call) run(op func() error) error {
	defer c.release()
	err := op()
	// Others need not wait for the disk with us, and may share its work.
	c.unlock()
	for _, o := range c.unsynced {
		if err == nil && !o.rule.Async {
			err = c.server.stability.sync(o)
		}
	}
	if err != nil && !isVerdict(err) {
		c.server.notice(slog.LevelError, c.req.Remote.Addr(), "the storage failed", "procedure", c.req.Procedure.String(), "error", err)
	}
	return err
}

// isVerdict reports whether err is an ordinary answer to a call, and not a fault.
func isVerdict(err error) bool {
	_, ofBackend := errors.AsType[vfs.Error](err)
	_, ofProtocol := errors.AsType[nfsv3.Status](err)
	return ofBackend || ofProtocol || errors.Is(err, errBadHandle) || recallsIn(err) != nil || errors.Is(err, errExpired)
}

func (c *call) unlock() {
	for _, key := range c.locked {
		c.server.changing.Unlock(key)
	}
	c.locked = c.locked[:0]
}

func (c *call) release() {
	c.unlock()
	c.leave()
	for _, o := range c.opened {
		o.node.Close()
	}
	c.opened, c.unsynced = c.opened[:0], c.unsynced[:0]
}

func (c *call) closeAllButLast() { c.closeRange(0, len(c.opened)-1) }

func (c *call) closeRange(from, to int) {
	for _, o := range c.opened[from:to] {
		o.node.Close()
	}
	c.opened = slices.Delete(c.opened, from, to)
}

// resolve checks a handle, and that the caller may use its export.
func (c *call) resolve(wire []byte) (reference, error) {
	h, ok := handle.Parse(wire)
	if !ok {
		return reference{}, errBadHandle
	}
	e := c.server.exports.Load().exportOf(h)
	if e == nil {
		return reference{}, vfs.ErrStale
	}
	a, err := c.enter(e)
	return reference{a, h.ID()}, err
}

// enter applies an export's rules to the caller.
func (c *call) enter(e *export) (access, error) {
	const firstUnreservedPort = 1024
	r := c.server.ruleFor(e, c.req.Remote.Addr())
	switch {
	case r == nil:
		c.refuse(e, HostNotAllowed)
	case r.Secure && c.req.Remote.Port() >= firstUnreservedPort:
		c.refuse(e, UnreservedPort)
	default:
		return access{e, r, r.identify(c.req.Sys)}, nil
	}
	return access{}, vfs.ErrAccess
}

func (c *call) refuse(e *export, reason Reason) {
	c.server.logRefusal(Refusal{Reason: reason, Client: c.req.Remote, Export: e.path})
}

// open opens the object that a handle names, to look at it.
func (c *call) open(wire []byte, purpose vfs.Purpose) (*object, error) {
	ref, err := c.resolve(wire)
	if err != nil {
		return nil, err
	}
	return c.openReference(ref, purpose)
}

func (c *call) openReference(ref reference, purpose vfs.Purpose) (*object, error) {
	// One that is to change is cleared later, once the caller has proved its right to change it.
	o := c.newObject(ref)
	err := c.bracket(o, !slices.Contains(c.locked, ref.key()))
	if err == nil {
		o.node, err = ref.export.fs.Open(c.req.Context(), ref.id, purpose)
	}
	if err != nil {
		return nil, err
	}
	o.attr = o.node.Attr()
	c.opened = append(c.opened, o)
	return o, nil
}

// adopt makes an object of the node that find opens, whose identity is not known before.
func (c *call) adopt(a access, find func() (vfs.Node, error)) (*object, error) {
	edges := &c.server.coherence.changeEdges
	before := edges.Load()
	node, err := find()
	if err != nil {
		return nil, err
	}
	attr := node.Attr()
	o := c.newObject(reference{a, attr.ID})
	o.node, o.attr = node, attr
	c.opened = append(c.opened, o)
	if err = c.bracket(o, true); err == nil && edges.Load() != before {
		err = o.refresh() // a change may have slipped in before the bracket
	}
	return o, err
}

// openToChange opens an object that no other call may change until this one is
// done, so that checks and before-and-after attributes hold.
func (c *call) openToChange(wire []byte, purpose vfs.Purpose) (*object, error) {
	ref, err := c.resolve(wire)
	if err != nil {
		return nil, err
	}
	c.lock(ref.key())
	return c.openReference(ref, purpose)
}

// openPairToChange is openToChange for two objects of one export, which may be the same.
func (c *call) openPairToChange(wire1, wire2 []byte) (first, second *object, err error) {
	ref1, err := c.resolve(wire1)
	if err != nil {
		return nil, nil, err
	}
	ref2, err := c.resolve(wire2)
	if err != nil {
		return nil, nil, err
	}
	if ref1.export.id != ref2.export.id {
		return nil, nil, vfs.ErrCrossDevice
	}
	ref2.access = ref1.access // the export list may have been replaced in between
	keys := []objectKey{ref1.key(), ref2.key()}
	slices.SortFunc(keys, func(a, b objectKey) int { // one order for all prevents deadlock
		return cmp.Or(cmp.Compare(a.id.Inode, b.id.Inode), cmp.Compare(a.id.Generation, b.id.Generation))
	})
	for _, key := range slices.Compact(keys) {
		c.lock(key)
	}
	if first, err = c.openReference(ref1, vfs.ForMetadata); err != nil || ref1.id == ref2.id {
		return first, first, err
	}
	second, err = c.openReference(ref2, vfs.ForMetadata)
	return first, second, err
}

func (c *call) lock(key objectKey) {
	c.server.changing.Lock(key)
	c.locked = append(c.locked, key)
}

// leaveUnstable lets the reply go before the changes to o are stable.
func (c *call) leaveUnstable(o *object) {
	c.unsynced = slices.DeleteFunc(c.unsynced, func(other *object) bool { return other == o })
}

// changed notes that the objects must be stable before the reply, and reads their
// new attributes.
func (c *call) changed(objects ...*object) error {
	for _, o := range objects {
		if !slices.Contains(c.unsynced, o) {
			c.unsynced = append(c.unsynced, o)
		}
		if err := o.refresh(); err != nil {
			return err
		}
		if revision := revisionOf(&o.attr); o.revisionBefore != 0 && revision != o.revisionBefore {
			c.server.coherence.watches.advance(o.key(), revision)
			o.export.clock.observe(o.attr.Changed, o.changeBegan)
		}
	}
	for _, o := range objects {
		// The change is made, so a backend that will not be touched must not fail the call.
		_ = c.advanceRevision(o)
	}
	return nil
}
