package remote

import (
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/nqnfs"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/vfs"
	"github.com/spritely-nfs/spritely/xdr"
)

var (
	bareNQ    = always(nqnfs.Null, xdr.Void{})
	bsdStatFS = always(nqnfs.StatFS, nqnfs.StatFSResult{TransferSize: 8192})
	regularNQ = nqnfs.Attr{Type: nfsv2.TypeRegular, Revision: 9}
)

func mockHolder(t *testing.T, options Options, parts ...func(*sunrpc.Mux)) *holder {
	t.Helper()
	r := newRig(t)
	r.mock(nfsv2.Port, bothTransports, append(parts, bareV2, anyMount)...)
	return r.holder(options)
}

func failing[A, R any](proc sunrpc.Proc[A, R], err error) func(*sunrpc.Mux) {
	return func(mux *sunrpc.Mux) { proc.Handle(mux, func(*sunrpc.Request, *A, *R) error { return err }) }
}

func TestCoherentProtocolsAreFoundOrDoneWithout(t *testing.T) {
	type parts = []func(*sunrpc.Mux)
	for name, c := range map[string]struct {
		parts       parts
		asked, want Protocol
		within      time.Duration
	}{
		"BSD":                  {parts{bareV2, bareNQ, bsdStatFS}, Auto, NQNFS, 0},
		"BSD in recovery":      {parts{bareV2, bareNQ, always(nqnfs.StatFS, nqnfs.StatFSResult{Status: nqnfs.ErrTryLater})}, Auto, NQNFS, 0},
		"a garbled TRYLATER":   {parts{bareV2, bareNQ, always(nqnfs.StatFS, nqnfs.StatFSResult{Status: 7777})}, Auto, NQNFS, 0},
		"NQNFS alone":          {parts{bareNQ, bsdStatFS}, Auto, NQNFS, 0},
		"version 3 alone":      {parts{bareV3}, Auto, NFS3, 0},
		"silent on NQNFS":      {parts{bareV3, failing(nqnfs.Null, sunrpc.ErrNoReply)}, Auto, NFS3, headStart},
		"rejects NQNFS":        {parts{bareV3, failing(nqnfs.Null, &sunrpc.RejectError{Status: sunrpc.AuthError})}, Auto, NFS3, 0},
		"answers any NULL":     {parts{bareV3, bareNQ}, Auto, NFS3, 0},
		"SNFS on version 2":    {parts{bareV2}, SNFS, NFS2, 0},
		"SNFS on version 3":    {parts{bareV3}, SNFS, NFS3, 0},
		"SNFS on both of them": {parts{bareV2, bareV3}, SNFS, NFS3, 0},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				start := time.Now()
				if got := mountMock(t, Options{Protocol: c.asked}, c.parts...).Traits(); got.Protocol != c.want {
					t.Errorf("got %+v, want %s", got, c.want)
				}
				wantWithin(t, start, c.within)
			})
		})
	}
}

func TestMachineNamesAreStrictAndUnique(t *testing.T) {
	options := Options{Credential: sunrpc.AuthSys{Machine: "desk"}}
	a, b := options.completed().Credential.Machine, options.completed().Credential.Machine
	if a == b || !strings.HasPrefix(a, nqnfs.StrictPrefix) || !strings.HasSuffix(a, "-desk") {
		t.Errorf("got %q and %q", a, b)
	}
}

