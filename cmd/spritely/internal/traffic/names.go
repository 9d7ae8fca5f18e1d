package traffic

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/spritely-nfs/spritely/capture"
	"github.com/spritely-nfs/spritely/internal/extension"
	"github.com/spritely-nfs/spritely/internal/text"
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/nfsv3"
	"github.com/spritely-nfs/spritely/nqnfs"
	"github.com/spritely-nfs/spritely/snfs"
	"github.com/spritely-nfs/spritely/sunrpc"
)

// programName tells the calls of SNFS from the others of NFS version 2.
func programName(m *capture.Message) string {
	if m.Procedure != nil {
		return m.Procedure.Program.Name
	}
	return m.ProgramName
}

// appendProgram appends a name such as "nfs3", as --proto and --program spell it.
func appendProgram(b []byte, m *capture.Message) []byte {
	switch name := programName(m); {
	case m.Marks&capture.NoCall != 0:
		return append(b, '?')
	case name == "":
		b = append(strconv.AppendUint(b, uint64(m.Program), 10), '.')
	case name == snfs.Program.Name, name == nqnfs.Program.Name && m.Version == nqnfs.Program.Version,
		name == extension.Program.Name && m.Version == extension.Program.Version:
		return append(b, name...)
	default:
		b = append(b, name...)
	}
	return strconv.AppendUint(b, uint64(m.Version), 10)
}

func procedureName(m *capture.Message) string {
	switch {
	case m.Procedure != nil:
		return m.Procedure.Name
	case m.Marks&capture.NoCall != 0:
		return "?"
	}
	return "proc" + strconv.FormatUint(uint64(m.Number), 10)
}

// statusName returns a reply's outcome in one word, or "?" if its body is unread.
func statusName(m *capture.Message) string {
	if m.Err == nil {
		if m.Body == nil {
			return "?"
		}
		return "OK"
	}
	if status, ok := errors.AsType[nfsv3.Status](m.Err); ok {
		return status.String()
	}
	if status, ok := errors.AsType[nfsv2.Status](m.Err); ok {
		return status.String()
	}
	if refusal, ok := errors.AsType[*sunrpc.AcceptError](m.Err); ok {
		return oneWord(refusal.Status)
	}
	if refusal, ok := errors.AsType[*sunrpc.RejectError](m.Err); ok {
		return oneWord(refusal.Status)
	}
	return "ERROR"
}

func oneWord(name fmt.Stringer) string { return strings.ReplaceAll(name.String(), " ", "_") }

// isPlain reports whether s needs neither escapes nor quotes.
func isPlain(s string) bool {
	for i := range len(s) {
		if c := s[i]; c <= ' ' || c > '~' || c == '\\' || c == '"' {
			return false
		}
	}
	return true
}

// appendName appends a name from the wire, escaped, and quoted unless it is one word.
func appendName(b []byte, name string) []byte {
	if name != "" && isPlain(name) {
		return append(b, name...)
	}
	name = text.Escape(name)
	if name != "" && !strings.ContainsAny(name, ` "`) {
		return append(b, name...)
	}
	return append(append(append(b, '"'), strings.ReplaceAll(name, `"`, `\"`)...), '"')
}
