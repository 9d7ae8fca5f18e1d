package sunrpc

import (
	"context"
	"net/netip"
	"time"

	"github.com/spritely-nfs/spritely/xdr"
)

// A callback on UDP is resent at intervals that double between these.
const (
	firstCallbackRetry = 250 * time.Millisecond
	lastCallbackRetry  = 4 * time.Second
)

// link is a socket on which calls arrive.
type link interface {
	transport() Transport
	ended() <-chan struct{}

	// send takes over the record, and its turn if it has one. It does not wait for the peer.
	send(to Peer, message queued)

	// beginTurn counts a call against Limits.CallsPerPeer, and reports false if
	// the call is to be dropped.
	beginTurn(host netip.Addr) bool
	endTurn(host netip.Addr)

	// finished says that the server is through with a message that arrived with that charge.
	finished(charge int64)
}

// Peer is the way back to a caller, over the socket that its call came on, so that
// callbacks cross NAT and firewalls. Peers are equal if they lead the same way.
type Peer struct {
	server        *Server
	link          link
	remote, local netip.AddrPort
}

var _ Caller = Peer{}

func (p Peer) send(record *buffer, hasTurn bool) {
	p.link.send(p, queued{record: record, hasTurn: hasTurn})
}

// RoundTrip implements [Caller]. It tries until ctx ends, and returns [ErrClosed]
// if the connection does. A handler calls it from within [Request.Wait].
// The credential is AUTH_NONE unless ctx has one from [WithCredential].
func (p Peer) RoundTrip(ctx context.Context, procedure *Procedure, args xdr.Marshaler) (Reply, error) {
	if p.link == nil || isDone(p.link.ended()) {
		return Reply{}, ErrClosed
	}
	call, err := p.server.callbacks.begin(p, procedure, credentialOf(ctx, Auth{}), args, p.link.transport())
	if err != nil {
		return Reply{}, err
	}
	defer p.server.callbacks.end(call)
	for wait := firstCallbackRetry; ; wait = min(2*wait, lastCallbackRetry) {
		p.send(call.record.hold(), false)
		if procedure.OneWay {
			return Reply{}, nil
		}
		var retry <-chan time.Time
		if p.link.transport() == UDP {
			retry = time.After(wait)
		}
		select {
		case message := <-call.reply:
			return parseReply(procedure, message)
		case <-retry:
		case <-p.link.ended():
			if len(call.reply) > 0 { // it came just before the end
				return parseReply(procedure, <-call.reply)
			}
			return Reply{}, ErrClosed
		case <-ctx.Done():
			return Reply{}, ctx.Err()
		}
	}
}
