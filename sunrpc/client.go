package sunrpc

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"sync"
	"time"

	"github.com/spritely-nfs/spritely/xdr"
)

// streamRetryInterval is when a call on a healthy TCP connection is sent again.
// TCP loses nothing, but a server may drop a call on purpose.
const streamRetryInterval = time.Minute

// ClientOptions configures a [Client]. The zero value is a soft client with AUTH_NONE.
type ClientOptions struct {
	// Credential goes with every call whose context has none from [WithCredential].
	Credential Auth

	// Hard makes a call keep trying until its context ends. Otherwise it fails with
	// [ErrTimeout] after Timeout, by default a minute, or at once if the server has
	// never answered and its host says that nobody listens.
	Hard    bool
	Timeout time.Duration

	// RetryInterval is when a call on UDP is resent, until round trips have been
	// measured. Default 1 s. Each timeout doubles the interval, up to
	// MaxRetryInterval, which also caps the pause between reconnections. Default 15 s.
	RetryInterval, MaxRetryInterval time.Duration

	// MaxCalls is how many calls may be outstanding; others wait their turn.
	// Default 128. On UDP a congestion window of 1 to 32 calls applies as well.
	MaxCalls int

	// MaxRecord is the largest message accepted on TCP. Default DefaultMaxRecord.
	MaxRecord int

	// ReservedPort asks for a source port below 1024, which some servers demand.
	// An ordinary port is used if the process may not have one.
	ReservedPort bool

	// Dial, if set, opens the socket in place of package net. It is given "tcp" or "udp".
	Dial func(ctx context.Context, network, address string) (net.Conn, error)

	// Mux, if set, serves the calls that the server makes over this client's socket.
	Mux *Mux

	// Logger hears of failing handlers of Mux. Nil means slog.Default().
	Logger *slog.Logger
}

// Client calls one server. It is safe for concurrent use, and calls overlap.
// It reconnects as needed, and resends with the same xid.
type Client struct {
	transport Transport
	address   string
	options   ClientOptions
	pending   *pendingCalls
	pacer     *pacer
	inbound   *Server // serves options.Mux

	ctx        context.Context // ends at Close
	cancel     context.CancelFunc
	goroutines sync.WaitGroup

	mu      sync.Mutex
	conn    *clientConn
	dialing chan struct{} // non-nil while a dial is under way, and closed when it ends
	pause   time.Duration // before the next dial
	trouble error         // the latest failure of the network, until a message arrives
	heard   bool          // a message has arrived
}

var _ Caller = (*Client)(nil)

// Dial returns a client of the server at address, which is "host:port".
// It fails if the first connection does; ctx bounds only that.
func Dial(ctx context.Context, transport Transport, address string, options ClientOptions) (*Client, error) {
	setDefault(&options.Timeout, time.Minute)
	setDefault(&options.RetryInterval, time.Second)
	setDefault(&options.MaxRetryInterval, max(15*time.Second, options.RetryInterval))
	setDefault(&options.MaxCalls, 128)
	setDefault(&options.MaxRecord, DefaultMaxRecord)
	c := &Client{
		transport: transport, address: address, options: options,
		pending: newPendingCalls(), pacer: newPacer(transport, &options),
		inbound: &Server{Mux: options.Mux, Logger: options.Logger},
	}
	conn, err := c.dial(ctx)
	if err != nil {
		return nil, err
	}
	c.inbound.init()
	c.ctx, c.cancel = context.WithCancel(context.Background())
	c.mu.Lock()
	defer c.mu.Unlock()
	c.attach(conn)
	return c, nil
}

// Close ends the client. Calls under way fail with [ErrClosed].
func (c *Client) Close() error {
	c.mu.Lock()
	c.cancel()
	conn := c.conn
	c.mu.Unlock()
	if conn != nil {
		conn.flushBriefly()
		conn.socket.Close()
	}
	err := c.inbound.Close()
	c.goroutines.Wait()
	return err
}

// RoundTrip implements [Caller].
func (c *Client) RoundTrip(ctx context.Context, procedure *Procedure, args xdr.Marshaler) (Reply, error) {
	if !c.options.Hard {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeoutCause(ctx, c.options.Timeout, ErrTimeout)
		defer cancel()
	}
	message, resent, err := c.exchange(ctx, procedure, args)
	switch {
	case err != nil && errors.Is(err, ctx.Err()):
		return Reply{}, c.explain(ctx, procedure)
	case err != nil || procedure.OneWay:
		return Reply{}, err
	}
	reply, err := parseReply(procedure, message)
	reply.Resent = resent
	return reply, err
}

// explain says why a call whose context has ended got no reply.
func (c *Client) explain(ctx context.Context, procedure *Procedure) error {
	err := ctx.Err()
	if errors.Is(context.Cause(ctx), ErrTimeout) {
		err = ErrTimeout
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.trouble != nil {
		return fmt.Errorf("%v: %w: %w", procedure, err, c.trouble)
	}
	return fmt.Errorf("%v to %s: %w", procedure, c.address, err)
}

func (c *Client) exchange(ctx context.Context, procedure *Procedure, args xdr.Marshaler) (_ *buffer, resent bool, _ error) {
	urgent := ctx.Value(urgentKey{}) != nil
	if !procedure.OneWay && !urgent {
		if err := c.pacer.enter(ctx); err != nil {
			return nil, resent, err
		}
		defer c.pacer.leave()
	}
	call, err := c.pending.begin(Peer{}, procedure, credentialOf(ctx, c.options.Credential), args, c.transport)
	if err != nil {
		return nil, resent, err
	}
	defer c.pending.end(call)

	class, interval := procedure.timerClass(), streamRetryInterval
	if c.transport == UDP {
		interval = c.pacer.interval(class)
	}
	for ; ; resent = true {
		conn, err := c.connection(ctx)
		if err != nil {
			return nil, resent, err
		}
		if procedure.OneWay {
			if err := conn.outbox.awaitRoom(ctx); err != nil {
				return nil, resent, err
			}
		}
		sent := time.Now()
		conn.send(Peer{}, queued{record: call.record.hold()})
		if procedure.OneWay {
			return nil, resent, nil
		}
		select {
		case message := <-call.reply:
			c.pacer.answered(class, time.Since(sent), resent)
			return message, resent, nil
		case <-time.After(interval):
			if c.transport == UDP {
				interval = c.pacer.timedOut(class, interval)
			}
			if c.transport == UDP && urgent {
				// No window spaces these out, so those that a full queue lost together
				// would be resent together, and lost again.
				interval -= rand.N(interval/3 + 1)
			}
		case <-conn.closed:
			if len(call.reply) > 0 { // it came just before the end
				return <-call.reply, resent, nil
			}
			if conn.hopeless != nil {
				return nil, resent, fmt.Errorf("%v: %w", procedure, conn.hopeless)
			}
		case <-ctx.Done():
			return nil, resent, ctx.Err()
		}
	}
}
