package sunrpc

import "time"

const (
	// MaxDatagram is the largest message that UDP can carry.
	MaxDatagram = 65507

	// DefaultMaxRecord is room for 1 MiB of data and its headers.
	DefaultMaxRecord = 1<<20 + 4096
)

// Limits bounds what peers can make a [Server] hold. A zero field takes its default.
type Limits struct {
	// Workers is how many handlers may run at once. Default 128.
	Workers int

	// CallsPerPeer is how many calls of one TCP connection, or of one UDP host, may
	// be under way. The connection is then not read; datagrams are dropped. Default 64.
	CallsPerPeer int

	// Waiting is how many calls may be inside [Request.Wait]. Together they may
	// hold half of BufferedBytes. Default 4096.
	Waiting int

	// Connections is how many TCP connections may be open. A further one displaces
	// the one that has been quiet longest, if for over a second. Default 4096.
	Connections int

	// MaxRecord is the largest call on TCP. A larger one ends its connection.
	// Default DefaultMaxRecord.
	MaxRecord int

	// BufferedBytes is the total of calls being received or served and replies
	// waiting to leave, on TCP. Past it reading pauses, and connections that have
	// held bytes for a second without moving any are closed. Calls already read
	// may still add their replies, and up to 32 connections that have taken all
	// their replies may each send one small call. Default 128 MiB.
	BufferedBytes int

	// IdleTimeout closes a connection on which nothing moves. Default 6 minutes.
	IdleTimeout time.Duration

	// CacheBytes and CacheAge bound the duplicate-request cache, which forgets
	// its oldest replies first. Defaults 32 MiB and 3 minutes.
	CacheBytes int
	CacheAge   time.Duration
}

func (l Limits) withDefaults() Limits {
	setDefault(&l.Workers, 128)
	setDefault(&l.CallsPerPeer, 64)
	setDefault(&l.Waiting, 4096)
	setDefault(&l.Connections, 4096)
	setDefault(&l.MaxRecord, DefaultMaxRecord)
	setDefault(&l.BufferedBytes, 128<<20)
	setDefault(&l.IdleTimeout, 6*time.Minute)
	setDefault(&l.CacheBytes, 32<<20)
	setDefault(&l.CacheAge, 3*time.Minute)
	return l
}

func setDefault[T int | time.Duration](field *T, value T) {
	if *field <= 0 {
		*field = value
	}
}
