package server_test

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/nqnfs"
	"github.com/spritely-nfs/spritely/server"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/xdr"
)

func modeNQ(mode uint32) nqnfs.NewAttr {
	attr := nqnfs.Unchanged()
	attr.Mode = mode
	return attr
}

func (h *holder) create(name string, attr nqnfs.NewAttr) *nqnfs.CreateResult {
	return invoke(h.caller, nqnfs.Create, &nqnfs.CreateArgs{Where: at(h.root, name), Attr: attr})
}

func TestNQNFSEveryProcedureAnswersItsLeaseRequest(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		h := s.foreign()
		c, root, r := h.caller, h.root, readLease
		granted := func(what string, on handleV2, got nqnfs.Lease) {
			t.Helper()
			revision := ok(t, h.getAttr(on, noLease)).Attr.Revision
			equal(t, what, got, nqnfs.Lease{Type: nqnfs.LeaseRead, Cachable: true, Duration: 30, Revision: revision})
		}
		invoke(c, nqnfs.Null, nil)
		made := ok(t, invoke(c, nqnfs.Create, &nqnfs.CreateArgs{Lease: r, Where: at(root, "f"), Attr: modeNQ(0o640)}))
		file := made.File
		granted("CREATE", root, made.Lease)
		granted("WRITE", file, ok(t, h.write(file, r, "data")).Lease)
		set := ok(t, invoke(c, nqnfs.SetAttr, &nqnfs.SetAttrArgs{Lease: r, File: file, Attr: modeNQ(0o600)}))
		granted("SETATTR", file, set.Lease)
		equal(t, "mode", set.Attr.Mode, 0o100600)
		equal(t, "SETATTR's trailing revision, which BSD leaves unset", set.Revision, set.Attr.Revision)
		granted("GETATTR", file, ok(t, h.getAttr(file, r)).Lease)
		read := ok(t, invoke(c, nqnfs.Read, &nqnfs.ReadArgs{Lease: r, File: file, Offset: 1, Count: 9}))
		granted("READ", file, read.Lease)
		equal(t, "data", string(read.Data), "ata")
		granted("ACCESS", file, ok(t, invoke(c, nqnfs.Access, &nqnfs.AccessArgs{Lease: r, File: file, Read: true})).Lease)
		granted("STATFS", root, ok(t, invoke(c, nqnfs.StatFS, &nqnfs.FileArgs{Lease: r, File: root})).Lease)
		granted("GETLEASE", file, ok(t, invoke(c, nqnfs.GetLease, &nqnfs.GetLeaseArgs{Lease: r, File: file, Type: 1, Duration: 5})).Lease)

		made = ok(t, invoke(c, nqnfs.Mkdir, &nqnfs.CreateArgs{Lease: r, Where: at(root, "d"), Attr: modeNQ(0o755)}))
		dir := made.File
		granted("MKDIR", root, made.Lease)
		granted("LINK", file, ok(t, invoke(c, nqnfs.Link, &nqnfs.LinkArgs{Lease: r, From: file, To: at(dir, "l")})).Lease)
		granted("RENAME", dir, ok(t, invoke(c, nqnfs.Rename, &nqnfs.RenameArgs{Lease: r, From: at(dir, "l"), To: at(root, "g")})).Lease)
		granted("SYMLINK", dir, ok(t, invoke(c, nqnfs.Symlink, &nqnfs.SymlinkArgs{Lease: r, Where: at(dir, "s"), Target: "f"})).Lease)
		found := ok(t, invoke(c, nqnfs.Lookup, &nqnfs.LookupArgs{Lease: r, Duration: 30, Where: at(dir, "s")}))
		granted("LOOKUP's directory", dir, found.Lease)
		granted("LOOKUP's file", found.File, found.FileLease)
		link := ok(t, invoke(c, nqnfs.ReadLink, &nqnfs.FileArgs{Lease: r, File: found.File}))
		granted("READLINK", found.File, link.Lease)
		equal(t, "target", link.Target, "f")
		granted("READDIR", dir, ok(t, invoke(c, nqnfs.ReadDir, &nqnfs.ReadDirArgs{Lease: r, Dir: dir, Count: 512})).Lease)
		granted("READDIRLOOK", dir, ok(t, invoke(c, nqnfs.ReadDirLook, &nqnfs.ReadDirLookArgs{Lease: r, Dir: dir, Count: 512})).Lease)
		granted("REMOVE", dir, ok(t, invoke(c, nqnfs.Remove, &nqnfs.RemoveArgs{Lease: r, Where: at(dir, "s")})).Lease)
		granted("RMDIR", root, ok(t, invoke(c, nqnfs.Rmdir, &nqnfs.RemoveArgs{Lease: r, Where: at(root, "d")})).Lease)

		equal(t, "names left", len(s.plain.list(root, 512)), 4)
		equal(t, "through the link", s.plain.contents(s.plain.find(root, "g")), "data")
		equal(t, "evictions of the only holder", h.evicted(), 0)
	})
}

