package nfsv3

import "github.com/spritely-nfs/spritely/xdr"

// TimeHow says how to set a time.
type TimeHow uint32

// The ways.
const (
	DontChange TimeHow = iota
	ServerTime
	ClientTime
)

// String returns the protocol's name, such as "SET_TO_SERVER_TIME", or else the number.
func (t TimeHow) String() string {
	return enumName(uint32(t), "DONT_CHANGE", "SET_TO_SERVER_TIME", "SET_TO_CLIENT_TIME")
}

// NewTime is a time to set. Time is on the wire only with [ClientTime].
type NewTime struct {
	How  TimeHow
	Time Time
}

// EncodeXDR implements [xdr.Marshaler].
func (t *NewTime) EncodeXDR(e *xdr.Encoder) {
	if t.How > ClientTime {
		e.Fail(xdr.ErrBadValue)
	}
	e.Uint32(uint32(t.How))
	if t.How == ClientTime {
		t.Time.EncodeXDR(e)
	}
}

// DecodeXDR implements [xdr.Unmarshaler].
func (t *NewTime) DecodeXDR(d *xdr.Decoder) {
	*t = NewTime{How: TimeHow(d.Uint32())}
	if t.How > ClientTime {
		d.Fail(xdr.ErrBadValue)
	}
	if t.How == ClientTime {
		t.Time.DecodeXDR(d)
	}
}

// NewAttr is the attributes to set on a file (sattr3). A number counts only if
// its flag is set, so the zero value changes nothing.
type NewAttr struct {
	SetMode bool
	Mode    uint32
	SetUID  bool
	UID     uint32
	SetGID  bool
	GID     uint32
	SetSize bool
	Size    uint64
	ATime   NewTime
	MTime   NewTime
}

// EncodeXDR implements [xdr.Marshaler].
func (a *NewAttr) EncodeXDR(e *xdr.Encoder) {
	if e.Bool(a.SetMode); a.SetMode {
		e.Uint32(a.Mode)
	}
	if e.Bool(a.SetUID); a.SetUID {
		e.Uint32(a.UID)
	}
	if e.Bool(a.SetGID); a.SetGID {
		e.Uint32(a.GID)
	}
	if e.Bool(a.SetSize); a.SetSize {
		e.Uint64(a.Size)
	}
	a.ATime.EncodeXDR(e)
	a.MTime.EncodeXDR(e)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *NewAttr) DecodeXDR(d *xdr.Decoder) {
	*a = NewAttr{}
	if a.SetMode = d.Bool(); a.SetMode {
		a.Mode = d.Uint32()
	}
	if a.SetUID = d.Bool(); a.SetUID {
		a.UID = d.Uint32()
	}
	if a.SetGID = d.Bool(); a.SetGID {
		a.GID = d.Uint32()
	}
	if a.SetSize = d.Bool(); a.SetSize {
		a.Size = d.Uint64()
	}
	a.ATime.DecodeXDR(d)
	a.MTime.DecodeXDR(d)
}

// Guard makes a SETATTR fail with [ErrNotSync] unless the file has that ctime.
type Guard struct {
	Present bool
	CTime   Time
}

// EncodeXDR implements [xdr.Marshaler].
func (g *Guard) EncodeXDR(e *xdr.Encoder) {
	e.Bool(g.Present)
	if g.Present {
		g.CTime.EncodeXDR(e)
	}
}

// DecodeXDR implements [xdr.Unmarshaler].
func (g *Guard) DecodeXDR(d *xdr.Decoder) {
	*g = Guard{Present: d.Bool()}
	if g.Present {
		g.CTime.DecodeXDR(d)
	}
}

// SetAttrArgs is the arguments of SETATTR.
type SetAttrArgs struct {
	File  Handle
	Attr  NewAttr
	Guard Guard
}

// EncodeXDR implements [xdr.Marshaler].
func (a *SetAttrArgs) EncodeXDR(e *xdr.Encoder) {
	a.File.EncodeXDR(e)
	a.Attr.EncodeXDR(e)
	a.Guard.EncodeXDR(e)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *SetAttrArgs) DecodeXDR(d *xdr.Decoder) {
	a.File.DecodeXDR(d)
	a.Attr.DecodeXDR(d)
	a.Guard.DecodeXDR(d)
}
