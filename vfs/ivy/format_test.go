package ivy

import (
	"encoding/hex"
	"os"
	"strings"
	"testing"

	"github.com/spritely-nfs/spritely/xdr"
)

// formatSamples returns a head, a manifest and each kind of record, and the tree they make.
func formatSamples() (samples [][]byte, tr *tree) {
	h := &head{stamp: stamp{"a", 1}, latest: Hash{2}, snapshot: Hash{3}, covered: 4}
	h.sign(keyOf("a"), []byte("volume"))
	m := &manifest{seen: vector{"a": 1}, latest: map[string]Hash{"a": {2}}, last: position{3, "a"}, previous: Hash{4}, parts: []Hash{{5}}}
	samples, tr = [][]byte{h.raw, must(xdr.Append(nil, m))}, newTree()
	for _, r := range sampleRecords() {
		samples = append(samples, must(xdr.Append(nil, r)))
		tr.apply(r)
	}
	return samples, tr
}

// The file has a line for each sample, then a snapshot's tree, then a volume record.
// Stores hold these bytes, so it must never change.
func TestFormatVersion1(t *testing.T) {
	lines := strings.Fields(string(must(os.ReadFile("testdata/version1.hex"))))
	samples, want := formatSamples()
	for i, sample := range samples {
		if got := hex.EncodeToString(sample); got != lines[i] {
			t.Errorf("sample %d is\n%s, want\n%s", i, got, lines[i])
		}
	}
	got := new(tree)
	wantErr(t, xdr.Unmarshal(must(hex.DecodeString(lines[len(samples)])), got), nil)
	if dump(got) != dump(want) || len(got.conflicts) == 0 {
		t.Errorf("the snapshot reads as\n%s\nwant\n%s", dump(got), dump(want))
	}
	m := newMemory()
	m.heads[volumeName] = must(hex.DecodeString(lines[len(samples)+1]))
	if key := join(t, m, "").HandleKey(); string(key) != strings.Repeat("k", secretSize) {
		t.Errorf("the secret reads as %q", key)
	}
	m.heads[volumeName][3] = 2
	if _, err := tryJoin(m, ""); err == nil || !strings.Contains(err.Error(), "version 2") {
		t.Errorf("a later version gave %v", err)
	}
}
