package snfs

import (
	"github.com/spritely-nfs/spritely/xdr"
)

// OpenArgs is the arguments of OPEN.
type OpenArgs struct {
	File          Handle
	Mode          Mode
	WriteBackOnly bool // only to deliver writes delayed under a lost open, so no new version
	Sequence      uint32
}

// EncodeXDR implements [xdr.Marshaler].
func (a *OpenArgs) EncodeXDR(e *xdr.Encoder) {
	a.File.EncodeXDR(e)
	e.Uint32(uint32(a.Mode))
	e.Bool(a.WriteBackOnly)
	e.Uint32(a.Sequence)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *OpenArgs) DecodeXDR(d *xdr.Decoder) {
	a.File.DecodeXDR(d)
	a.Mode = Mode(d.Uint32())
	a.WriteBackOnly = d.Bool()
	a.Sequence = d.Uint32()
}

// CloseArgs is the arguments of CLOSE.
type CloseArgs struct {
	File     Handle
	Mode     Mode // the uses that end
	Clean    bool // no delayed writes remain
	Sequence uint32
}

// EncodeXDR implements [xdr.Marshaler].
func (a *CloseArgs) EncodeXDR(e *xdr.Encoder) {
	a.File.EncodeXDR(e)
	e.Uint32(uint32(a.Mode))
	e.Bool(a.Clean)
	e.Uint32(a.Sequence)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *CloseArgs) DecodeXDR(d *xdr.Decoder) {
	a.File.DecodeXDR(d)
	a.Mode = Mode(d.Uint32())
	a.Clean = d.Bool()
	a.Sequence = d.Uint32()
}

// CallbackArgs is the arguments of CALLBACK.
type CallbackArgs struct {
	File       Handle
	WriteBack  bool // send the delayed writes before answering
	Invalidate bool // drop the cache, and cache no more
	Relinquish bool // give the file back unless it is really open
}

// EncodeXDR implements [xdr.Marshaler].
func (a *CallbackArgs) EncodeXDR(e *xdr.Encoder) {
	a.File.EncodeXDR(e)
	e.Bool(a.WriteBack)
	e.Bool(a.Invalidate)
	e.Bool(a.Relinquish)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *CallbackArgs) DecodeXDR(d *xdr.Decoder) {
	a.File.DecodeXDR(d)
	a.WriteBack = d.Bool()
	a.Invalidate = d.Bool()
	a.Relinquish = d.Bool()
}

// OpenFile is a file that a client had open before the server restarted.
type OpenFile struct {
	File Handle
	Mode Mode
}

// EncodeXDR implements [xdr.Marshaler].
func (o *OpenFile) EncodeXDR(e *xdr.Encoder) {
	o.File.EncodeXDR(e)
	e.Uint32(uint32(o.Mode))
}

// DecodeXDR implements [xdr.Unmarshaler].
func (o *OpenFile) DecodeXDR(d *xdr.Decoder) {
	o.File.DecodeXDR(d)
	o.Mode = Mode(d.Uint32())
}

// ReopenArgs is the arguments of REOPEN.
type ReopenArgs struct {
	File     Handle     // any handle that the client may use
	Opens    []OpenFile // at most MaxReopens
	Last     bool       // the client has no more to reopen
	Sequence uint32
	Epoch    uint64 // of the run that it is meant for; another run only returns its session
}

// EncodeXDR implements [xdr.Marshaler].
func (a *ReopenArgs) EncodeXDR(e *xdr.Encoder) {
	a.File.EncodeXDR(e)
	e.ArrayLen(len(a.Opens), MaxReopens)
	for i := range a.Opens {
		a.Opens[i].EncodeXDR(e)
	}
	e.Bool(a.Last)
	e.Uint32(a.Sequence)
	e.Uint64(a.Epoch)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *ReopenArgs) DecodeXDR(d *xdr.Decoder) {
	a.File.DecodeXDR(d)
	a.Opens = decodeOpens(d, a.Opens)
	a.Last = d.Bool()
	a.Sequence = d.Uint32()
	a.Epoch = d.Uint64()
}

func decodeOpens(d *xdr.Decoder, opens []OpenFile) []OpenFile {
	opens = opens[:0]
	for n := d.ArrayLen(MaxReopens, openFileSize); n > 0 && d.Err() == nil; n-- {
		opens = append(opens, OpenFile{})
		opens[len(opens)-1].DecodeXDR(d)
	}
	return opens
}

// WriteBackArgs is the arguments of WRITEBACK.
type WriteBackArgs struct {
	File     Handle
	Offset   uint32
	Sequence uint32
	Data     []byte
}

// EncodeXDR implements [xdr.Marshaler].
func (a *WriteBackArgs) EncodeXDR(e *xdr.Encoder) {
	a.File.EncodeXDR(e)
	e.Uint32(a.Offset)
	e.Uint32(a.Sequence)
	e.Opaque(a.Data, MaxData)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *WriteBackArgs) DecodeXDR(d *xdr.Decoder) {
	a.File.DecodeXDR(d)
	a.Offset = d.Uint32()
	a.Sequence = d.Uint32()
	a.Data = d.Opaque(MaxData)
}