func TestNQNFSRefusalsAtTheRPCLevel(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		h := s.foreign()
		shortLookup := must(xdr.Append([]byte{0, 0, 0, 0}, new(at(h.root, "name")))) // BSD sends it after MKDIR fails
		for number, want := range map[uint32]sunrpc.AcceptStatus{
			3: sunrpc.ProcedureUnavailable, 7: sunrpc.ProcedureUnavailable, 21: sunrpc.ProcedureUnavailable, 4: sunrpc.GarbageArgs,
		} {
			_, err := h.via.RoundTrip(h.context(), &sunrpc.Procedure{Program: nqnfs.Program, Number: number}, verbatim(shortLookup))
			if got, refused := errors.AsType[*sunrpc.AcceptError](err); !refused || got.Status != want {
				t.Errorf("procedure %d: got %v, want %v", number, err, want)
			}
		}
	})
}

type verbatim []byte

func (v verbatim) EncodeXDR(e *xdr.Encoder) { e.FixedOpaque(v) }

func TestNQNFSTransferSizes(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		file := s.file("f", "")
		for _, c := range []struct {
			h           *holder
			tsize, most uint32
			empty       nfsv2.Status
		}{
			{s.foreign(), 8192, 32768, nfsv2.ErrIO},
			{s.holderOn(s.newHost(), sunrpc.TCP, "other"), 8192, 32768, nfsv2.ErrIO},
			{s.strict(sunrpc.UDP), 32768, 32768, nfsv2.OK},
			{s.strict(sunrpc.TCP), 1 << 20, 1 << 20, nfsv2.OK},
		} {
			equal(t, "tsize", ok(t, invoke(c.h.caller, nqnfs.StatFS, &nqnfs.FileArgs{File: file})).TransferSize, c.tsize)
			ok(t, c.h.write(file, noLease, strings.Repeat("x", int(c.most))))
			equal(t, "largest READ", len(ok(t, c.h.read(file, 0, c.most)).Data), int(c.most))
			equal(t, "larger READ", c.h.read(file, 0, c.most+1).Status, nfsv2.ErrIO)
			equal(t, "empty READ", c.h.read(file, 0, 0).Status, c.empty)
			equal(t, "empty WRITE", c.h.write(file, noLease, "").Status, c.empty)
		}
		equal(t, "larger WRITE", s.foreign().write(file, noLease, strings.Repeat("x", 32769)).Status, nfsv2.ErrIO)
	})
}

func TestNQNFSOffsetsHave64Bits(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		h, file := s.foreign(), s.file("f", "")
		wrote := ok(t, invoke(h.caller, nqnfs.Write, &nqnfs.WriteArgs{File: file, Offset: 5 << 32, Data: []byte("far")}))
		equal(t, "size", wrote.Attr.Size, 5<<32+3)
		equal(t, "data", string(ok(t, h.read(file, 5<<32, 9)).Data), "far")
		equal(t, "wrapping", invoke(h.caller, nqnfs.Write, &nqnfs.WriteArgs{File: file, Offset: 1<<64 - 1, Data: []byte("xy")}).Status, nfsv2.ErrFBig)
	})
}

