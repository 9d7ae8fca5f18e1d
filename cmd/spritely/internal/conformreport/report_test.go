package conformreport

import (
	"bytes"
	"encoding/json"
	"encoding/xml"
	"errors"
	"strings"
	"testing"

	"github.com/spritely-nfs/spritely/conformance"
)

const hostile, escaped = "\x1b[2J\xff\u202e<\n", `\x1b[2J\xff\u202e<\n`

func failure(received []byte, offset int) conformance.Result {
	return conformance.Result{
		Check: conformance.Check{ID: "rpc.null"}, Transport: "udp", Outcome: conformance.Fail, Reason: hostile,
		Mismatch: &conformance.Mismatch{Field: "status", Offset: offset, Expected: "0", Got: hostile, Sent: []byte("call"), Received: received},
	}
}

func TestFailureMarksTheField(t *testing.T) {
	for offset, want := range map[int]string{
		4:    "    0000  61616161 61616161 61616161 61616161  |aaaaaaaaaaaaaaaa|\n                   ^^^^^^^^\n",
		4101: "    1000  61616161 61616161 61616161 61616161  |aaaaaaaaaaaaaaaa|\n                     ^^^^^^\n",
		8192: "||\n          ^^^^^^^^\n",
	} {
		got := Failure(failure(bytes.Repeat([]byte("a"), 8192), offset))
		if !strings.Contains(got, want) || !strings.Contains(got, "|call|") || !strings.Contains(got, escaped) || strings.Count(got, "\n") > 40 {
			t.Errorf("offset %d:\n%s", offset, got)
		}
	}
}

func TestSkipsAreGrouped(t *testing.T) {
	skip := conformance.Result{Check: conformance.Check{ID: "nfs2.read"}, Outcome: conformance.Skip, Reason: hostile}
	if got := Summary([]conformance.Result{skip, skip}); strings.Count(got, "SKIP") != 1 || !strings.Contains(got, "SKIP 2: "+escaped) {
		t.Error(got)
	}
}

func TestFormatsReadBack(t *testing.T) {
	r := failure([]byte{1}, 0)
	var lines, document bytes.Buffer
	var line struct{ ID, Result, Reason string }
	var read struct {
		Suite junitSuite `xml:"testsuite"`
	}
	if err := errors.Join(
		JSON(&lines, r), json.Unmarshal(lines.Bytes(), &line),
		JUnit(&document, []conformance.Result{r}, errors.New("interrupted")), xml.Unmarshal(document.Bytes(), &read),
	); err != nil {
		t.Fatal(err)
	}
	if line.ID != "rpc.null" || line.Result != "fail" || line.Reason != escaped {
		t.Error(lines.String())
	}
	if s := read.Suite; s.Tests != 2 || s.Failures != 1 || s.Errors != 1 || s.Cases[0].Failure.Message != escaped {
		t.Error(document.String())
	}
}
