package traffic

import (
	"encoding/json"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/spritely-nfs/spritely/capture"
	"github.com/spritely-nfs/spritely/nfsv3"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/xdr"
)

func message(kind capture.Kind, xid uint32, path string) *capture.Message {
	m := &capture.Message{
		Kind: kind, XID: xid, Path: path, Size: 100,
		Src: netip.MustParseAddrPort("10.0.0.2:700"), Dst: netip.MustParseAddrPort("10.0.0.1:2049"),
		Program: 100003, Version: 3, Number: 3, ProgramName: "nfs", Procedure: nfsv3.Lookup.Procedure,
	}
	if kind == capture.Reply {
		m.Src, m.Dst = m.Dst, m.Src
	}
	return m
}

func show(t *testing.T, options Options, messages ...*capture.Message) string {
	var out strings.Builder
	p := NewPrinter(&out, options)
	for _, m := range messages {
		p.Message(m)
	}
	if err := p.Finish(capture.Counters{}); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func TestNamesStayDistinctAndHarmless(t *testing.T) {
	for _, options := range []Options{{}, {JSON: true}, {Dump: true}, {Stats: true}, {Stats: true, JSON: true}} {
		seen := map[string]bool{}
		for _, name := range []string{"\xff", "\xfe", `\xff`, "\ufffd", "a\nb", `a\nb`, "a b", `"a b"`, "\x1b[2J", "\u202e"} {
			m := message(capture.Call, 1, name)
			m.Body = &nfsv3.DirOpArgs{Dir: "\xff\x00", Name: name}
			got := show(t, options, m)
			unsafe := strings.ContainsFunc(got, func(r rune) bool { return r != '\n' && !unicode.IsPrint(r) })
			if seen[got] || unsafe || strings.Contains(got, "a\nb") || options.JSON && !json.Valid([]byte(got)) {
				t.Errorf("%q gives %s", name, got)
			}
			seen[got] = true
		}
	}
}

func TestOutcomeFilters(t *testing.T) {
	slow, failed, again := message(capture.Reply, 2, ""), message(capture.Reply, 3, ""), message(capture.Call, 3, "")
	slow.Latency, failed.Err, again.Marks = time.Second, nfsv3.ErrNoEnt, capture.Retransmission
	messages := []*capture.Message{
		message(capture.Call, 1, ""), message(capture.Call, 2, ""), message(capture.Call, 3, ""), message(capture.Call, 4, ""),
		again, message(capture.Reply, 1, ""), slow, failed, message(capture.Unanswered, 4, ""),
	}
	for want, filter := range map[string]Filter{
		"call3 call3 reply3 call4 unanswered4": {Errors: true},
		"call2 reply2 call4 unanswered4":       {Slow: time.Second},
		"call4 unanswered4":                    {Errors: true, Slow: time.Second},
	} {
		var got []string
		for line := range strings.Lines(show(t, Options{JSON: true, Filter: filter}, messages...)) {
			var object struct {
				Type string
				XID  int
			}
			if err := json.Unmarshal([]byte(line), &object); err != nil {
				t.Fatal(err)
			}
			got = append(got, object.Type+strconv.Itoa(object.XID))
		}
		if strings.Join(got, " ") != want {
			t.Errorf("got %v, want %s", got, want)
		}
	}
	const want = "3 calls, 1 replies, 1 errors, 1 retransmissions, 1 unanswered, 400 bytes"
	if got := show(t, Options{Stats: true, Filter: Filter{Errors: true}}, messages...); !strings.Contains(got, want) {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestFilters(t *testing.T) {
	for _, c := range []struct {
		add         func(*Filter, string) error
		pass, block string
	}{
		{(*Filter).AddHost, "10.0.0.1 10.0.0.2:700 10.0.0.0/30 ::ffff:10.0.0.2", "10.0.0.3 10.0.0.1:700 ::1 [::1]:700"},
		{(*Filter).AddProgram, "nfs NFS3 nfsv3 nfs.3 100003 100003.3", "nfs2 snfs mount 100003.2"},
		{(*Filter).AddProcedure, "lookup 3", "READ mnt 4"},
		{(*Filter).AddPath, "/ /srv /srv/src/ src *.o src/*.o /*/src [a].o", "/src /sr rc *.c srv/*.o"},
	} {
		for want, values := range map[bool]string{true: c.pass, false: c.block} {
			for value := range strings.FieldsSeq(values) {
				var f Filter
				if err := c.add(&f, value); err != nil || f.matches(message(capture.Call, 1, "/srv/src/[a].o")) != want {
					t.Errorf("%s: want %v; error %v", value, want, err)
				}
			}
		}
	}
}

func TestCutMessagesShowOnlyWhatWasRead(t *testing.T) {
	m := message(capture.Call, 1, "/f")
	m.Marks, m.Body = capture.CutShort, &nfsv3.WriteArgs{File: "\x01"}
	if got := show(t, Options{}, m); !strings.HasSuffix(got, " /f [cut-short]\n") {
		t.Error(got)
	}
	m.Body = &nfsv3.WriteArgs{File: "\x01", Count: 9}
	if got := show(t, Options{JSON: true}, m); !strings.Contains(got, `"body":{"file":"01","offset":0,"count":9}`) {
		t.Error(got)
	}
}

// Every body of the tables must give one line, and valid JSON.
func TestEveryProcedure(t *testing.T) {
	for _, program := range programs {
		for procedure := range program.Procedures() {
			for kind, body := range map[capture.Kind]xdr.Value{capture.Call: procedure.NewArgs(), capture.Reply: procedure.NewResult()} {
				m := message(kind, 1, "")
				m.Procedure, m.Body = procedure, body
				if got := show(t, Options{JSON: true}, m); !json.Valid([]byte(got)) || strings.Contains(got, `"body":null`) {
					t.Errorf("%v: %s", procedure, got)
				}
				if got := show(t, Options{}, m); strings.Count(got, "\n") != 1 || !strings.Contains(got, procedure.Name) {
					t.Errorf("%v: %s", procedure, got)
				}
			}
		}
	}
}

func TestRefusal(t *testing.T) {
	m := message(capture.Reply, 1, "")
	m.Err = &sunrpc.AcceptError{Status: sunrpc.ProcedureUnavailable}
	if got := show(t, Options{}, m); !strings.Contains(got, "LOOKUP PROC_UNAVAIL 0.000ms reason=") {
		t.Error(got)
	}
}

func TestPercentiles(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var h histogram
	var all []time.Duration
	for range 10_000 {
		d := time.Duration(random.Int64N(1 << random.IntN(rangeBits)))
		h.add(d)
		all = append(all, d)
	}
	slices.Sort(all)
	for p := int64(1); p <= 100; p++ {
		if got, want := h.percentile(p), all[p*100-1]; (got - want).Abs() > want/64 {
			t.Errorf("percentile %d is %v, want %v", p, got, want)
		}
	}
	h.add(1 << 62) // past the last bucket
}

func TestTablesAreBounded(t *testing.T) {
	s := newStats()
	var w waitingCalls
	for i := range uint32(50_000) {
		m := message(capture.Call, i, "/"+strconv.Itoa(int(i)))
		m.Procedure, m.Number = nil, i
		s.add(m)
		w.add(m, nil)
		s.add(message(capture.Call, i, "/busy"))
	}
	if len(s.procedures) > maxProcedures || len(s.files.entries) > rankingLimit/rankingOverhead ||
		len(w.recent)+len(w.older) > 2*waitingLimit/waitingOverhead {
		t.Errorf("%d procedures, %d files, %d calls", len(s.procedures), len(s.files.entries), len(w.recent)+len(w.older))
	}
	if r := s.report(capture.Counters{}); !r.Approximate || r.Files[0].Path != "/busy" || r.Files[0].Calls != 50_000 {
		t.Errorf("the busiest file is %+v", r.Files[0])
	}
}
