package sunrpc

import (
	"errors"
	"fmt"
)

var (
	// ErrClosed is returned by a [Client] that was closed, by a [Peer] whose
	// connection has ended, and by the Serve methods after Shutdown or Close.
	ErrClosed = errors.New("sunrpc: closed")

	// ErrTimeout is returned when a soft client gives up. The call may have run.
	ErrTimeout = errors.New("no reply from the server")

	// ErrNoReply is returned by a handler to leave a call unanswered.
	ErrNoReply = errors.New("sunrpc: call dropped")

	// ErrTooLarge is returned for a message that is over its limit.
	ErrTooLarge = errors.New("sunrpc: message too large")

	// ErrOverloaded is returned by [Request.Wait] when too many calls are waiting.
	ErrOverloaded = errors.New("sunrpc: too many calls are waiting")
)

// AcceptStatus is the outcome of a call whose credential was accepted.
type AcceptStatus uint32

// The accept statuses.
const (
	Success AcceptStatus = iota
	ProgramUnavailable
	ProgramMismatch
	ProcedureUnavailable
	GarbageArgs
	SystemError
)

func (s AcceptStatus) String() string {
	return nameOf(uint32(s), "accept status",
		"SUCCESS", "PROG_UNAVAIL", "PROG_MISMATCH", "PROC_UNAVAIL", "GARBAGE_ARGS", "SYSTEM_ERR")
}

// RejectStatus says why a call was denied.
type RejectStatus uint32

// The reject statuses.
const (
	RPCMismatch RejectStatus = iota
	AuthError
)

func (s RejectStatus) String() string {
	return nameOf(uint32(s), "reject status", "RPC_MISMATCH", "AUTH_ERROR")
}

// AuthStatus says what was wrong with a call's authentication.
type AuthStatus uint32

// The authentication statuses.
const (
	AuthOK AuthStatus = iota
	AuthBadCredential
	AuthRejectedCredential
	AuthBadVerifier
	AuthRejectedVerifier
	AuthTooWeak
	AuthInvalidResponse
	AuthFailed
	AuthKerberosGeneric
	AuthTimeExpired
	AuthTicketFile
	AuthDecode
	AuthNetAddress
	AuthGSSCredential
	AuthGSSContext
)

func (s AuthStatus) String() string {
	return nameOf(uint32(s), "auth status",
		"AUTH_OK", "AUTH_BADCRED", "AUTH_REJECTEDCRED", "AUTH_BADVERF", "AUTH_REJECTEDVERF",
		"AUTH_TOOWEAK", "AUTH_INVALIDRESP", "AUTH_FAILED", "AUTH_KERB_GENERIC", "AUTH_TIMEEXPIRE",
		"AUTH_TKT_FILE", "AUTH_DECODE", "AUTH_NET_ADDR", "RPCSEC_GSS_CREDPROBLEM", "RPCSEC_GSS_CTXPROBLEM")
}

func nameOf(value uint32, kind string, names ...string) string {
	if value < uint32(len(names)) {
		return names[value]
	}
	return fmt.Sprintf("%s %d", kind, value)
}

// AcceptError is a reply that accepts a call but has no result.
type AcceptError struct {
	Status    AcceptStatus
	Low, High uint32 // the versions served, with ProgramMismatch
}

func (e *AcceptError) Error() string {
	switch e.Status {
	case ProgramUnavailable:
		return "the program is not served (PROG_UNAVAIL)"
	case ProgramMismatch:
		return fmt.Sprintf("only versions %d to %d are served (PROG_MISMATCH)", e.Low, e.High)
	case ProcedureUnavailable:
		return "the procedure is not served (PROC_UNAVAIL)"
	case GarbageArgs:
		return "the server could not decode the arguments (GARBAGE_ARGS)"
	}
	return fmt.Sprintf("the server failed (%v)", e.Status)
}

// RejectError is a reply that denies a call.
type RejectError struct {
	Status    RejectStatus
	Low, High uint32     // the RPC versions served, with RPCMismatch
	Auth      AuthStatus // with AuthError
}

func (e *RejectError) Error() string {
	if e.Status == RPCMismatch {
		return fmt.Sprintf("only RPC versions %d to %d are served (RPC_MISMATCH)", e.Low, e.High)
	}
	return fmt.Sprintf("the server refused the credential (%v)", e.Auth)
}
