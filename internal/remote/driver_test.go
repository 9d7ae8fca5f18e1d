package remote

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/nfsv3"
	"github.com/spritely-nfs/spritely/server"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/vfs"
	"github.com/spritely-nfs/spritely/vfs/memfs"
)

func ignore([]byte) {}

func wantError(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("got %v, want %v", err, want)
	}
}

func TestTypesAndAccess(t *testing.T) {
	for _, p := range []*protocol{protocolV2, protocolV3, protocolNQNFS, protocolSNFS} {
		synctest.Test(t, func(t *testing.T) {
			export := server.Export{FS: memfs.New(memfs.Options{}), Rules: []server.Rule{{Hosts: "*", ReadWrite: true, NoRootSquash: true}}}
			s, err := server.New(server.Config{Exports: []server.Export{export}, Logger: quiet})
			must(t, err)
			r, ctx := newRig(t), t.Context()
			r.listen(s, nfsv2.Port, sunrpc.TCP)
			root, err := r.mount(Options{Protocol: p.name})
			must(t, err)
			for name, spec := range map[string]vfs.Spec{
				"file": {Type: vfs.Regular}, "dir": {Type: vfs.Directory}, "link": {Type: vfs.Symlink, Target: "file"},
				"fifo": {Type: vfs.FIFO}, "socket": {Type: vfs.Socket},
				"char":  {Type: vfs.CharDevice, Device: vfs.Device{Major: 1, Minor: 3}},
				"block": {Type: vfs.BlockDevice, Device: vfs.Device{Major: 259, Minor: 70000}},
			} {
				spec.Mode = 0o644
				_, _, err := root.Create(ctx, root.Root, name, spec)
				must(t, err)
				entry, _, err := root.Lookup(ctx, root.Root, name)
				must(t, err)
				if entry.Attr.Type != spec.Type || entry.Attr.Device != spec.Device {
					t.Errorf("%s: %s is %+v", p.name, name, entry.Attr)
				}
			}
			_, _, err = root.Create(ctx, root.Root, "fifo", vfs.Spec{Type: vfs.Regular})
			wantError(t, err, vfs.ErrExist)

			user, err := r.mount(Options{Protocol: p.name, Credential: sunrpc.AuthSys{UID: 5, GID: 5}})
			must(t, err)
			file, _, err := root.Lookup(ctx, root.Root, "file")
			must(t, err)
			time.Sleep(time.Second)
			for m, want := range map[*Mounted]Rights{root: MayRead | MayWrite, user: MayRead} {
				if got, _, err := m.Access(ctx, file.Handle, vfs.Regular, MayRead|MayWrite); got != want || err != nil {
					t.Errorf("%s: rights are %o (%v), want %o", p.name, got, err, want)
				}
			}
			if now, err := root.GetAttr(ctx, file.Handle); err != nil || !now.Attr.Changed.Equal(file.Attr.Changed) {
				t.Errorf("%s: asking for rights changed the file (%v)", p.name, err)
			}
		})
	}
}

func TestImpossibleReplies(t *testing.T) {
	file := nfsv3.OptionalAttr{Present: true, Attr: nfsv3.Attr{Type: nfsv3.TypeRegular, Size: 9}}
	read := func(t *testing.T, m *Mounted) error {
		t.Helper()
		_, _, err := m.Read(t.Context(), m.Root, 0, 2, func([]byte) { t.Error("the data was used") })
		return err
	}
	write := func(t *testing.T, m *Mounted) error {
		t.Helper()
		_, err := m.Write(t.Context(), m.Root, 0, []byte("ab"), false)
		return err
	}
	list := func(t *testing.T, m *Mounted) error {
		t.Helper()
		_, err := m.ReadDir(t.Context(), m.Root, Cursor{Cookie: 7})
		return err
	}
	for name, c := range map[string]struct {
		version, reply func(*sunrpc.Mux)
		call           func(*testing.T, *Mounted) error
	}{
		"v2 long read":     {bareV2, always(nfsv2.Read, nfsv2.ReadResult{Data: []byte("abc")}), read},
		"v2 empty page":    {bareV2, always(nfsv2.ReadDir, nfsv2.ReadDirResult{}), list},
		"v2 odd status":    {bareV2, always(nfsv2.Write, nfsv2.AttrResult{Status: 12345}), write},
		"long read":        {bareV3, always(nfsv3.Read, nfsv3.ReadResult{Count: 3, Data: []byte("abc")}), read},
		"miscounted read":  {bareV3, always(nfsv3.Read, nfsv3.ReadResult{Count: 2, Data: []byte("a")}), read},
		"empty read":       {bareV3, always(nfsv3.Read, nfsv3.ReadResult{Attr: file}), read},
		"nothing written":  {bareV3, always(nfsv3.Write, nfsv3.WriteResult{}), write},
		"too much written": {bareV3, always(nfsv3.Write, nfsv3.WriteResult{Count: 3}), write},
		"empty page":       {bareV3, always(nfsv3.ReadDirPlus, nfsv3.ReadDirPlusResult{}), list},
		"the same page":    {bareV3, always(nfsv3.ReadDir, nfsv3.ReadDirResult{Entries: []nfsv3.Entry{{Name: "a", Cookie: 7}}}), list},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				wantError(t, c.call(t, mountMock(t, Options{}, c.version, c.reply)), ErrIO)
			})
		})
	}
}

