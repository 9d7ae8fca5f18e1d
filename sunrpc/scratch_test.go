package sunrpc

import (
	"bytes"
	"testing"

	"github.com/spritely-nfs/spritely/xdr"
)

type opaques [][]byte

func (o opaques) EncodeXDR(e *xdr.Encoder) {
	for _, field := range o {
		e.Opaque(field, 1<<20)
	}
}

func TestRepliesAroundScratch(t *testing.T) {
	for name, c := range map[string]struct {
		before, scratch, used, after int
		inPlace                      bool
	}{
		"full":         {100, 1 << 20, 1 << 20, 0, true},
		"nearly full":  {100, 8192, 8189, 8, true},
		"short":        {100, 1 << 20, 5, 8, false},
		"empty":        {100, 1 << 20, 0, 8, false},
		"no scratch":   {100, 0, 0, 8, false},
		"tight prefix": {scratchHeadroom - 36, 8192, 8192, 0, true},
		"long prefix":  {scratchHeadroom - 35, 8192, 8192, 0, false},
		"long suffix":  {100, 8192, 8192, 2000, false},
	} {
		r := &Request{handler: new(handler), header: ReplyHeader{XID: 7}}
		data := r.Scratch(c.scratch)[:c.used]
		for i := range data {
			data[i] = byte(i % 251)
		}
		result := opaques{bytes.Repeat([]byte("b"), c.before), data, bytes.Repeat([]byte("a"), c.after)}
		plain := xdr.NewEncoder(nil)
		r.header.EncodeXDR(plain)
		result.EncodeXDR(plain)
		reply, err := r.encodeAroundScratch(result)
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		if inPlace := reply == r.scratch; inPlace != c.inPlace {
			t.Errorf("%s: sent without a copy: %v", name, inPlace)
		}
		r.releaseScratch()
		if !bytes.Equal(reply.data, AppendRecord(nil, plain.Bytes())) || reply.holders.Load() != 1 {
			t.Errorf("%s: a wrong reply, or %d holders", name, reply.holders.Load())
		}
		if cap(reply.storage) > 2*len(reply.data)+2*bufferSlack {
			t.Errorf("%s: a reply of %d bytes keeps %d", name, len(reply.data), cap(reply.storage))
		}
	}
}
