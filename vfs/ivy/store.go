package ivy

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
)

// MaxBlock is the largest block or head that a [Store] is given.
const MaxBlock = 512 << 10

// Hash is the SHA-256 of a block, and its address.
type Hash [sha256.Size]byte

func (h Hash) String() string { return hex.EncodeToString(h[:]) }

// The errors that a [Store] must tell apart. Any other is taken as passing, and the
// call is tried again.
var (
	ErrNoBlock   = errors.New("ivy: the store has no such block")
	ErrHeadMoved = errors.New("ivy: the head has changed")
	ErrClaimed   = errors.New("ivy: the participant name is in use by another process")
)

// Store is what the participants share. It is safe for concurrent use, and a change
// is durable, and visible to all, when its method returns.
//
// The name of a head has 1 to 64 letters, digits, hyphens and underscores.
type Store interface {
	// Put stores a block. The same hash always comes with the same bytes.
	Put(ctx context.Context, hash Hash, block []byte) error

	// Get returns a block, or ErrNoBlock.
	Get(ctx context.Context, hash Hash) ([]byte, error)

	// Heads returns all heads, none older than the call.
	Heads(ctx context.Context) (map[string][]byte, error)

	// SwapHead replaces a head if it is old, or with a nil old if it is absent.
	// Otherwise it returns ErrHeadMoved.
	SwapHead(ctx context.Context, name string, old, head []byte) error

	// Claim reserves a name until release is called or the process dies. It returns
	// ErrClaimed if another process has it.
	Claim(ctx context.Context, name string) (release func(), err error)

	Close() error
}
