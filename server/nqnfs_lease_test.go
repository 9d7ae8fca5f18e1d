package server_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/nfsv3"
	"github.com/spritely-nfs/spritely/nqnfs"
	"github.com/spritely-nfs/spritely/server"
	"github.com/spritely-nfs/spritely/snfs"
	"github.com/spritely-nfs/spritely/sunrpc"
)

func wireWords(words ...uint32) []byte { return must(binary.Append(nil, binary.BigEndian, words)) }

// bsdCall is an NQNFS call from root as BSD lays it out, made without our codecs.
func bsdCall(xid, procedure uint32, body ...[]byte) []byte {
	return append(wireWords(xid, 0, 2, 300105, 1, procedure, 1, 20, 0, 0, 0, 0, 0, 0, 0), slices.Concat(body...)...)
}

func (s *site) rawSocket() rawSocket {
	conn := must(s.newHost().Dial(s.t.Context(), "udp", siteAddress))
	s.t.Cleanup(func() { conn.Close() })
	check(conn.SetDeadline(time.Now().Add(time.Hour)))
	return rawSocket{conn}
}

func (s rawSocket) next() []byte {
	message := make([]byte, sunrpc.MaxDatagram)
	return message[:must(s.Read(message))]
}

func TestEvictedAndVacatedByteForByte(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		file, raw := s.file("f", "old"), s.rawSocket()
		raw.send(bsdCall(1, 19, wireWords(0), file[:], wireWords(2, 90)))
		reply := raw.next()
		equal(t, "GETLEASE's reply", len(reply) == 24+24+92 && bytes.HasPrefix(reply, wireWords(1, 1, 0, 0, 0, 0, 0, 0, 1, 60)), true)

		read := make(chan string)
		go func() { read <- s.plain.contents(file) }()
		evicted := raw.next()
		equal(t, "EVICTED's length", len(evicted), 92)
		equal(t, "EVICTED", fmt.Sprintf("%x", evicted[4:]), fmt.Sprintf("%x", bsdCall(0, 21, file[:])[4:]))
		vacated := bsdCall(2, 20, wireWords(0), file[:])
		equal(t, "VACATED's length", len(vacated), 96)
		raw.send(vacated)
		promptly(t, func() { equal(t, "read", <-read, "old") })

		time.Sleep(10 * time.Second)
		raw.send(bsdCall(3, 0))
		equal(t, "the next message is the reply to NULL", string(raw.next()), string(wireWords(3, 1, 0, 0, 0, 0)))
	})
}

func TestResentAppendRunsOnce(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		file, raw := s.file("f", ""), s.rawSocket()
		for range 2 {
			raw.send(bsdCall(1, 8, wireWords(0), file[:], wireWords(0, 0, 1, 4), []byte("once")))
			raw.next()
		}
		equal(t, "contents", s.plain.contents(file), "once")
	})
}

func TestEvictedIsResentUntilVacated(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		h, file := s.foreign(), s.file("f", "")
		h.lease(file, readLease)
		time.AfterFunc(10*time.Second, func() { h.vacate(file) })
		takes(t, 10*time.Second, 10100*time.Millisecond, func() { ok(t, s.plain.write(file, 0, "x")) })
		sent := h.evicted()
		equal(t, "resent", sent >= 5, true)
		time.Sleep(time.Minute)
		equal(t, "sent since", h.evicted(), sent)
	})
}

func TestSilentHolderIsWaitedOut(t *testing.T) {
	for request, end := range map[nqnfs.LeaseRequest]time.Duration{
		readLease:  (30 + 3) * time.Second,     // term and skew
		writeLease: (30 + 3 + 5) * time.Second, // and the slack, which BSD forgets for a waiting call
	} {
		atSite(t, func(t *testing.T, s *site) {
			h, file := s.foreign(), s.file("f", "")
			h.lease(file, request)
			h.lease(file, nqnfs.LeaseRequest{Type: request.Type, Duration: 1}) // BSD would cut the first one short
			takes(t, end, end+1100*time.Millisecond, func() { ok(t, s.plain.write(file, 0, "x")) })
			sent := h.evicted()
			time.Sleep(time.Minute)
			equal(t, "sent since", h.evicted(), sent)
		})
	}
}

func TestEvictedGoesToTheLatestTransport(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		old, file := s.foreign(), s.file("f", "")
		old.lease(file, readLease)
		moved := s.holderOn(old.host, sunrpc.TCP, "").obliging()
		neighbour := s.holderOn(old.host, sunrpc.TCP, "another mount")
		ok(t, moved.getAttr(file, noLease))
		ok(t, neighbour.getAttr(file, noLease))
		promptly(t, func() { ok(t, s.plain.write(file, 0, "x")) })
		equal(t, "evictions", [3]int{old.evicted(), moved.evicted(), neighbour.evicted()}, [3]int{0, 1, 0})
	})
}

