package extension

import (
	"strconv"

	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/nqnfs"
	"github.com/spritely-nfs/spritely/xdr"
)

// maxHolder is the longest text of an address.
const maxHolder = 64

// Wait is why calls are waiting. The codec passes any value.
type Wait uint32

// The reasons.
const (
	NotWaiting  Wait = iota
	ForRecovery      // clients may still be caching on the word of the server's previous run
	ForRecall        // another client has been asked for a file, and has not given it back
)

// String returns "NONE", "RECOVERY" or "RECALL", or else the number.
func (w Wait) String() string {
	if w > ForRecall {
		return strconv.FormatUint(uint64(w), 10)
	}
	return [...]string{"NONE", "RECOVERY", "RECALL"}[w]
}

// StatusResult is the result of STATUS.
type StatusResult struct {
	Status nfsv2.Status

	Now  nqnfs.Time // on the clock that stamps the export's files
	Tick uint32     // the nanoseconds by which a stamp may lag that clock

	// Memory is for how many milliseconds back the server would know a resent call.
	// It is less than usual for a while after a restart.
	Memory uint32

	// MapsUsers says that a new file may not show its maker as its owner.
	MapsUsers bool

	Wait    Wait
	Seconds uint32 // that the wait lasts, unless an answer or a write-back comes
	Holder  string // the address of the client that is waited for
}

// Err returns the status if it is a failure.
func (r *StatusResult) Err() error { return failure(r.Status) }

// EncodeXDR implements [xdr.Marshaler].
func (r *StatusResult) EncodeXDR(e *xdr.Encoder) {
	if e.Uint32(uint32(r.Status)); r.Status == nfsv2.OK {
		r.Now.EncodeXDR(e)
		e.Uint32(r.Tick)
		e.Uint32(r.Memory)
		e.Bool(r.MapsUsers)
		e.Uint32(uint32(r.Wait))
		e.Uint32(r.Seconds)
		e.String(r.Holder, maxHolder)
	}
}

// DecodeXDR implements [xdr.Unmarshaler].
func (r *StatusResult) DecodeXDR(d *xdr.Decoder) {
	if *r = (StatusResult{Status: nfsv2.Status(d.Uint32())}); r.Status == nfsv2.OK {
		r.Now.DecodeXDR(d)
		r.Tick = d.Uint32()
		r.Memory = d.Uint32()
		r.MapsUsers = d.Bool()
		r.Wait = Wait(d.Uint32())
		r.Seconds = d.Uint32()
		r.Holder = d.String(maxHolder)
	}
}

// WriteBackResult is the result of WRITEBACK.
type WriteBackResult struct {
	Status nfsv2.Status

	// Changed says that the file is not as the caller thought. Nothing was written, unless
	// the server's host changed it during this very call.
	Changed bool

	Before   uint64 // the revision that the call found
	Duration uint32 // the seconds for which a lease's write-backs may go on
	Attr     nqnfs.Attr
}

// Err returns the status if it is a failure.
func (r *WriteBackResult) Err() error { return failure(r.Status) }

// EncodeXDR implements [xdr.Marshaler].
func (r *WriteBackResult) EncodeXDR(e *xdr.Encoder) {
	if e.Uint32(uint32(r.Status)); r.Status == nfsv2.OK {
		e.Bool(r.Changed)
		e.Uint64(r.Before)
		e.Uint32(r.Duration)
		r.Attr.EncodeXDR(e)
	}
}

// DecodeXDR implements [xdr.Unmarshaler].
func (r *WriteBackResult) DecodeXDR(d *xdr.Decoder) {
	if *r = (WriteBackResult{Status: nfsv2.Status(d.Uint32())}); r.Status == nfsv2.OK {
		r.Changed = d.Bool()
		r.Before = d.Uint64()
		r.Duration = d.Uint32()
		r.Attr.DecodeXDR(d)
	}
}

// AccessResult is the result of ACCESS.
type AccessResult struct {
	Status nfsv2.Status
	Rights uint32 // 4 to read, 2 to write, and 1 to run or search
}

// Err returns the status if it is a failure.
func (r *AccessResult) Err() error { return failure(r.Status) }

// EncodeXDR implements [xdr.Marshaler].
func (r *AccessResult) EncodeXDR(e *xdr.Encoder) {
	if e.Uint32(uint32(r.Status)); r.Status == nfsv2.OK {
		e.Uint32(r.Rights)
	}
}

// DecodeXDR implements [xdr.Unmarshaler].
func (r *AccessResult) DecodeXDR(d *xdr.Decoder) {
	if *r = (AccessResult{Status: nfsv2.Status(d.Uint32())}); r.Status == nfsv2.OK {
		r.Rights = d.Uint32()
	}
}

func failure(status nfsv2.Status) error {
	if status == nfsv2.OK {
		return nil
	}
	return status
}
