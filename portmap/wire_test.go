package portmap_test

import (
	"net/netip"
	"testing"

	"github.com/spritely-nfs/spritely/internal/testkit/wiretest"
	"github.com/spritely-nfs/spritely/portmap"
)

// The types of RFC 1833.
type (
	boolean  struct{ OK bool }
	mapping  struct{ Program, Version, Protocol, Port uint32 }
	pmapnode struct {
		Map  mapping
		Next *pmapnode `xdr:"optional"`
	}
	pmaplist struct {
		Mappings *pmapnode `xdr:"optional"`
	}
	callArgs struct {
		Program, Version, Procedure uint32
		Args                        []byte
	}
	callResult struct {
		Port   uint32
		Result []byte
	}
	rpcb struct {
		Program, Version      uint32
		NetID, Address, Owner string
	}
	rpcbnode struct {
		Map  rpcb
		Next *rpcbnode `xdr:"optional"`
	}
	rpcblist struct {
		Bindings *rpcbnode `xdr:"optional"`
	}
	uaddr      struct{ Address string }
	rmtcallres struct {
		Address string
		Result  []byte
	}
	entrynode struct {
		Address, NetID   string
		Semantics        uint32
		Family, Protocol string
		Next             *entrynode `xdr:"optional"`
	}
	entrylist struct {
		Endpoints *entrynode `xdr:"optional"`
	}
)

func TestWire(t *testing.T) {
	wiretest.Check(t, portmap.V2.Program, wiretest.Options{Mirrors: map[uint32]wiretest.Mirror{
		0: {Name: "NULL"},
		1: {Name: "SET", Args: mapping{}, Result: boolean{}},
		2: {Name: "UNSET", Args: mapping{}, Result: boolean{}},
		3: {Name: "GETPORT", Args: mapping{}, Result: struct{ Port uint32 }{}},
		4: {Name: "DUMP", Result: pmaplist{}},
		5: {Name: "CALLIT", Args: callArgs{}, Result: callResult{}},
	}})
	mirrors := map[uint32]wiretest.Mirror{
		0: {Name: "NULL"},
		1: {Name: "SET", Args: rpcb{}, Result: boolean{}},
		2: {Name: "UNSET", Args: rpcb{}, Result: boolean{}},
		3: {Name: "GETADDR", Args: rpcb{}, Result: uaddr{}},
		4: {Name: "DUMP", Result: rpcblist{}},
		5: {Name: "CALLIT", Args: callArgs{}, Result: rmtcallres{}},
		6: {Name: "GETTIME", Result: struct{ Seconds uint32 }{}},
	}
	wiretest.Check(t, portmap.V3.Program, wiretest.Options{Mirrors: mirrors})
	mirrors[5] = wiretest.Mirror{Name: "BCAST", Args: callArgs{}, Result: rmtcallres{}}
	mirrors[9] = wiretest.Mirror{Name: "GETVERSADDR", Args: rpcb{}, Result: uaddr{}}
	mirrors[10] = wiretest.Mirror{Name: "INDIRECT", Args: callArgs{}, Result: rmtcallres{}}
	mirrors[11] = wiretest.Mirror{Name: "GETADDRLIST", Args: rpcb{}, Result: entrylist{}}
	wiretest.Check(t, portmap.V4.Program, wiretest.Options{Mirrors: mirrors})
}

func FuzzDecode(f *testing.F) { wiretest.Fuzz(f, nil, portmap.V2.Program, portmap.V4.Program) }

func TestAddress(t *testing.T) {
	for universal, usual := range map[string]string{
		"192.0.2.7.203.81":    "192.0.2.7:52049",
		"0.0.0.0.0.111":       "0.0.0.0:111",
		"::.8.1":              "[::]:2049",
		"2001:db8::1.255.255": "[2001:db8::1]:65535",
	} {
		want := netip.MustParseAddrPort(usual)
		if got, err := portmap.ParseAddress(universal); got != want || err != nil {
			t.Errorf("ParseAddress(%q) = %v, %v", universal, got, err)
		}
		if got := portmap.FormatAddress(want); got != universal {
			t.Errorf("FormatAddress(%v) = %q", want, got)
		}
	}
	for _, bad := range []string{"", ".", "8.1", "192.0.2.1", "192.0.2.1.256.1", "192.0.2.1.8.-1", "::1.8", "/run/rpcbind.sock"} {
		if got, err := portmap.ParseAddress(bad); err == nil {
			t.Errorf("ParseAddress(%q) = %v", bad, got)
		}
	}
}

func FuzzParseAddress(f *testing.F) {
	f.Add("192.0.2.1.8.1")
	f.Add("fe80::1%eth0.0.111")
	f.Fuzz(func(t *testing.T, text string) {
		first, err := portmap.ParseAddress(text)
		if err != nil {
			return
		}
		want := netip.AddrPortFrom(first.Addr().Unmap().WithZone(""), first.Port())
		if got, err := portmap.ParseAddress(portmap.FormatAddress(first)); got != want || err != nil {
			t.Fatalf("%q became %v, error %v", text, got, err)
		}
	})
}
