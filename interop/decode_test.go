//go:build interop

package interop

import (
	"bytes"
	"encoding/json"
	"encoding/xml"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/spritely-nfs/spritely/internal/text"
	"github.com/spritely-nfs/spritely/nfsv3"
)

// dissection is one RPC message: the values of each compared field, in wire order.
type dissection map[string][]string

func (d dissection) add(field string, value any) { d[field] = append(d[field], fmt.Sprint(value)) }
func (d dissection) first(field string) string   { return strings.Join(d[field], ",") }
func (d dissection) key() string                 { return d.first("type") + " " + d.first("xid") }

// TestDecodeAgreesWithTshark also reads the directory in SPRITELY_CAPTURES, if that is set.
func TestDecodeAgreesWithTshark(t *testing.T) {
	for _, dir := range []string{"../capture/testdata", os.Getenv("SPRITELY_CAPTURES")} {
		if dir == "" {
			continue
		}
		files, _ := filepath.Glob(filepath.Join(dir, "*.*cap*"))
		if len(files) == 0 {
			t.Errorf("no captures in %s", dir)
		}
		for _, file := range files {
			t.Run(filepath.Base(file), func(t *testing.T) { compareDissections(t, file) })
		}
	}
}

func compareDissections(t *testing.T, file string) {
	ours := map[string][]dissection{}
	for _, message := range dissectWithSpritely(t, file) {
		ours[message.key()] = append(ours[message.key()], message)
	}
	theirs, values, extra := dissectWithTshark(t, file), 0, 0
	for _, want := range theirs {
		copies := ours[want.key()]
		if len(copies) == 0 {
			t.Errorf("only tshark has %v", want)
			continue
		}
		i := max(slices.IndexFunc(copies, func(d dissection) bool { return d.first("frame") == want.first("frame") }), 0)
		got := copies[i]
		ours[want.key()] = slices.Delete(copies, i, i+1)
		fields := []string{"xid", "program", "version", "procedure"}
		if !slices.Contains([]string{"nqnfs", "snfs", "spritely"}, got.first("protocol")) { // tshark cannot read their bodies
			fields = append(fields, "status", "names", "offset", "count")
		}
		for _, field := range fields {
			values += len(want[field])
			if !slices.Equal(got[field], want[field]) {
				t.Errorf("frame %s, %s: %s is %q, and tshark has %q", got.first("frame"), got.key(), field, got[field], want[field])
			}
		}
	}
	for _, copies := range ours {
		for _, message := range copies {
			extra++
			if !slices.Contains(message["marks"], "no-call") && !slices.Contains(message["marks"], "cut-short") {
				t.Errorf("tshark lacks %v", message)
			}
		}
	}
	if len(theirs) == 0 {
		t.Error("tshark found no RPC")
	}
	t.Logf("%d messages and %d values compared; %d messages are only ours", len(theirs), values, extra)
}

func standardOutput(t *testing.T, program string, args ...string) []byte {
	var stderr bytes.Buffer
	command := exec.CommandContext(t.Context(), program, args...)
	command.Stderr = &stderr
	output, err := command.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s", program, err, &stderr)
	}
	return output
}

func dissectWithSpritely(t *testing.T, file string) (messages []dissection) {
	lines := json.NewDecoder(bytes.NewReader(standardOutput(t, spritely, "decode", "--json", file)))
	lines.UseNumber()
	for lines.More() {
		var object map[string]any
		if err := lines.Decode(&object); err != nil {
			t.Fatal(err)
		}
		if object["type"] == "unanswered" {
			continue
		}
		d := dissection{}
		take := func(field string, paths ...string) {
			for _, path := range paths {
				for _, value := range valuesAt(object, strings.Split(path, ".")) {
					d.add(field, value)
				}
			}
		}
		for _, field := range []string{"frame", "type", "xid", "program", "version", "procedure", "protocol", "marks"} {
			take(field, field)
		}
		take("status", "body.status")
		take("names", "body.name", "body.where.name", "body.from.name", "body.to.name", "body.target", "body.path",
			"body.entries.name", "body.exports.path")
		take("offset", "body.offset")
		take("count", "body.count", "body.dir_count", "body.max_count")
		messages = append(messages, d)
	}
	return messages
}

func valuesAt(value any, path []string) (values []any) {
	switch v := value.(type) {
	case []any:
		for _, element := range v {
			values = append(values, valuesAt(element, path)...)
		}
	case map[string]any:
		if len(path) > 0 {
			return valuesAt(v[path[0]], path[1:])
		}
	case string, json.Number:
		if len(path) == 0 {
			return []any{v}
		}
	}
	return values
}

// tsharkFields gives our name for each of tshark's.
var tsharkFields = map[string]string{
	"rpc.xid": "xid", "rpc.msgtyp": "type", "rpc.program": "program", "rpc.programversion": "version", "rpc.procedure": "procedure",
	"nfs.status2": "status", "nfs.status3": "status", "mount.status": "status",
	"nfs.name": "names", "nfs.readlink.data": "names", "nfs.symlink.to": "names", "mount.path": "names", "mount.export.directory": "names",
	"nfs.readdir.entry.name": "names", "nfs.readdir.entry3.name": "names", "nfs.readdirplus.entry.name": "names",
	"nfs.read.offset": "offset", "nfs.write.offset": "offset", "nfs.offset3": "offset",
	"nfs.read.count": "count", "nfs.readdir.count": "count", "nfs.count3": "count", "nfs.count3_dircount": "count", "nfs.count3_maxcount": "count",
}

// pdmlNode is an element of tshark's XML, which unlike its columns keeps the messages of one frame apart.
type pdmlNode struct {
	Name     string     `xml:"name,attr"`
	Show     string     `xml:"show,attr"`
	Hex      string     `xml:"value,attr"`
	Children []pdmlNode `xml:",any"`
}

func dissectWithTshark(t *testing.T, file string) (messages []dissection) {
	output := standardOutput(t, "tshark", "-n", "-r", file, "-Y", "rpc && !icmp", "-T", "pdml", "-J", "frame rpc nfs mount",
		"--disable-protocol", "dns", "--disable-protocol", "tls", // they claim some RPC
		"-o", "tcp.try_heuristic_first:TRUE", "-o", "udp.try_heuristic_first:TRUE", "-o", "rpc.dissect_unknown_programs:TRUE")
	var root pdmlNode
	if err := xml.Unmarshal(output, &root); err != nil {
		t.Fatal(err)
	}
	var frame string
	var walk func(pdmlNode)
	walk = func(node pdmlNode) {
		switch node.Name {
		case "frame.number":
			frame = node.Show
		case "rpc.xid":
			messages = append(messages, dissection{"frame": {frame}})
		}
		if field, ok := tsharkFields[node.Name]; ok {
			message := messages[len(messages)-1]
			if field == "names" || field == "count" || message[field] == nil { // the rest are repeated by each layer
				message.add(field, node.inOurTerms(field))
			}
		}
		for _, child := range node.Children {
			walk(child)
		}
	}
	walk(root)
	return messages
}

func (n pdmlNode) inOurTerms(field string) any {
	number, _ := strconv.ParseUint(n.Show, 0, 64)
	switch field {
	case "type":
		return []string{"call", "reply"}[number]
	case "status":
		return nfsv3.Status(number).String()
	case "names":
		var name []byte
		_, _ = fmt.Sscanf(n.Hex, "%x", &name) // fails only if it is empty
		return text.Escape(string(name))
	}
	return number
}