func TestV2DropsZeroedAttributesAndKeepsItsLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reply := nfsv2.ReadResult{Attr: nfsv2.Attr{Mode: nfsv2.ModeRegular}, Data: []byte("a")}
		m, ctx := mountMock(t, Options{}, bareV2, always(nfsv2.Read, reply)), t.Context()
		if eof, info, err := m.Read(ctx, m.Root, 0, 2, ignore); eof || info.Attr != nil || err != nil {
			t.Errorf("got %v, %+v, %v", eof, info.Attr, err)
		}
		_, _, err := m.Read(ctx, m.Root, 1<<32, 2, ignore)
		wantError(t, err, vfs.ErrTooLarge)
		_, err = m.Write(ctx, m.Root, 1<<31-2, []byte("ab"), true)
		wantError(t, err, vfs.ErrTooLarge)
		_, err = m.SetAttr(ctx, m.Root, vfs.Changes{Size: new(uint64(1 << 31))})
		wantError(t, err, vfs.ErrTooLarge)
	})
}

func TestV2NoticesAWrappedSize(t *testing.T) {
	const shown = 1 << 30
	for size, want := range map[uint64]error{shown: nil, 5 << 30: vfs.ErrTooLarge} {
		synctest.Test(t, func(t *testing.T) {
			m := mountMock(t, Options{}, bareV2, on(nfsv2.Read, func(args *nfsv2.ReadArgs) nfsv2.ReadResult {
				left := size - min(size, uint64(args.Offset))
				return nfsv2.ReadResult{Attr: nfsv2.Attr{Type: nfsv2.TypeRegular, Size: shown}, Data: make([]byte, min(left, uint64(args.Count)))}
			}))
			_, _, err := m.Read(t.Context(), m.Root, shown-8192, 8192, ignore)
			wantError(t, err, want)
		})
	}
}

func TestV2MarksNowOnlyForBothTimes(t *testing.T) {
	now, clock := &vfs.NewTime{Now: true}, time.Unix(50, 7000)
	if got := changesV2(vfs.Changes{Accessed: now, Modified: now}, clock); got.MTime != (nfsv2.Time{Seconds: 50, Microseconds: 1000000}) {
		t.Errorf("both: %+v", got)
	}
	if got := changesV2(vfs.Changes{Modified: now}, clock); got.MTime != (nfsv2.Time{Seconds: 50, Microseconds: 7}) || got.ATime.Seconds != nfsv2.Unset {
		t.Errorf("mtime alone: %+v", got)
	}
}

func TestV3TransferSizes(t *testing.T) {
	for _, c := range []struct {
		transport       string
		preferred, most uint32
		want            int
	}{
		{"tcp", 64 << 20, 64 << 20, 1 << 20}, {"udp", 1 << 20, 1 << 20, 32 << 10},
		{"tcp", 65536, 60000, 32 << 10}, {"tcp", 0, 0, 8192}, {"tcp", 1, 4096, 512},
	} {
		synctest.Test(t, func(t *testing.T) {
			limits := nfsv3.FSInfoResult{ReadPreferred: c.preferred, ReadMax: c.most, WritePreferred: c.preferred, WriteMax: c.most}
			got := mountMock(t, Options{Transport: c.transport}, bareV3, always(nfsv3.FSInfo, limits)).Traits()
			if got.MaxRead != c.want || got.MaxWrite != c.want {
				t.Errorf("%+v: got %+v", c, got)
			}
		})
	}
}

func TestV3FetchesWhatIsLeftOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := mountMock(t, Options{}, bareV3,
			on(nfsv3.Create, func(args *nfsv3.CreateArgs) nfsv3.CreateResult {
				if args.How != nfsv3.Guarded {
					t.Errorf("CREATE is %v", args.How)
				}
				return nfsv3.CreateResult{}
			}),
			always(nfsv3.Lookup, nfsv3.LookupResult{File: "handle"}),
			always(nfsv3.GetAttr, nfsv3.AttrResult{Attr: nfsv3.Attr{Type: nfsv3.TypeRegular, FileID: 9}}),
			always(nfsv3.ReadDirPlus, nfsv3.ReadDirPlusResult{Status: nfsv3.ErrNotSupp}),
			always(nfsv3.ReadDir, nfsv3.ReadDirResult{Entries: []nfsv3.Entry{{Name: "new"}}, EOF: true}))
		if entry, _, err := m.Create(t.Context(), m.Root, "new", vfs.Spec{Type: vfs.Regular}); err != nil || entry.Handle != "handle" || entry.FileID != 9 {
			t.Errorf("Create gave %+v, %v", entry, err)
		}
		if page, err := m.ReadDir(t.Context(), m.Root, Cursor{}); err != nil || len(page.Entries) != 1 {
			t.Errorf("ReadDir gave %+v, %v", page, err)
		}
	})
}

func TestV3WaitsForABusyServer(t *testing.T) {
	for _, c := range []struct {
		options Options
		want    error
	}{{Options{}, nil}, {Options{Timeout: time.Second}, vfs.ErrBusy}, {Options{Timeout: time.Second, Hard: true}, nil}} {
		synctest.Test(t, func(t *testing.T) {
			ready := time.Now().Add(30 * time.Second)
			m := mountMock(t, c.options, bareV3, on(nfsv3.Read, func(*nfsv3.ReadArgs) nfsv3.ReadResult {
				if time.Now().Before(ready) {
					return nfsv3.ReadResult{Status: nfsv3.ErrJukebox}
				}
				return nfsv3.ReadResult{EOF: true}
			}))
			_, _, err := m.Read(t.Context(), m.Root, 0, 1, ignore)
			wantError(t, err, c.want)
		})
	}
}
