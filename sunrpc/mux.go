package sunrpc

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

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
	borrows   bool

	values   sync.Pool // of *values, zeroed
	clear    func(*values)
	lastSize atomic.Int64 // of the largest reply so far
}

type values struct{ args, result xdr.Value }

// Handle makes mux serve the procedure with serve, which fills in result.
// The request, args and result are recycled afterwards, and so is opaque data in args.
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
		values: sync.Pool{New: func() any { return &values{p.NewArgs(), p.NewResult()} }},
		clear:  func(v *values) { *any(v.args).(*A), *any(v.result).(*R) = *new(A), *new(R) },
	})
}

// BorrowStrings makes the strings in the arguments of those procedures point into the
// call, which saves copying them. Their handlers, which have been added, and any
// observer must then not keep such a string.
func (m *Mux) BorrowStrings(procedures ...*Procedure) {
	for _, p := range procedures {
		m.handlers[procedureKey{p.Program.Number, p.Program.Version, p.Number}].borrows = true
	}
}

// mutates reports whether a message, of at least minCallSize, calls a procedure that changes state.
func (m *Mux) mutates(message []byte) bool {
	word := func(i int) uint32 { return binary.BigEndian.Uint32(message[4*i:]) }
	if m == nil {
		return false
	}
	h := m.handlers[procedureKey{word(3), word(4), word(5)}]
	return h != nil && h.procedure.Mutates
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