func TestDefectsOfBSDAreNotCopied(t *testing.T) {
	for name, test := range map[string]func(t *testing.T, a, b *holder, file handleV2){
		"a sole reader turns writer": func(t *testing.T, a, b *holder, file handleV2) {
			a.lease(file, readLease)
			a.lease(file, writeLease)
			ok(t, b.getLease(file, readLease))
		},
		"a WRITE asks for a read lease": func(t *testing.T, a, b *holder, file handleV2) {
			a.lease(file, readLease)
			ok(t, b.write(file, readLease, "x"))
		},
		"an unsolicited VACATED": func(t *testing.T, a, b *holder, file handleV2) {
			a.lease(file, readLease)
			a.vacate(file)
			synctest.Wait()
			a.lease(file, readLease)
			ok(t, b.write(file, noLease, "x"))
		},
		"the waiting call must not hold the file's lock": func(t *testing.T, a, b *holder, file handleV2) {
			a.lease(file, writeLease)
			a.whenEvicted(func(handleV2) { a.write(file, noLease, "aaa"); a.vacate(file) })
			written := ok(t, b.write(file, writeLease, "b"))
			equal(t, "the lease's revision is from after the wait", written.Lease.Revision, written.Attr.Revision)
			equal(t, "contents", string(ok(t, b.read(file, 0, 9)).Data), "baa")
		},
		"LOOKUP gives attributes": func(t *testing.T, a, b *holder, file handleV2) {
			a.lease(file, writeLease)
			a.whenEvicted(func(handleV2) { a.write(file, noLease, "aaa"); a.vacate(file) })
			equal(t, "size", ok(t, invoke(b.caller, nqnfs.Lookup, &nqnfs.LookupArgs{Where: at(b.root, "f")})).Attr.Size, 3)
		},
		"READDIRLOOK gives attributes": func(t *testing.T, a, b *holder, file handleV2) {
			a.lease(file, writeLease)
			a.whenEvicted(func(handleV2) { a.write(file, noLease, "aaa"); a.vacate(file) })
			entries := ok(t, invoke(b.caller, nqnfs.ReadDirLook, &nqnfs.ReadDirLookArgs{Dir: b.root, Count: 1024})).Entries
			equal(t, "size", len(entries) == 3 && entries[2].Attr.Size == 3, true)
		},
	} {
		t.Run(name, func(t *testing.T) {
			atSite(t, func(t *testing.T, s *site) {
				a := s.foreign().obliging()
				promptly(t, func() { test(t, a, s.foreign(), s.file("f", "")) })
				equal(t, "evictions", a.evicted(), 1)
			})
		})
	}
}

func TestFileIsCachableAgainOnceSharingStops(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		a, b, file := s.foreign().obliging(), s.foreign().obliging(), s.file("f", "")
		a.lease(file, readLease)
		for range 20 {
			equal(t, "the writer caches", ok(t, b.write(file, writeLease, "x")).Lease.Cachable, false)
			equal(t, "the reader caches", ok(t, a.getLease(file, readLease)).Cachable, false)
			time.Sleep(time.Second)
		}
		for range 10 { // under BSD these would keep it uncachable
			a.getLease(file, readLease)
			time.Sleep(time.Second)
		}
		a.lease(file, readLease)
	})
}

func TestFailedLookupGrantsNothing(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		args := nqnfs.LookupArgs{Lease: readLease, Duration: 30, Where: at(s.plain.root, "absent")}
		equal(t, "status", invoke(s.foreign().caller, nqnfs.Lookup, &args).Status, nfsv2.ErrNoEnt)
		equal(t, "holds", s.CoherenceStats().Holds, 0)
	})
}

func TestMarkedWriteBackNeedsItsLease(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		h, file := s.strict(sunrpc.TCP), s.file("f", "")
		equal(t, "with no lease", h.write(file, writeBack, "x").Status, nqnfs.ErrExpired)
		h.lease(file, writeLease)
		written := ok(t, h.write(file, writeBack, "mine"))
		equal(t, "further time", written.Lease.Cachable && written.Lease.Duration == 10, true)
		time.Sleep(time.Minute)
		equal(t, "late", h.write(file, writeBack, "late").Status, nqnfs.ErrExpired)
		equal(t, "contents", s.plain.contents(file), "mine")
		equal(t, "revision", h.lease(file, writeBack), written.Revision)
		ok(t, h.write(file, writeBack, "then"))
		ok(t, s.foreign().write(s.file("g", ""), writeBack, "BSD marks nothing"))
	})
}

