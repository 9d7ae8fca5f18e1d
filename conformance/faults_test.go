package conformance_test

import (
	"encoding/binary"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spritely-nfs/spritely/conformance"
)

func TestEachFaultIsCaught(t *testing.T) {
	for _, f := range slices.Concat(rpcFaults, nfsFaults, coherenceFaults, extensionFaults) {
		t.Run(f.name, func(t *testing.T) {
			pattern, transports := "^"+regexp.QuoteMeta(f.check)+"$", []string{"udp"}
			if f.tcp {
				transports = []string{"tcp"}
			}
			if r := runSimulated(t, pattern, transports, nil); len(r) != 1 || r[0].Outcome != conformance.Pass {
				t.Fatalf("%s does not pass without the fault: %+v", f.check, r)
			}
			r := runSimulated(t, pattern, transports, &f)[0]
			if r.Outcome != conformance.Fail || strings.HasPrefix(r.Reason, "setting up") || !regexp.MustCompile(f.symptom).MatchString(r.Reason) {
				t.Errorf("%s: got %s (%s), want a failure that matches %q", f.check, r.Outcome, r.Reason, f.symptom)
			}
		})
	}
}

// changeWord rewrites the word at an offset, if the message has one. A negative offset
// counts from the end. In a reply, results start at 24.
func changeWord(offset int, change func(uint32) uint32) rewrite {
	return func(m []byte) []byte {
		at := offset
		if at < 0 {
			at += len(m)
		}
		if at >= 0 && at+4 <= len(m) {
			binary.BigEndian.PutUint32(m[at:], change(wordAt(m, at)))
		}
		return m
	}
}

func setWord(offset int, value uint32) rewrite {
	return changeWord(offset, func(uint32) uint32 { return value })
}

func flipBits(offset int, bits uint32) rewrite {
	return changeWord(offset, func(word uint32) uint32 { return word ^ bits })
}

func swapWords(a, b int) rewrite {
	return func(m []byte) []byte {
		first, second := wordAt(m, a), wordAt(m, b)
		return setWord(b, first)(setWord(a, second)(m))
	}
}

// redirect has another procedure serve a call.
func redirect(to target) rewrite {
	return func(m []byte) []byte { return setWord(12, to[0])(setWord(16, to[1])(setWord(20, to[2])(m))) }
}

func cutOff(bytes int) rewrite  { return func(m []byte) []byte { return m[:len(m)-bytes] } }
func extraWord(m []byte) []byte { return append(m, 0, 0, 0, 0) }
func lose([]byte) []byte        { return nil }

func splitRecord(m []byte) []byte { return append(fragment(m[:12], 0), fragment(m[12:], 1)...) }

func onNFS2(procedure uint32) target  { return target{100003, 2, procedure} }
func onNFS3(procedure uint32) target  { return target{100003, 3, procedure} }
func onNQNFS(procedure uint32) target { return target{300105, 1, procedure} }

func onExtension(procedure uint32) target { return target{0x20535052, 1, procedure} }

var rpcFaults = []fault{
	{name: "wrong xid", check: "rpc.xid", symptom: "^xid", on: onNFS3(0), reply: changeWord(0, func(xid uint32) uint32 { return max(xid, 1) })},
	{name: "split reply", check: "rpc.record.whole-reply", symptom: "2 fragments", on: onNFS3(1), tcp: true, frame: splitRecord},
	{name: "lost reply", check: "rpc.pipeline", symptom: "got nothing", on: onNFS3(1), reply: lose},
	{name: "garbage called a system error", check: "rpc.args.missing", symptom: "^accept status", on: onNFS3(1), reply: setWord(20, 5)},
	{name: "REMOVE run twice", check: "rpc.resend.replay", symptom: "^status", on: onNFS3(12), forget: true},
	{name: "port of an unknown program", check: "portmap.getport.unknown", symptom: "got 2049", on: target{100000, 2, 3}, reply: setWord(24, 2049)},
	{name: "mappings not ended", check: "portmap.dump", symptom: "end of the message", on: target{100000, 2, 4}, tcp: true, frame: func(m []byte) []byte { return fragment(m[:len(m)-4], 1) }},
	{name: "short handle from MNT", check: "mount1.mnt", symptom: "^handle", on: target{100005, 1, 1}, reply: cutOff(4)},
	{name: "UMNT ignored", check: "mount1.umnt", symptom: "^entries", on: target{100005, 1, 3}, call: flipBits(-8, 1)},
	{name: "no AUTH_SYS among the flavors", check: "mount3.mnt.flavors", symptom: "flavors at offset", on: target{100005, 3, 1}, reply: setWord(-8, 6)},
}