func TestBSDsBugsAreTolerated(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		garbage := nqnfs.Lease{Type: nqnfs.LeaseRead, Cachable: true, Duration: 30, Revision: 666}
		fifo := nqnfs.Attr{Type: nfsv2.TypeChar, Mode: nfsv2.ModeChar, RDev: nqnfs.Unset}
		h, ctx := mockHolder(t, Options{}, bareNQ, bsdStatFS,
			always(nqnfs.GetAttr, nqnfs.AttrResult{Lease: garbage, Attr: fifo}),
			on(nqnfs.SetAttr, func(args *nqnfs.SetAttrArgs) nqnfs.WriteResult {
				if args.Lease.Type != nqnfs.LeaseNone {
					t.Errorf("a change of mode asks for %v", args.Lease)
				}
				return nqnfs.WriteResult{Attr: regularNQ, Revision: 666}
			}),
			on(nqnfs.Write, func(args *nqnfs.WriteArgs) nqnfs.WriteResult {
				if args.Lease.Duration == 0 {
					t.Error("a write-back would cut the lease short")
				}
				return nqnfs.WriteResult{Lease: nqnfs.Lease{Type: nqnfs.LeaseWrite, Duration: 30, Revision: 8}, Attr: regularNQ}
			}),
			always(nqnfs.ReadDirLook, nqnfs.ReadDirLookResult{Entries: []nqnfs.LookEntry{{Cachable: true, Attr: regularNQ, Name: "f", Cookie: 1}}}),
		), t.Context()
		if got := h.Traits(); got.GuardedCreate || got.MaxWrite != 8192 {
			t.Errorf("traits are %+v", got)
		}
		if info := h.acquire(h.root, WantRead); info.Attr.Type != vfs.FIFO || h.stands(info) {
			t.Errorf("a FIFO is %+v with %+v", info.Attr, info.Grant)
		}
		if info, err := h.SetAttr(ctx, h.root, vfs.Changes{Mode: new(vfs.Mode(0o600))}); err != nil || info.Revision != 9 || info.Grant != nil {
			t.Errorf("SetAttr gave %+v, %v", info, err)
		}
		if written, err := h.WriteBack(ctx, h.root, Delayed{Offset: 0, Data: []byte("a")}); err != nil || written.Revision != 9 || *written.Grant != (Grant{}) {
			t.Errorf("WriteBack gave %+v, %v", written, err)
		}
		if page, err := h.ReadDir(ctx, h.root, Cursor{}); err != nil || h.stands(page.Entries[0].Info) {
			t.Errorf("ReadDir gave %+v, %v", page, err)
		}
	})
}

func TestVacatedIsOlderThanLaterCalls(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		vacated, asked := make(chan uint32, 9), make(chan uint32, 9)
		var evicted atomic.Bool
		h := mockHolder(t, Options{}, bareNQ, bsdStatFS, func(mux *sunrpc.Mux) {
			nqnfs.Vacated.Handle(mux, func(req *sunrpc.Request, _ *nqnfs.FileArgs, _ *xdr.Void) error {
				vacated <- req.XID
				return nil
			})
			nqnfs.GetAttr.Handle(mux, func(req *sunrpc.Request, args *nqnfs.FileArgs, result *nqnfs.AttrResult) (err error) {
				if result.Attr = regularNQ; evicted.Swap(true) {
					asked <- req.XID
				} else {
					_, err = nqnfs.Evicted.Call(req.Context(), req.Peer(), &args.File)
				}
				return err
			})
		})
		h.OnRecall(func(file Handle, answer func(Rights)) {
			answer(0)
			_, _ = h.GetAttr(t.Context(), file)
		})
		h.acquire(h.root, WantRead)
		if first, second := <-vacated, <-asked; int32(second-first) <= 0 {
			t.Errorf("VACATED is %d and the next call %d", first, second)
		}
		must(t, h.Release(t.Context(), h.root, 0))
		if synctest.Wait(); len(vacated) > 0 {
			t.Error("VACATED was sent unasked")
		}
	})
}

func TestTryLater(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start := time.Now()
		h := mockHolder(t, Options{Timeout: 20 * time.Second}, bareNQ, bsdStatFS, on(nqnfs.GetLease, func(*nqnfs.GetLeaseArgs) nqnfs.GetLeaseResult {
			if time.Since(start) < 35*time.Second {
				return nqnfs.GetLeaseResult{Status: nqnfs.ErrTryLater}
			}
			return nqnfs.GetLeaseResult{Cachable: true, Duration: 5, Attr: regularNQ}
		}))
		for want, limit := range map[Want]time.Duration{WantWrite: 21 * time.Second, WantRenewal: 0} {
			began := time.Now()
			_, err := h.Acquire(t.Context(), h.root, want)
			wantError(t, err, vfs.ErrBusy)
			wantWithin(t, began, limit)
		}
		if info := h.acquire(h.root, WantWrite); !h.stands(info) {
			t.Error("the wait was counted against the lease")
		}
		wantWithin(t, start, 36*time.Second)
	})
}
