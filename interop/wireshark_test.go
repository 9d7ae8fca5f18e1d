//go:build interop

package interop

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/client"
	"github.com/spritely-nfs/spritely/sunrpc"
)

// dissect is tshark with our dissector.
func dissect(t *testing.T, file string, args ...string) string {
	t.Helper()
	return runTshark(t, file, append([]string{"-X", "lua_script:../wireshark/spritely.lua"}, args...)...)
}

// shareFiles has two clients work on the same files, which draws recalls.
func shareFiles(t *testing.T, dir string, options client.Options) {
	t.Helper()
	a, b := dial(t, "nfs://"+host+dir, options), dial(t, "nfs://"+host+dir, options)
	must(t, a.Mkdir("sub", 0o750))
	f, err := a.Create("sub/file")
	must(t, err)
	_, err = f.WriteAt([]byte("delayed"), 70000)
	must(t, err)
	must(t, f.Close())
	_, err = b.ReadFile("sub/file")
	must(t, err)
	must(t, b.WriteFile("large", noise("large", 200000), 0o644))
	must(t, b.Chtimes("sub/file", time.Time{}, time.Unix(1e9, 5000)))
	must(t, b.Rename("sub/file", "café"))
	must(t, b.Link("café", "hard"))
	must(t, b.Symlink("far/away", "soft"))
	_, err = a.Readlink("soft")
	must(t, err)
	_, err = a.ReadDir(".")
	must(t, err)
	_, err = a.Stat("missing")
	wantError(t, err, os.ErrNotExist)
	must(t, a.Remove("hard"))
	must(t, a.Remove("sub"))
	must(t, a.Close())
	must(t, b.Close())
}

// Filters that must each match a frame of shareFiles. INODE stands for the file's number.
var dissected = map[client.Protocol][]string{
	client.NQNFS: {
		`nqnfs.procedure == 14 && nqnfs.name == "sub" && nqnfs.set.mode & 0777 == 0750`,
		`nqnfs.procedure == 9 && nqnfs.attr.fileid == INODE && nqnfs.attr.type == "REG" && nqnfs.attr.size == 0`,
		`nqnfs.procedure == 19 && nqnfs.type == "WRITE" && nqnfs.duration == 30`,
		`nqnfs.procedure == 19 && nqnfs.lease.cachable == 1 && nqnfs.lease.duration == 30`,
		`nqnfs.procedure == 21 && len(nqnfs.fh) == 32 && (tcp.srcport == 2049 || udp.srcport == 2049)`,
		`spritely.procedure == 3 && spritely.offset == 70000 && spritely.under_open == 0 && spritely.length == 7 && spritely.data == "delayed"`,
		`spritely.procedure == 3 && spritely.changed == 0 && spritely.duration > 0 && spritely.attr.fileid == INODE && spritely.attr.size == 70007`,
		`nqnfs.procedure == 6 && nqnfs.attr.size == 70007 && nqnfs.data contains "delayed"`,
		`nqnfs.procedure == 2 && nqnfs.set.mtime == "2001-09-09 01:46:40.000005Z" && !nqnfs.set.atime`,
		`nqnfs.procedure == 11 && nqnfs.name == "file" && nqnfs.name == "café"`,
		`nqnfs.procedure == 5 && nqnfs.target == "far/away"`,
		`nqnfs.procedure == 18 && nqnfs.name == "hard" && nqnfs.fileid == INODE && nqnfs.attr.nlink == 2 && nqnfs.eof == 1`,
		`nqnfs.procedure == 4 && nqnfs.status == "NOENT"`,
	},
	client.SNFS: {
		`spritely.procedure == 2 && spritely.mode & 2 && spritely.writeback_only == 0`,
		`spritely.procedure == 2 && spritely.cache_enabled == 1 && spritely.session.term > 0 && spritely.attr2.fileid == INODE`,
		`snfs.procedure == 18 && snfs.cache_enabled == 1 && snfs.attr.fileid == INODE && snfs.attr.size == 70007`,
		`snfs.procedure == 20 && snfs.writeback == 1 && (tcp.srcport == 2049 || udp.srcport == 2049)`,
		`snfs.procedure == 20 && snfs.still_open == "NONE" && (tcp.dstport == 2049 || udp.dstport == 2049)`,
		`snfs.procedure == 21 && snfs.session.term > 0 && snfs.reopen == 0`,
		`spritely.procedure == 3 && spritely.offset == 70000 && spritely.under_open == 1 && spritely.data == "delayed"`,
		`nfs.procedure_v2 == 13 && nfs.symlink.to == "far/away" && !snfs`,
	},
}

const dissectorFaults = `_ws.malformed || _ws.lua.error || nqnfs.cut_short || snfs.cut_short || spritely.cut_short`

// wantDissected requires a frame for each filter, and none with a fault. One run counts them all.
func wantDissected(t *testing.T, file string, filters []string) {
	t.Helper()
	filters = append([]string{dissectorFaults}, filters...)
	table := dissect(t, file, "-q", "-z", "io,stat,0,"+strings.Join(filters, ","))
	_, row, _ := strings.Cut(table, "<>")
	cells := strings.Split(row, "|")
	if len(cells) < 2*len(filters) {
		t.Fatalf("no counts in:\n%s", table)
	}
	for i, filter := range filters {
		if frames := strings.TrimSpace(cells[1+2*i]); (frames == "0") != (filter == dissectorFaults) {
			t.Errorf("%s frames match %s", frames, filter)
		}
	}
}