var nfsFaults = []fault{
	{name: "size and blocksize swapped", check: "nfs2.getattr.file", symptom: "^size", on: onNFS2(1), reply: swapWords(48, 52)},
	{name: "mode without type bits", check: "nfs2.getattr.directory", symptom: "^mode", on: onNFS2(1), reply: flipBits(32, 0o40000)},
	{name: "nanoseconds in version 2", check: "nfs2.getattr.microseconds", symptom: "useconds", on: onNFS2(1), reply: setWord(84, 500_000_000)},
	{name: "padding missing", check: "nfs2.read.padding", symptom: "^data.*end of the message", on: onNFS2(6), reply: func(m []byte) []byte { return m[:100+wordAt(m, 96)] }},
	{name: "padding not zero", check: "nfs2.read.padding", symptom: "^padding", on: onNFS2(6), reply: func(m []byte) []byte {
		for i := 100 + int(wordAt(m, 96)); i < len(m); i++ {
			m[i] = 0xff
		}
		return m
	}},
	{name: "READ ignores its offset", check: "nfs2.read.middle", symptom: "^data", on: onNFS2(6), call: setWord(-12, 0)},
	{name: "NOENT for STALE", check: "nfs2.stale.getattr", symptom: "^status.*got 2$", on: onNFS2(1), reply: setWord(24, 2)},
	{name: "bytes after an error", check: "nfs2.lookup.missing", symptom: "^end of the message", on: onNFS2(4), reply: extraWord},
	{name: "listing ends early", check: "nfs2.readdir.pages", symptom: "left out", on: onNFS2(16), reply: setWord(-4, 1)},
	{name: "MKDIR run twice", check: "nfs2.duplicate.mkdir", symptom: "repeated call", on: onNFS2(14), forget: true},
	{name: "no eof at the end of a file", check: "nfs3.read.to-end", symptom: "^eof", on: onNFS3(6), reply: setWord(120, 0)},
	{name: "eof in the middle of a file", check: "nfs3.read.middle", symptom: "^eof", on: onNFS3(6), reply: setWord(120, 1)},
	{name: "halves of a size swapped", check: "nfs3.getattr.file", symptom: "size", on: onNFS3(1), reply: swapWords(48, 52)},
	{name: "stable write left unstable", check: "nfs3.write.file-sync", symptom: "^committed", on: onNFS3(7), reply: setWord(-12, 0)},
	{name: "COMMIT has another verifier", check: "nfs3.commit.whole", symptom: "verf|verifier", on: onNFS3(21), reply: flipBits(-4, 1)},
	{name: "wrong size before a write", check: "nfs3.write.wcc", symptom: "size", on: onNFS3(7), reply: flipBits(36, 64)},
	{name: "guard ignored", check: "nfs3.setattr.guard-wrong", symptom: "^status", on: onNFS3(2), call: func(m []byte) []byte { return setWord(-4, 0)(m[:len(m)-8]) }},
	{name: "rights that were not asked for", check: "nfs3.access.subset", symptom: "^access", on: onNFS3(4), reply: setWord(-4, 0x3f)},
}