func TestNQNFSAppendIsAtomic(t *testing.T) {
	s := serve(t, newOSFS(t, t.TempDir()), trusting)
	plain := s.mountV2()
	file := plain.newFile(plain.root, "log", "")
	var writers sync.WaitGroup
	for _, letter := range "abcdefgh" {
		c := s.dial(sunrpc.TCP)
		writers.Go(func() {
			for range 10 {
				invoke(c, nqnfs.Write, &nqnfs.WriteArgs{File: file, Offset: 3, Append: true, Data: fmt.Appendf(nil, "<%c>", letter)})
			}
		})
	}
	writers.Wait()
	log := plain.contents(file)
	equal(t, "length", len(log), 240)
	for _, letter := range "abcdefgh" {
		equal(t, "records", strings.Count(log, fmt.Sprintf("<%c>", letter)), 10)
	}
}

func TestNQNFSCreate(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		h, file := s.foreign(), s.file("old", "contents")
		attr := modeNQ(0o600)
		equal(t, "size when left alone", ok(t, h.create("old", attr)).Attr.Size, 8)
		attr.Size, attr.UID = 3, 77
		equal(t, "a strict caller", s.strict(sunrpc.TCP).create("old", attr).Status, nfsv2.ErrExist)
		equal(t, "handle", ok(t, h.create("old", attr)).File, file)
		equal(t, "cut", s.plain.contents(file), "con")
		fresh := ok(t, h.create("new", attr)).Attr
		equal(t, "a new file takes only the mode", [3]uint64{uint64(fresh.Mode), fresh.Size, uint64(fresh.UID)}, [3]uint64{0o100600, 0, 0})

		for name, want := range map[string]nqnfs.Attr{
			"fifo":   {Type: nfsv2.TypeChar, Mode: 0o020644, RDev: nqnfs.Unset},
			"device": {Type: nfsv2.TypeBlock, Mode: 0o060644, RDev: 7*256 + 1},
			"socket": {Type: nfsv2.TypeNone, Mode: 0o140644},
		} {
			attr := modeNQ(want.Mode)
			attr.RDev, attr.Size = want.RDev, 0xdeadbeefdeadbeef
			made := ok(t, h.create(name, attr))
			equal(t, name, nqnfs.Attr{Type: made.Attr.Type, Mode: made.Attr.Mode, RDev: made.Attr.RDev}, want)
			equal(t, name+"'s lease, where BSD sends garbage", ok(t, h.getAttr(made.File, readLease)).Lease,
				nqnfs.Lease{Type: nqnfs.LeaseRead, Duration: 30, Revision: made.Attr.Revision})
		}
	})
}

func TestNQNFSListingsKeepToCount(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		h, handles := s.foreign(), map[string]handleV2{".": s.plain.root, "..": s.plain.root}
		for i := range 40 {
			name := strings.Repeat("n", i+1)
			handles[name] = s.file(name, "")
		}
		plain := ok(t, invoke(h.caller, nqnfs.ReadDir, &nqnfs.ReadDirArgs{Lease: readLease, Dir: h.root, Count: 128}))
		equal(t, "READDIR fits", len(plain.Entries) > 0 && len(must(xdr.Append(nil, plain))) <= 128, true)
		args := nqnfs.ReadDirLookArgs{Lease: readLease, Dir: h.root, Count: 1024, Duration: 30}
		for eof := false; !eof; {
			page := ok(t, invoke(h.caller, nqnfs.ReadDirLook, &args))
			equal(t, "READDIRLOOK fits", len(must(xdr.Append(nil, page))) <= 1024, true)
			for _, entry := range page.Entries {
				equal(t, entry.Name, entry.File, handles[entry.Name])
				equal(t, "leased", entry.Cachable && entry.Duration == 30 && entry.Revision == entry.Attr.Revision, true)
				delete(handles, entry.Name)
				args.Cookie = entry.Cookie
			}
			eof = page.EOF
		}
		equal(t, "names missed", len(handles), 0)
		equal(t, "leases", s.CoherenceStats().Holds, 41)
		equal(t, "no room", invoke(h.caller, nqnfs.ReadDirLook, &nqnfs.ReadDirLookArgs{Dir: h.root, Count: 100}).Status, nfsv2.ErrInval)
	})
}

