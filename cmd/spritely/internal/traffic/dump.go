package traffic

import (
	"bytes"

	"github.com/davecgh/go-spew/spew"

	"github.com/spritely-nfs/spritely/capture"
	"github.com/spritely-nfs/spritely/sunrpc"
)

var dumper = spew.ConfigState{Indent: "  ", DisablePointerAddresses: true, DisableCapacities: true}

// appendDump appends a message's line, and then every field of it.
func (l *line) appendDump(b []byte, m *capture.Message) []byte {
	out := bytes.NewBuffer(l.appendMessage(b, m))
	switch {
	case m.Sys != nil:
		dumper.Fdump(out, m.Sys)
	case m.Credential.Flavor != sunrpc.FlavorNone:
		dumper.Fdump(out, m.Credential)
	}
	if m.Body != nil {
		dumper.Fdump(out, m.Body)
	}
	return append(out.Bytes(), '\n')
}