var coherenceFaults = []fault{
	{name: "lost eviction", check: "nqnfs.evict.reader", symptom: "expected EVICTED", serverCall: lose},
	{name: "eviction of another file", check: "nqnfs.evict.writer", symptom: "^file handle", serverCall: flipBits(-20, 1)},
	{name: "eviction with AUTH_NONE", check: "nqnfs.evicted.bytes", symptom: "^credential flavor", serverCall: setWord(24, 0)},
	{name: "split eviction", check: "nqnfs.evicted.bytes", symptom: "2 fragments", tcp: true, frame: splitRecord},
	{name: "VACATED ignored", check: "nqnfs.plain.write", symptom: "a reply", on: onNQNFS(20), call: lose, strands: true},
	{name: "write lease recorded as a read lease", check: "nqnfs.evict.upgraded", symptom: "expected EVICTED", on: onNQNFS(19), call: setWord(-8, 1)},
	{name: "lease of over a minute", check: "nqnfs.lease.term", symptom: "^lease duration", on: onNQNFS(19), reply: changeWord(36, func(s uint32) uint32 { return s + s/60 })},
	{name: "lease ends before its term", check: "nqnfs.expiry.reader", symptom: "went ahead", on: onNQNFS(19), reply: setWord(36, 30)},
	{name: "caching while write-shared", check: "nqnfs.evict.write-shared", symptom: "^cachable", on: onNQNFS(19), reply: setWord(32, 1)},
	{name: "no revision after WRITE", check: "nqnfs.write.layout", symptom: "^trailing rev", on: onNQNFS(8), reply: cutOff(8)},
	{name: "revision stands still", check: "nqnfs.rev.write", symptom: "^rev", on: onNQNFS(8), reply: setWord(120, 1<<32-1)},
	{name: "append ignored", check: "nqnfs.write.append", symptom: "^data", on: onNQNFS(8), call: setWord(-12, 0)},
	{name: "append run twice", check: "nqnfs.write.append-resent", symptom: "^data", on: onNQNFS(8), forget: true},
	{name: "lost callback", check: "snfs.state.one-reader.other-write", symptom: "expected CALLBACK", serverCall: lose},
	{name: "callback's flags swapped", check: "snfs.state.closed-dirty.other-read", symptom: "^writeback", serverCall: swapWords(-12, -8)},
	{name: "second writer may cache", check: "snfs.state.one-writer.other-write", symptom: "^cache_enabled", on: onNFS2(18), reply: setWord(28, 1)},
	{name: "last writer forgotten", check: "snfs.state.reader-dirty.close", symptom: "expected CALLBACK", on: onNFS2(19), call: setWord(-8, 1)},
	{name: "versions swapped", check: "snfs.version.open", symptom: "_version", on: onNFS2(18), reply: swapWords(40, 48)},
	{name: "keep-alive starts a session", check: "snfs.keepalive.session", symptom: "^session id", on: onNFS2(21), reply: flipBits(40, 1)},
	{name: "no warning of a dead writer", check: "snfs.expiry.writer", symptom: "^inconsistent", on: onNFS2(18), reply: setWord(32, 0)},
}