func TestNQNFSAccess(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		file := s.plain.newFile(s.plain.root, "f", "", mode(0o404), owner(7))
		writer, h := s.foreign(), s.foreign()
		writer.lease(file, writeLease)
		ask := func(who sunrpc.AuthSys, args nqnfs.AccessArgs) nfsv2.Status {
			h.credential, args.File = who.Credential(), file
			return invoke(h.caller, nqnfs.Access, &args).Status
		}
		other := sunrpc.AuthSys{UID: 8, GID: 8}
		equal(t, "read", ask(other, nqnfs.AccessArgs{Read: true}), nfsv2.OK)
		equal(t, "write", ask(other, nqnfs.AccessArgs{Read: true, Write: true}), nfsv2.ErrAccess)
		equal(t, "execute", ask(other, nqnfs.AccessArgs{Execute: true}), nfsv2.ErrAccess)
		equal(t, "owner", ask(sunrpc.AuthSys{UID: 7}, nqnfs.AccessArgs{Write: true}), nfsv2.OK)
		equal(t, "strict owner", ask(sunrpc.AuthSys{UID: 7, Machine: nqnfs.StrictPrefix}, nqnfs.AccessArgs{Write: true}), nfsv2.ErrAccess)
		equal(t, "evictions", writer.evicted(), 0)
	})
}

func TestReadOnlyExportGrantsNothingForWriting(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		h, file := s.foreign(), s.file("f", "")
		s.config.Exports[0].Rules[0].ReadWrite = false
		check(s.SetExports(s.config.Exports))
		equal(t, "GETLEASE", h.getLease(file, writeLease).Status, nfsv2.ErrROFS)
		equal(t, "piggybacked", ok(t, h.getAttr(file, writeLease)).Lease.Cachable, false)
		equal(t, "ACCESS", invoke(h.caller, nqnfs.Access, &nqnfs.AccessArgs{File: file, Write: true}).Status, nfsv2.ErrROFS)
		equal(t, "OPEN", h.open(file, readWrite).Status, nfsv2.ErrROFS)
		equal(t, "holds", s.CoherenceStats().Holds, 0)
	})
}

func TestRevisionsRiseWithinOneTickAndOutliveARestart(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		h, file := s.foreign(), s.file("f", "") // the bubble's clock stands still unless someone sleeps
		last := ok(t, h.getAttr(file, noLease)).Attr.Revision
		for i := range 10 {
			var changed *nqnfs.WriteResult
			if i%2 == 0 {
				changed = ok(t, h.write(file, noLease, "x"))
			} else {
				changed = ok(t, invoke(h.caller, nqnfs.SetAttr, &nqnfs.SetAttrArgs{File: file, Attr: modeNQ(0o600 + uint32(i))}))
			}
			equal(t, "rose", changed.Revision > last, true)
			last = changed.Revision
		}
		s.reboot()
		promptly(t, func() { equal(t, "after a restart with nothing promised", h.lease(file, readLease), last) })
	})
}

func TestFullTableGivesNonCachingAnswers(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		h, extra := s.foreign(), s.file("extra", "")
		for i := range 3 {
			h.lease(s.file(fmt.Sprint(i), ""), readLease)
		}
		promptly(t, func() {
			equal(t, "lease", ok(t, h.getLease(extra, readLease)).Cachable, false)
			equal(t, "open", ok(t, s.foreign().open(extra, readWrite)).CacheEnabled, false)
		})
		time.Sleep(time.Minute)
		h.lease(extra, readLease)
	}, func(c *server.Config) { c.Coherence.MaxHolds = 3 })
}
