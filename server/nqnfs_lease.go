package server

import (
	"time"

	"github.com/spritely-nfs/spritely/nqnfs"
	"github.com/spritely-nfs/spritely/server/internal/arbiter"
	"github.com/spritely-nfs/spritely/vfs"
	"github.com/spritely-nfs/spritely/xdr"
)

// marksWriteBack reports whether a request is only for the right to write back.
func (c *call) marksWriteBack(request nqnfs.LeaseRequest) bool {
	return request == nqnfs.LeaseRequest{Type: nqnfs.LeaseWrite} && c.strict()
}

// openToLease opens an object for a call that only looks at it. The right to write
// back is given even while others use the file, so it takes the file's lock, lest a
// change come between the revision that the caller is told and the grant.
func (c *call) openToLease(file nqnfs.Handle, purpose vfs.Purpose, request nqnfs.LeaseRequest) (*object, error) {
	ref, err := c.resolve(file[:])
	if err != nil {
		return nil, err
	}
	if ref.export.traits.Shared { // NQNFS has no open at which to revalidate, so each read does
		purpose = vfs.ForMetadata
	}
	if c.marksWriteBack(request) {
		c.lock(ref.key())
	}
	return c.openReference(ref, purpose)
}

// lease answers a request for a lease on o, after the operation's own work.
func (c *call) lease(o *object, request nqnfs.LeaseRequest, answer *nqnfs.Lease) (err error) {
	if request.Type == nqnfs.LeaseNone {
		return nil
	}
	term := time.Duration(min(request.Duration, nqnfs.MaxDuration)) * time.Second
	grant := arbiter.Grant{Term: term} // a type that we do not know is not cachable
	switch request.Type {
	case nqnfs.LeaseRead:
		grant, err = c.hold(o, arbiter.Request{Mode: arbiter.Reading, Term: term})
	case nqnfs.LeaseWrite:
		grant, err = c.hold(o, arbiter.Request{Mode: arbiter.Writing, Term: term, WriteBack: c.marksWriteBack(request)})
	}
	*answer = nqnfs.Lease{
		Type: request.Type, Cachable: grant.Caching, Duration: uint32(grant.Term / time.Second), Revision: revisionOf(&o.attr),
	}
	return err
}

// leaseEntry answers the duration that LOOKUP and READDIRLOOK carry for what they find.
func (c *call) leaseEntry(o *object, duration uint32, answer *nqnfs.Lease) error {
	if duration == 0 {
		return nil
	}
	return c.lease(o, nqnfs.LeaseRequest{Type: nqnfs.LeaseRead, Duration: duration}, answer)
}

func (c *call) getLeaseNQ(args *nqnfs.GetLeaseArgs, result *nqnfs.GetLeaseResult) error {
	request := nqnfs.LeaseRequest{Type: args.Type, Duration: args.Duration}
	demanding := request
	if c.marksWriteBack(args.Lease) {
		demanding = args.Lease
	}
	o, err := c.openToLease(args.File, vfs.ForMetadata, demanding)
	if err != nil {
		return err
	}
	if request.Type == nqnfs.LeaseWrite {
		if err := c.needWritable(o); err != nil {
			return err
		}
	}
	var answer nqnfs.Lease
	if err := c.lease(o, request, &answer); err != nil {
		return err
	}
	result.Cachable, result.Duration = answer.Cachable, answer.Duration
	result.Revision, result.Attr = revisionOf(&o.attr), c.attrNQ(o)
	return c.lease(o, args.Lease, &result.Lease)
}

func (c *call) vacatedNQ(args *nqnfs.FileArgs, _ *xdr.Void) error {
	ref, err := c.resolve(args.File[:])
	if err != nil {
		return err
	}
	c.asHolder(func(a *arbiter.Arbiter, now arbiter.Time) {
		a.Vacate(now, ref.key().file(), c.holder, c.sequence)
		c.server.coherence.wake(ref.key().file())
	})
	return nil
}