func TestPlainNFSRecalls(t *testing.T) {
	type plainClient struct {
		read  func(handleV2) string
		write func(handleV2)
	}
	for version, connect := range map[string]func(*site) plainClient{
		"v2": func(s *site) plainClient {
			return plainClient{s.plain.contents, func(file handleV2) { ok(s.t, s.plain.write(file, 0, "x")) }}
		},
		"v3": func(s *site) plainClient {
			c := s.plain.mountV3()
			file := ok(s.t, c.lookup(c.root, "f")).File
			return plainClient{
				func(handleV2) string { return string(ok(s.t, c.read(file, 0, 99)).Data) },
				func(handleV2) { ok(s.t, c.write(file, 0, "x", nfsv3.Unstable)) },
			}
		},
	} {
		t.Run(version+" from NQNFS", func(t *testing.T) {
			atSite(t, func(t *testing.T, s *site) {
				h, file := s.foreign(), s.file("f", "")
				plain := connect(s)
				h.whenEvicted(func(handleV2) { h.write(file, noLease, "delayed"); h.vacate(file) }).lease(file, writeLease)
				promptly(t, func() { equal(t, "read", plain.read(file), "delayed") })
				time.Sleep(10 * time.Second)
				h.obliging().lease(file, readLease)
				plain.read(file)
				equal(t, "evictions before the write", h.evicted(), 1)
				promptly(t, func() { plain.write(file) })
				equal(t, "evictions", h.evicted(), 2)
			})
		})
		t.Run(version+" from SNFS", func(t *testing.T) {
			atSite(t, func(t *testing.T, s *site) {
				h, file := s.foreign(), s.file("f", "")
				plain := connect(s)
				h.delaying("delayed", 0).cache(file, readWrite)
				promptly(t, func() { equal(t, "read", plain.read(file), "delayed") })
				time.Sleep(10 * time.Second)
				h.cache(file, snfs.Reading)
				plain.read(file)
				promptly(t, func() { plain.write(file) })
				h.wantCallbacks(snfs.CallbackArgs{File: file, WriteBack: true, Invalidate: true}, snfs.CallbackArgs{File: file, Invalidate: true})
			})
		})
	}
}

func TestNQNFSRecovery(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		bsd, ours, raw := s.foreign(), s.strict(sunrpc.UDP), s.rawSocket()
		file, other := s.file("f", ""), s.file("g", "")
		bsd.lease(file, writeLease)
		ours.lease(other, writeLease)
		s.reboot()

		remove := bsdCall(7, 10, wireWords(0), bsd.root[:], wireWords(1), []byte("g\x00\x00\x00"))
		raw.send(remove)
		equal(t, "TRYLATER is 501, alone", string(raw.next()), string(wireWords(7, 1, 0, 0, 0, 0, 501)))
		equal(t, "GETLEASE", bsd.getLease(file, readLease).Status, nqnfs.ErrTryLater)
		equal(t, "an unmarked WRITE", ours.write(other, noLease, "x").Status, nqnfs.ErrTryLater)
		ok(t, ours.write(other, writeBack, "marked"))
		go func() {
			for i := range 30 {
				time.Sleep(3 * time.Second)
				bsd.write(file, noLease, fmt.Sprint("write ", i))
			}
		}()
		takes(t, 95*time.Second, 100*time.Second, func() { equal(t, "once write-backs subside", s.plain.contents(file), "write 29") })
		equal(t, "contents", s.plain.contents(other), "marked")

		raw.send(remove)
		equal(t, "the same xid again", string(raw.next()), string(wireWords(7, 1, 0, 0, 0, 0, 0, 0)))
	})
}

func TestThousandRecallsOnFourWorkers(t *testing.T) {
	atSite(t, func(t *testing.T, s *site) {
		lessee, opener := s.strict(sunrpc.TCP), s.strict(sunrpc.TCP)
		release := make(chan struct{})
		lessee.whenEvicted(func(file handleV2) { <-release; lessee.write(file, writeBack, "delayed"); lessee.vacate(file) })
		opener.whenCalledBack(func(args *snfs.CallbackArgs) snfs.Mode { <-release; opener.writeBack(args.File, "delayed"); return 0 })
		files := make([]handleV2, 1000)
		for i := range files {
			files[i] = s.file(fmt.Sprint(i), "")
		}
		for i, file := range files {
			if i%2 == 0 {
				lessee.lease(file, writeLease)
			} else {
				opener.cache(file, readWrite)
			}
		}
		var readers sync.WaitGroup
		for _, file := range files {
			readers.Go(func() { equal(t, "contents", string(s.plain.read(file, 0, 99).Data), "delayed") })
		}
		synctest.Wait()
		equal(t, "recalls outstanding at once", s.CoherenceStats().Recalls, 1000)
		close(release)
		takes(t, 0, 10*time.Second, readers.Wait) // far short of any expiry
	}, func(c *server.Config) { c.Limits.Workers = 4 })
}
