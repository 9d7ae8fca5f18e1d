package traffic

import (
	"net/netip"

	"github.com/spritely-nfs/spritely/capture"
)

const (
	waitingLimit    = 2 << 20 // bytes in one generation of waiting calls
	waitingOverhead = 400     // of one call, besides its text and paths
)

// waitingCalls holds calls until their outcome decides whether they are shown.
// When the recent generation is full, the older one is forgotten, and its
// replies are shown alone.
type waitingCalls struct {
	recent, older map[exchange][]waitingCall
	size          int // of recent
}

type exchange struct {
	caller, callee netip.Addr
	xid            uint32
}

type waitingCall struct {
	message capture.Message // without what the decoder reuses
	text    []byte
}

func (c *waitingCall) size() int {
	return waitingOverhead + cap(c.text) + len(c.message.Path) + len(c.message.NewPath)
}

// exchangeOf leaves ports out, since a call may be sent again on a new connection.
func exchangeOf(m *capture.Message) exchange {
	if m.Kind == capture.Reply {
		return exchange{m.Dst.Addr(), m.Src.Addr(), m.XID}
	}
	return exchange{m.Src.Addr(), m.Dst.Addr(), m.XID}
}

func (w *waitingCalls) add(m *capture.Message, text []byte) {
	if m.Procedure != nil && m.Procedure.OneWay {
		return
	}
	if w.recent == nil || w.size > waitingLimit {
		w.older, w.recent, w.size = w.recent, make(map[exchange][]waitingCall), 0
	}
	call := waitingCall{*m, text}
	call.message.Body, call.message.Sys, call.message.Handle, call.message.Credential.Body = nil, nil, nil, nil
	key := exchangeOf(m)
	w.recent[key] = append(w.recent[key], call)
	w.size += call.size()
}

// take removes and returns the copies of the call that m belongs to.
func (w *waitingCalls) take(m *capture.Message) []waitingCall {
	key := exchangeOf(m)
	older, recent := w.older[key], w.recent[key]
	delete(w.older, key)
	delete(w.recent, key)
	for i := range recent {
		w.size -= recent[i].size()
	}
	return append(older, recent...)
}
