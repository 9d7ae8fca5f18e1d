package simulation

import (
	"bytes"
	"encoding/binary"
	"net"
	"slices"
	"sync"

	"github.com/spritely-nfs/spritely/nqnfs"
	"github.com/spritely-nfs/spritely/snfs"
)

// Offsets in an RPC call.
const (
	typeAt       = 4
	procedureAt  = 20
	credentialAt = 24
)

// forger turns recalls off: it keeps them from a client on UDP, and answers in its name.
type forger struct {
	net.Conn

	mu     sync.Mutex
	header []byte // of the client's latest call
}

func word(message []byte, at int) uint32 { return binary.BigEndian.Uint32(message[at:]) }

func isCall(message []byte) bool { return len(message) > credentialAt && word(message, typeAt) == 0 }

func argumentsAt(call []byte) int {
	at := credentialAt
	for range 2 { // the credential and the verifier
		at += 8 + int(word(call, at+4)+3)&^3
	}
	return at
}

func (f *forger) Write(p []byte) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if isCall(p) {
		f.header = bytes.Clone(p[:argumentsAt(p)])
	}
	return f.Conn.Write(p)
}

func (f *forger) Read(p []byte) (int, error) {
	for {
		n, err := f.Conn.Read(p)
		if err != nil || !isCall(p[:n]) {
			return n, err
		}
		if _, err := f.Conn.Write(f.answer(p[:n])); err != nil {
			return 0, err
		}
	}
}

func (f *forger) answer(recall []byte) []byte {
	if word(recall, procedureAt) == snfs.Callback.Number {
		// A reply that is accepted, has no verifier, succeeded, and says that the file is closed.
		reply := binary.BigEndian.AppendUint32(bytes.Clone(recall[:typeAt]), 1)
		return append(reply, make([]byte, 5*4)...)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	noLease := make([]byte, 4)
	vacated := slices.Concat(f.header, noLease, recall[argumentsAt(recall):])
	binary.BigEndian.PutUint32(vacated[procedureAt:], nqnfs.Vacated.Number)
	return vacated
}
