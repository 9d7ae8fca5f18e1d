package wiretest

import (
	"strings"
	"testing"

	"github.com/spritely-nfs/spritely/xdr"
)

// pair is a message whose codec has the fault named by the variable below.
type pair struct{ A, B uint32 }

var (
	fault   string
	garbage []byte
)

func (p *pair) EncodeXDR(e *xdr.Encoder) {
	first, second := p.order()
	e.Uint32(*first)
	e.Uint32(*second)
	if fault == "allocates" {
		garbage = make([]byte, 100)
	}
}

func (p *pair) DecodeXDR(d *xdr.Decoder) {
	first, second := p.order()
	*first = d.Uint32()
	if fault == "accepts half" && len(d.Rest()) == 0 {
		return
	}
	if v := d.Uint32(); v != 0 || fault != "keeps an old field" {
		*second = v
	}
}

func (p *pair) order() (first, second *uint32) {
	if fault == "swaps both ways" {
		return &p.B, &p.A
	}
	return &p.A, &p.B
}

func TestFaultsAreFound(t *testing.T) {
	check := func() error {
		return checkMessage(newGenerator(1, nil), func() xdr.Value { return new(pair) }, struct{ A, B uint32 }{})
	}
	fault = ""
	if err := check(); err != nil {
		t.Fatalf("a sound codec: %v", err)
	}
	for name, want := range map[string]string{
		"swaps both ways":    "but its mirror",
		"keeps an old field": "decodes as",
		"accepts half":       "not reported as truncated at 4",
		"allocates":          "allocates 1 times",
	} {
		fault = name
		if err := check(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("a codec that %s: got %v, want %q", name, err, want)
		}
	}
	if garbage == nil {
		t.Error("the allocating codec never ran")
	}
}