func TestDissectorFields(t *testing.T) {
	for _, w := range workouts(client.NQNFS, client.SNFS) {
		t.Run(w.String(), func(t *testing.T) {
			dir, file := tempDir(t), filepath.Join(t.TempDir(), "own.pcapng")
			s := serve(t, dir, "--rw", "--no-root-squash", "--allow", labNetwork, "--pcap", file)
			shareFiles(t, dir, client.Options{Protocol: w.protocol, Transport: w.transport})
			s.stop()
			info, err := os.Stat(dir + "/café")
			must(t, err)
			inode := fmt.Sprint(info.Sys().(*syscall.Stat_t).Ino)

			var filters []string
			for _, filter := range dissected[w.protocol] {
				filters = append(filters, strings.ReplaceAll(filter, "INODE", inode))
			}
			wantDissected(t, file, filters)

			if w.protocol == client.SNFS {
				const plain = "nfs.procedure_v2 < 18 && !(nfs.procedure_v2 >= 18)"
				got := dissect(t, file, "-Y", plain, "-T", "fields", "-e", "_ws.col.Info", "-e", "nfs.name", "-e", "nfs.fattr.size")
				if want := tshark(t, file, plain, "_ws.col.Info", "nfs.name", "nfs.fattr.size"); got != want || want == "" {
					t.Errorf("plain NFS reads\n%s\nand without the dissector\n%s", got, want)
				}
			}
		})
	}
}

// Filters that must each match a frame of the C client.
var dissectedFromC = []string{
	`nqnfs.procedure == 8 && nqnfs.offset == 5368709120 && nqnfs.append == 0 && nqnfs.length == 3 && nqnfs.data == "abc"`,
	`snfs.procedure == 18 && snfs.mode & 2 && snfs.writeback_only == 0`,
	`snfs.procedure == 23 && snfs.offset == 2 && snfs.sequence == 3 && snfs.data == "abc"`,
	`spritely.procedure == 1 && spritely.memory >= 100 && spritely.maps_users == 0 && spritely.wait == "RECALL" && spritely.seconds > 0 && spritely.holder == "` + host + `"`,
	`spritely.procedure == 3 && spritely.offset == 5368709120 && spritely.mtime == "2001-09-09 01:46:40.123456789Z"`,
	`spritely.procedure == 3 && spritely.under_open == 1 && spritely.sequence == 2 && spritely.size == 2 && spritely.data == "cd"`,
	`spritely.procedure == 3 && spritely.changed == 1 && spritely.before == spritely.attr.rev`,
	`spritely.procedure == 3 && spritely.status == "EXPIRED"`,
	`spritely.procedure == 4 && spritely.rights == "rw-"`,
	`spritely.procedure == 5 && spritely.xid > 1000 && spritely.xid < rpc.xid`,
	`spritely.procedure == 5 && spritely.status == "OPNOTSUPP"`,
}

// The C client makes the calls that ours makes only after a restart, to other servers, or never.
func TestDissectorKnowsEveryProcedure(t *testing.T) {
	rpcgen := buildCoherentClient(t)
	for _, transport := range transports {
		t.Run(transport, func(t *testing.T) {
			dir := tempDir(t)
			serveWritable(t, dir)
			r := record(t, localTraffic)
			run(t, rpcgen, host, transport, dir)
			file := r.finish(t)
			wantDissected(t, file, dissectedFromC)
			compareDissections(t, file)
			got := dissect(t, file, "-2", "-T", "fields", "-e", "_ws.col.Protocol", "-e", "_ws.col.Info")
			for protocol, names := range map[string]string{
				"NQNFS": "NULL GETATTR SETATTR LOOKUP READLINK READ WRITE CREATE REMOVE RENAME LINK SYMLINK MKDIR RMDIR " +
					"READDIR STATFS READDIRLOOK GETLEASE VACATED EVICTED ACCESS",
				"SNFS":     "OPEN CLOSE CALLBACK KEEPALIVE REOPEN WRITEBACK GOODBYE",
				"SPRITELY": "NULL STATUS OPEN WRITEBACK ACCESS EXPLAIN",
			} {
				for name := range strings.FieldsSeq(names) {
					answered := name != "VACATED" && name != "EVICTED"
					if line := protocol + "\t" + name; !strings.Contains(got, line+" Call") || strings.Contains(got, line+" Reply") != answered {
						t.Errorf("%s %s lacks its call, or is wrongly answered or not", protocol, name)
					}
				}
			}
		})
	}
}

func TestReservedPortsAreNoOtherProtocols(t *testing.T) {
	owners := make(map[string]string) // by "tcp.port 993"
	for line := range strings.Lines(run(t, "tshark", "-G", "decodes")) {
		if fields := strings.Fields(line); len(fields) == 3 {
			owners[fields[0]+" "+fields[1]] = fields[2]
		}
	}
	if owners["tcp.port 993"] == "" {
		t.Fatal("tshark's table was not understood")
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer listener.Close()
	for _, transport := range transports {
		for range 3000 { // enough to meet nearly every port
			conn, err := sunrpc.DialReserved(t.Context(), transport, listener.Addr().String())
			must(t, err)
			port := netip.MustParseAddrPort(conn.LocalAddr().String()).Port()
			if stream, ok := conn.(*net.TCPConn); ok {
				accepted, err := listener.Accept()
				must(t, err)
				must(t, stream.SetLinger(0)) // or the port would stay taken
				conn.Close()
				accepted.Close()
			}
			conn.Close()
			if owner := owners[fmt.Sprint(transport, ".port ", port)]; owner != "" || port >= 1024 {
				t.Fatalf("dialled from %s port %d, which tshark gives to %q", transport, port, owner)
			}
		}
	}
}
