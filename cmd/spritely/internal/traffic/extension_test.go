package traffic

import (
	"strings"
	"testing"

	"github.com/spritely-nfs/spritely/capture"
	"github.com/spritely-nfs/spritely/internal/extension"
	"github.com/spritely-nfs/spritely/nqnfs"
	"github.com/spritely-nfs/spritely/snfs"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/xdr"
)

func extensionMessage(kind capture.Kind, procedure *sunrpc.Procedure, body xdr.Value) *capture.Message {
	m, program := message(kind, 1, "/f"), procedure.Program
	m.Program, m.Version, m.Number, m.ProgramName = program.Number, program.Version, procedure.Number, program.Name
	m.Procedure, m.Body = procedure, body
	return m
}

func TestExtensionLinesAndJSON(t *testing.T) {
	for _, c := range []struct {
		kind       capture.Kind
		procedure  *sunrpc.Procedure
		body       xdr.Value
		line, json string
	}{
		{
			capture.Call, extension.WriteBack.Procedure,
			&extension.WriteBackArgs{Session: true, Revision: 7, Size: 8, Modified: nqnfs.Time{Seconds: 9}, Offset: 1 << 32, Data: []byte("abc")},
			"WRITEBACK /f offset=4294967296 count=3 session on-revision=7 on-size=8 mtime=9",
			`"session":true,"sequence":0,"revision":7,"size":8,"modified":{"seconds":9,"nanoseconds":0},"offset":4294967296,"data_length":3}`,
		},
		{
			capture.Reply, extension.WriteBack.Procedure,
			&extension.WriteBackResult{Changed: true, Before: 6, Duration: 5, Attr: nqnfs.Attr{Type: 1, Mode: 0o644, Size: 8, Revision: 6}},
			"WRITEBACK /f OK 0.000ms changed seconds=5 type=REG mode=0644 size=8 revision=6", `"changed":true,"before":6,"duration":5,`,
		},
		{
			capture.Reply, extension.Status.Procedure,
			&extension.StatusResult{Now: nqnfs.Time{Seconds: 9}, MapsUsers: true, Wait: extension.ForRecall, Seconds: 4, Holder: "a\n\x1b"},
			`STATUS /f OK 0.000ms now=9 maps-users wait=RECALL seconds=4 holder=a\n\x1b`,
			`"maps_users":true,"wait":"RECALL","seconds":4,"holder":"a\\n\\x1b"}`,
		},
		{capture.Reply, extension.Status.Procedure, &extension.StatusResult{Wait: 3}, "STATUS /f OK 0.000ms now=0 wait=3 seconds=0", `"wait":"3"`},
		{capture.Call, extension.Open.Procedure, &snfs.OpenArgs{Mode: snfs.Writing}, "OPEN /f for=WRITE", `"mode":"WRITE"`},
		{capture.Reply, extension.Access.Procedure, &extension.AccessResult{Rights: 6}, "ACCESS /f OK 0.000ms rights=read,modify", `"rights":6}`},
		{capture.Reply, extension.Access.Procedure, &extension.AccessResult{Rights: 5}, "ACCESS /f OK 0.000ms rights=read,execute", `"rights":5}`},
		{capture.Call, extension.Explain.Procedure, &extension.ExplainArgs{XID: 0xab}, "EXPLAIN /f xid=000000ab", `"xid":171}`},
	} {
		m := extensionMessage(c.kind, c.procedure, c.body)
		if got := show(t, Options{}, m); !strings.HasSuffix(got, " spritely "+c.line+"\n") {
			t.Errorf("got %swant %s", got, c.line)
		}
		if got := show(t, Options{JSON: true}, m); !strings.Contains(got, `"protocol":"spritely"`) || !strings.Contains(got, c.json) {
			t.Errorf("got %swant %s", got, c.json)
		}
	}
}

func TestExtensionFilters(t *testing.T) {
	m := extensionMessage(capture.Call, extension.Explain.Procedure, &extension.ExplainArgs{})
	for program, want := range map[string]bool{"spritely": true, "542330962.1": true, "spritely2": false, "snfs": false, "nqnfs": false} {
		var f Filter
		if err := f.AddProcedure("explain"); err != nil {
			t.Fatal(err)
		}
		if err := f.AddProgram(program); err != nil || f.matches(m) != want {
			t.Errorf("%s: want %v; error %v", program, want, err)
		}
	}
}

func TestExtensionStatistics(t *testing.T) {
	s := newStats()
	s.add(extensionMessage(capture.Reply, extension.Open.Procedure, &snfs.OpenResult{CacheEnabled: true}))
	s.add(extensionMessage(capture.Reply, extension.Open.Procedure, &snfs.OpenResult{}))
	s.add(extensionMessage(capture.Reply, extension.WriteBack.Procedure, &extension.WriteBackResult{Duration: 5}))
	s.add(extensionMessage(capture.Reply, extension.WriteBack.Procedure, &extension.WriteBackResult{}))
	if s.snfs != (leases{Granted: 1, Uncachable: 1}) || s.nqnfs != (leases{Granted: 1}) {
		t.Errorf("opens are %+v and leases %+v", s.snfs, s.nqnfs)
	}
}
