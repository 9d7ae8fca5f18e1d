package sunrpc

import (
	"github.com/spritely-nfs/spritely/xdr"
)

// Flavor is a kind of authentication.
type Flavor uint32

// The flavors that a [Server] accepts.
const (
	FlavorNone Flavor = 0
	FlavorSys  Flavor = 1 // also known as AUTH_UNIX
)

// Limits of RFC 5531 on credentials.
const (
	MaxAuthBody    = 400
	MaxMachineName = 255
	MaxGroups      = 16
)

// Auth is a credential or a verifier. The zero value is AUTH_NONE.
type Auth struct {
	Flavor Flavor
	Body   []byte
}

// EncodeXDR implements [xdr.Marshaler].
func (a *Auth) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(uint32(a.Flavor))
	e.Opaque(a.Body, MaxAuthBody)
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *Auth) DecodeXDR(d *xdr.Decoder) {
	a.Flavor = Flavor(d.Uint32())
	a.Body = d.Opaque(MaxAuthBody)
}

// AuthSys is the body of an AUTH_SYS credential: who the caller claims to be.
type AuthSys struct {
	Stamp    uint32
	Machine  string
	UID, GID uint32
	Groups   []uint32
}

// Credential returns a as a credential, with the machine name and the groups
// cut to what the protocol can carry.
func (a AuthSys) Credential() Auth {
	a.Machine = a.Machine[:min(len(a.Machine), MaxMachineName)]
	a.Groups = a.Groups[:min(len(a.Groups), MaxGroups)]
	var e xdr.Encoder
	a.EncodeXDR(&e)
	return Auth{Flavor: FlavorSys, Body: e.Bytes()}
}

// EncodeXDR implements [xdr.Marshaler].
func (a *AuthSys) EncodeXDR(e *xdr.Encoder) {
	e.Uint32(a.Stamp)
	e.String(a.Machine, MaxMachineName)
	e.Uint32(a.UID)
	e.Uint32(a.GID)
	e.ArrayLen(len(a.Groups), MaxGroups)
	for _, group := range a.Groups {
		e.Uint32(group)
	}
}

// DecodeXDR implements [xdr.Unmarshaler].
func (a *AuthSys) DecodeXDR(d *xdr.Decoder) {
	a.Stamp = d.Uint32()
	a.Machine = d.String(MaxMachineName)
	a.UID = d.Uint32()
	a.GID = d.Uint32()
	a.Groups = a.Groups[:0]
	for range d.ArrayLen(MaxGroups, 4) {
		a.Groups = append(a.Groups, d.Uint32())
	}
}
