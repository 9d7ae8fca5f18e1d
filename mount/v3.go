package mount

import (
	"github.com/spritely-nfs/spritely/nfsv3"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/xdr"
)

// flavorLimit is far more flavors than exist.
const flavorLimit = 256

// Mnt3Result is the result of MNT in version 3 (mountres3). The other fields are
// on the wire only when the status is OK.
type Mnt3Result struct {
	Status  nfsv3.Status
	Handle  nfsv3.Handle
	Flavors []sunrpc.Flavor // that the export accepts, best first
}

// Err returns the status as an error, or nil if it is OK.
func (r *Mnt3Result) Err() error { return r.Status.Err() }

// EncodeXDR implements [xdr.Marshaler].
func (r *Mnt3Result) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(uint32(r.Status))
	if r.Status == nfsv3.OK {
		r.Handle.EncodeXDR(e)
		e.ArrayLen(len(r.Flavors), flavorLimit)
		for _, flavor := range r.Flavors {
			e.Uint32(uint32(flavor))
		}
	}
}

// DecodeXDR implements [xdr.Unmarshaler].
func (r *Mnt3Result) DecodeXDR(d *xdr.Decoder) {
	*r = Mnt3Result{Status: nfsv3.Status(d.Uint32()), Flavors: r.Flavors[:0]}
	if r.Status == nfsv3.OK {
		r.Handle.DecodeXDR(d)
		for range d.ArrayLen(flavorLimit, 4) {
			r.Flavors = append(r.Flavors, sunrpc.Flavor(d.Uint32()))
		}
	}
}
