package sunrpc

import (
	"context"
	"fmt"
	"iter"
	"maps"
	"slices"

	"github.com/spritely-nfs/spritely/xdr"
)

// Program is one version of an RPC program, and the table of its procedures.
// Dispatch, the duplicate-request cache and retransmission all read that table.
type Program struct {
	Name    string
	Number  uint32
	Version uint32

	procedures map[uint32]*Procedure
}

// Procedure returns the procedure with that number, or nil.
func (p *Program) Procedure(number uint32) *Procedure { return p.procedures[number] }

// Procedures yields the table in order of number.
func (p *Program) Procedures() iter.Seq[*Procedure] {
	return func(yield func(*Procedure) bool) {
		for _, number := range slices.Sorted(maps.Keys(p.procedures)) {
			if !yield(p.procedures[number]) {
				return
			}
		}
	}
}

// TimerClass groups procedures that take about as long as each other, so that
// they share one round-trip estimate on UDP.
type TimerClass uint8

// The timer classes.
const (
	TimerFixed TimerClass = iota // not estimated: the base timeout applies
	TimerStatus
	TimerLookup
	TimerRead
	TimerWrite
	timerClasses
)

// Procedure is one row of a program's table.
type Procedure struct {
	Number uint32
	Name   string
	Timer  TimerClass

	// Mutates says that running the procedure twice differs from running it
	// once, so a server keeps its replies in the duplicate-request cache.
	Mutates bool

	// OneWay says that the procedure is never answered and never resent.
	OneWay bool

	// These are set by Define.
	Program   *Program
	NewArgs   func() xdr.Value
	NewResult func() xdr.Value
}

// String returns a name such as "nfs.2 GETATTR".
func (p *Procedure) String() string {
	return fmt.Sprintf("%s.%d %s", p.Program.Name, p.Program.Version, p.Name)
}

// Proc is a [Procedure] with arguments of type A and a result of type R.
type Proc[A, R any] struct{ *Procedure }

// Define adds a procedure to a program's table and returns its typed form.
// It is meant for package-level variables, and panics if the number is taken.
func Define[A, R any, PA xdr.Pointer[A], PR xdr.Pointer[R]](program *Program, row Procedure) Proc[A, R] {
	if program.procedures[row.Number] != nil {
		panic(fmt.Sprintf("sunrpc: procedure %d of %s is defined twice", row.Number, program.Name))
	}
	if program.procedures == nil {
		program.procedures = make(map[uint32]*Procedure)
	}
	row.Program = program
	row.NewArgs = func() xdr.Value { return PA(new(A)) }
	row.NewResult = func() xdr.Value { return PR(new(R)) }
	program.procedures[row.Number] = &row
	return Proc[A, R]{&row}
}

// Caller sends calls. A [Client] is one, and so is the [Peer] that a server's
// handler uses to call back.
type Caller interface {
	// RoundTrip sends a call and waits for a successful reply. For a one-way
	// procedure it returns an empty Reply once the call is on its way.
	RoundTrip(ctx context.Context, procedure *Procedure, args xdr.Marshaler) (Reply, error)
}

// Call makes the call and returns its result. Nil args stand for the zero value.
func (p Proc[A, R]) Call(ctx context.Context, via Caller, args *A) (*R, error) {
	result, _, err := p.call(ctx, via, args)
	return result, err
}

// Borrow is like Call, but lends the result to use and then recycles the buffer
// that its opaque data points into. It keeps bulk transfers from making garbage.
func (p Proc[A, R]) Borrow(ctx context.Context, via Caller, args *A, use func(*R) error) error {
	result, reply, err := p.call(ctx, via, args)
	if err != nil {
		return err
	}
	defer reply.Release()
	return use(result)
}

func (p Proc[A, R]) call(ctx context.Context, via Caller, args *A) (*R, Reply, error) {
	if args == nil {
		args = new(A)
	}
	reply, err := via.RoundTrip(ctx, p.Procedure, any(args).(xdr.Marshaler))
	if err != nil {
		return nil, Reply{}, err
	}
	result := new(R)
	if p.OneWay {
		return result, reply, nil
	}
	if err := xdr.Unmarshal(reply.Body, any(result).(xdr.Unmarshaler)); err != nil {
		return nil, Reply{}, fmt.Errorf("bad reply to %v: %w", p.Procedure, err)
	}
	return result, reply, nil
}
