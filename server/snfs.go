package server

import (
	"errors"
	"time"

	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/server/internal/arbiter"
	"github.com/spritely-nfs/spritely/snfs"
	"github.com/spritely-nfs/spritely/vfs"
)

func (s *Server) handleSNFS() {
	route(s, snfs.Open, (*call).openSNFS, failSNFS)
	route(s, snfs.Close, (*call).closeSNFS, failSNFS)
	route(s, snfs.KeepAlive, (*call).keepAliveSNFS, failSNFS)
	route(s, snfs.Reopen, (*call).reopenSNFS, failSNFS)
	route(s, snfs.WriteBack, (*call).writeBackSNFS, failSNFS)
	route(s, snfs.Goodbye, (*call).goodbyeSNFS, failSNFS)
}

func failSNFS(c *call, result any, err error) error {
	status := c.statusOrLater(err)
	switch r := result.(type) {
	case *snfs.OpenResult:
		r.Status = status
	case *snfs.KeepAliveResult:
		r.Status = status
	case *snfs.ReopenResult:
		r.Status = status
	case *nfsv2.AttrResult:
		r.Status = status
	case *nfsv2.StatusResult:
		r.Status = status
	default:
		return err
	}
	return nil
}

// renewSNFS renews the caller's session, and describes it.
func (c *call) renewSNFS(e *export) snfs.Session {
	id, term := c.renew(e)
	return snfs.Session{Epoch: c.server.coherence.epoch, ID: id, Term: uint32(term / time.Second)}
}

func (c *call) openSNFS(args *snfs.OpenArgs, result *snfs.OpenResult) error {
	return c.openSession(args, result, true)
}

// openSession opens a file in the caller's session. With bump set, an open for writing makes a new version.
func (c *call) openSession(args *snfs.OpenArgs, result *snfs.OpenResult, bump bool) error {
	c.opening, c.sequence = true, args.Sequence
	request := arbiter.Request{Mode: modeFromSNFS(args.Mode), WriteBack: args.WriteBackOnly}
	if request.WriteBack {
		request.Mode = arbiter.Writing
	}
	o, err := c.openForUse(args.File, request.Mode)
	if err != nil {
		return err
	}
	grant, err := c.hold(o, request)
	if err != nil {
		return err
	}
	result.PreviousVersion = revisionOf(&o.attr)
	if bump && request.Mode&arbiter.Writing != 0 && !request.WriteBack {
		if err := c.bumpVersion(o); err != nil {
			return err
		}
	}
	result.Session = c.renewSNFS(o.export)
	// If the session ended during the call, the new one has no such open.
	result.CacheEnabled = grant.Caching && result.Session.Term > 0 && c.holder == o.op.Client
	result.Inconsistent, result.Version, result.Attr = grant.Inconsistent, revisionOf(&o.attr), c.attrV2(o)
	return nil
}

func (c *call) openForUse(file snfs.Handle, mode arbiter.Mode) (*object, error) {
	switch mode {
	case 0:
		return nil, vfs.ErrInvalid
	case arbiter.Reading:
		return c.open(file[:], vfs.ForMetadata)
	}
	o, err := c.openToChange(file[:], vfs.ForMetadata)
	if err != nil {
		return nil, err
	}
	return o, c.needData(o, mayWrite)
}

func (c *call) closeSNFS(args *snfs.CloseArgs, _ *nfsv2.StatusResult) error {
	ref, err := c.resolve(args.File[:])
	if err != nil {
		return err
	}
	c.asHolder(func(a *arbiter.Arbiter, now arbiter.Time) {
		a.Close(now, ref.key().file(), c.holder, args.Sequence, modeFromSNFS(args.Mode), args.Clean)
		c.server.coherence.wake(ref.key().file())
	})
	if ref.export.traits.Shared && ref.writable() {
		return c.syncAtClose(ref)
	}
	return nil
}

// syncAtClose lets other servers see the writes that a shared backend has held back.
func (c *call) syncAtClose(ref reference) error {
	o, err := c.openReference(ref, vfs.ForReading)
	switch {
	case errors.Is(err, vfs.ErrStale): // a removed file may still be closed
		return nil
	case err != nil:
		return err
	}
	return c.server.stability.sync(o)
}

func (c *call) keepAliveSNFS(file *snfs.Handle, result *snfs.KeepAliveResult) error {
	ref, err := c.resolve(file[:])
	if err != nil {
		return err
	}
	result.Session = c.renewSNFS(ref.export)
	c.asHolder(func(a *arbiter.Arbiter, now arbiter.Time) { result.Reopen = a.Awaits(now, c.clientID(arbiter.Opens)) })
	return nil
}

func (c *call) reopenSNFS(args *snfs.ReopenArgs, result *snfs.ReopenResult) error {
	ref, err := c.resolve(args.File[:])
	if err != nil {
		return err
	}
	// The session goes on record first: the end of recovery erases its previous record.
	if result.Session = c.renewSNFS(ref.export); result.Session.Term == 0 && !ref.export.traits.Shared {
		return errExpired
	}
	if args.Epoch != result.Session.Epoch { // a resent Last must not end a later grace period
		return nil
	}
	for _, open := range args.Opens {
		if !c.restore(open, args.Sequence) {
			err = errExpired
		}
	}
	if args.Last {
		c.server.coherence.with(func(a *arbiter.Arbiter, _ arbiter.Time) { a.Reopened(c.clientID(arbiter.Opens)) })
	}
	return err
}

// restore enters an open of the server's previous run in the caller's session.
func (c *call) restore(open snfs.OpenFile, sequence uint32) (restored bool) {
	ref, err := c.resolve(open.File[:])
	if err != nil || ref.export.traits.Shared || open.Mode&snfs.Writing != 0 && !ref.writable() {
		return false
	}
	k := c.server.coherence
	k.with(func(a *arbiter.Arbiter, now arbiter.Time) {
		contactOf(c.holder).signers[ref.export.id] = ref.export.signer
		restored = a.Reopen(now, ref.key().file(), c.holder, sequence, modeFromSNFS(open.Mode))
	})
	if !restored {
		return false
	}
	if node, err := ref.export.fs.Open(c.req.Context(), ref.id, vfs.ForMetadata); err == nil {
		k.watches.add(&object{reference: ref, node: node, attr: node.Attr()})
		node.Close()
	}
	return true
}

func (c *call) writeBackSNFS(args *snfs.WriteBackArgs, result *nfsv2.AttrResult) error {
	c.sequence = args.Sequence
	o, err := c.openToChange(args.File[:], vfs.ForWriting)
	if err != nil {
		return err
	}
	if err := c.admitWrite(o, true); err != nil {
		return err
	}
	err = c.write(o, uint64(args.Offset), args.Data, maxSizeV2)
	result.Attr = c.attrV2(o)
	return err
}

func (c *call) goodbyeSNFS(file *snfs.Handle, _ *nfsv2.StatusResult) error {
	_, err := c.resolve(file[:])
	if err == nil {
		c.goodbye()
	}
	return err
}
