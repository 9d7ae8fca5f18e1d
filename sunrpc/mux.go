package sunrpc

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/spritely-nfs/spritely/xdr"
)

// Mux routes calls to handlers. The zero value is empty and ready to use.
// Add all handlers before serving from it.
type Mux struct {
	handlers map[procedureKey]*handler
	programs []*Program // sorted by number and version
}

type procedureKey struct{ program, version, procedure uint32 }

type handler struct {
	procedure *Procedure
	serve     func(req *Request, args, result xdr.Value) error
}

// Handle makes mux serve the procedure with serve, which fills in result.
// The request, and opaque data in args, are valid only until serve returns.
//
// If serve returns [ErrNoReply] the call goes unanswered. An [*AcceptError] or a
// [*RejectError] is sent as it is, and any other error or a panic as SystemError.
//
// Handle panics if mux already serves the procedure.
func (p Proc[A, R]) Handle(mux *Mux, serve func(req *Request, args *A, result *R) error) {
	mux.add(&handler{
		procedure: p.Procedure,
		serve: func(req *Request, args, result xdr.Value) error {
			return serve(req, any(args).(*A), any(result).(*R))
		},
	})
}

func (m *Mux) add(h *handler) {
	program := h.procedure.Program
	key := procedureKey{program.Number, program.Version, h.procedure.Number}
	if m.handlers[key] != nil {
		panic(fmt.Sprintf("sunrpc: %v is handled twice", h.procedure))
	}
	if m.handlers == nil {
		m.handlers = make(map[procedureKey]*handler)
	}
	m.handlers[key] = h
	at, found := slices.BinarySearchFunc(m.programs, program, func(a, b *Program) int {
		return cmp.Or(cmp.Compare(a.Number, b.Number), cmp.Compare(a.Version, b.Version))
	})
	if !found {
		m.programs = slices.Insert(m.programs, at, program)
	}
}

// Programs returns the programs that have a handler, by number and version.
func (m *Mux) Programs() []*Program { return slices.Clone(m.programs) }

// find returns the handler for a call, or the error that says how near it came.
func (m *Mux) find(call *CallHeader) (*handler, error) {
	refusal := AcceptError{Status: ProgramUnavailable}
	if m == nil {
		return nil, new(refusal)
	}
	if h := m.handlers[procedureKey{call.Program, call.Version, call.Procedure}]; h != nil {
		return h, nil
	}
	for _, program := range m.programs {
		switch {
		case program.Number != call.Program:
		case program.Version == call.Version:
			return nil, &AcceptError{Status: ProcedureUnavailable}
		case refusal.Status == ProgramUnavailable:
			refusal = AcceptError{Status: ProgramMismatch, Low: program.Version, High: program.Version}
		default:
			refusal.High = program.Version
		}
	}
	return nil, new(refusal)
}