// The calls of WRITEBACK end with 12 bytes of data.
var extensionFaults = []fault{
	{name: "NULL with a result", check: "spritely.null", symptom: "^end of the message", on: onExtension(0), reply: extraWord},
	{name: "rights after STALE", check: "spritely.stale", symptom: "^end of the message", on: onExtension(4), reply: extraWord},
	{name: "STATUS without a holder", check: "spritely.status.layout", symptom: "^length of holder", on: onExtension(1), reply: cutOff(4)},
	{name: "clock ahead", check: "spritely.status.clock", symptom: "no later", on: onExtension(1), reply: changeWord(28, func(s uint32) uint32 { return s + 10 })},
	{name: "clock behind", check: "spritely.status.clock", symptom: "no earlier", on: onExtension(1), reply: changeWord(28, func(s uint32) uint32 { return s - 10 })},
	{name: "wait not told", check: "spritely.status.recall", symptom: "^wait", on: onExtension(1), reply: setWord(48, 0)},
	{name: "OPEN makes a version", check: "spritely.open.version", symptom: "^current_version", on: onExtension(2), call: redirect(onNFS2(18))},
	{name: "OPEN for writing recorded as reading", check: "spritely.open.callback", symptom: "expected CALLBACK", on: onExtension(2), call: setWord(-12, 1)},
	{name: "every right to everything", check: "spritely.access.layout", symptom: "^rights", on: onExtension(4), reply: setWord(28, 7)},
	{name: "the owner's rights for all", check: "spritely.access.users", symptom: "^rights.*expected 5", on: onExtension(4), reply: setWord(28, 6)},
	{name: "ACCESS waits for a recall", check: "spritely.access.no-recall", symptom: "got nothing", on: onExtension(4), call: redirect(onNFS2(1))},
	{name: "cause forgotten", check: "spritely.explain.cause", symptom: "^status.*expected 45", on: onExtension(5), call: flipBits(-4, 1<<31)},
	{name: "cause told to anyone", check: "spritely.explain.cause", symptom: "^status.*got 45", on: onExtension(5), reply: setWord(24, 45)},
	{name: "cause made up", check: "spritely.explain.nothing", symptom: "^status", on: onExtension(5), reply: setWord(24, 18)},
	{name: "write-back ignores its offset", check: "spritely.writeback.open.layout", symptom: "^size", on: onExtension(3), call: setWord(-20, 0)},
	{name: "write-back stamped on arrival", check: "spritely.writeback.lease.mtime", symptom: "^mtime.seconds", on: onExtension(3), call: setWord(-32, 946684800)},
	{name: "write-back loses its nanoseconds", check: "spritely.writeback.open.mtime", symptom: "^mtime.nanoseconds", on: onExtension(3), call: setWord(-28, 0)},
	{name: "any nanoseconds will do", check: "spritely.writeback.lease.bad-time", symptom: "^status", on: onExtension(3), call: setWord(-28, 0)},
	{name: "change not told", check: "spritely.writeback.lease.changed", symptom: "^changed", on: onExtension(3), reply: setWord(28, 0)},
	{name: "size not compared", check: "spritely.writeback.open.other-size", symptom: "^changed", on: onExtension(3), call: setWord(-36, 8)},
	{name: "own write-back taken for a change", check: "spritely.writeback.lease.follows-own", symptom: "^changed", on: onExtension(3), reply: func(m []byte) []byte {
		return setWord(28, wordAt(m, 68)/24)(m) // once the file has both writes
	}},
	{name: "another's write-back taken for one's own", check: "spritely.writeback.open.follows-no-other", symptom: "^changed.*expected 1", on: onExtension(3), reply: setWord(28, 0)},
	{name: "lease not extended", check: "spritely.writeback.lease.empty", symptom: "^duration", on: onExtension(3), reply: setWord(40, 0)},
	{name: "write-back without a lease", check: "spritely.writeback.lease.needs-right", symptom: "^status", on: onExtension(3), reply: setWord(24, 0)},
	{name: "reader may write back", check: "spritely.writeback.open.needs-right", symptom: "^status", on: onExtension(2), call: setWord(-12, 2)},
}

func TestExtensionIsSkippedWhereItIsNotServed(t *testing.T) {
	absent := fault{on: onExtension(0), call: flipBits(12, 1)}
	results := runSimulated(t, `^spritely\.`, []string{"udp"}, &absent)
	for _, r := range results {
		if r.Outcome != conformance.Skip || !strings.Contains(r.Reason, "is not served") {
			t.Errorf("%s: %s: %s", r.ID, r.Outcome, r.Reason)
		}
	}
	if len(results) == 0 {
		t.Error("no check ran")
	}
}
