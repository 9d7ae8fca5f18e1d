package ivy

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"

	"github.com/spritely-nfs/spritely/xdr"
)

// volumeName is the head that belongs to no participant. It is written once, and
// holds the format version and a secret that names the file system.
const volumeName = "_volume"

const secretSize = 32

// head is the one mutable thing that a participant publishes.
type head struct {
	stamp         // of its latest record
	latest   Hash // that record
	snapshot Hash // zero if it knows of none
	covered  uint64
	key      ed25519.PublicKey

	raw []byte // as it is in the store
}

// CheckName reports what is wrong with the name of a participant.
func CheckName(name string) error {
	const allowed = "abcdefghijklmnopqrstuvwxyz0123456789-_"
	if name == "" || len(name) > maxNameLength || name[0] == '_' || strings.Trim(name, allowed) != "" {
		return fmt.Errorf("%q cannot name a participant: use up to %d lower-case letters, digits, hyphens and underscores, and no underscore first",
			name, maxNameLength)
	}
	return nil
}

// sign fills in raw. The signature covers the volume, so a head is good nowhere else.
func (h *head) sign(key ed25519.PrivateKey, volume []byte) {
	var e xdr.Encoder
	h.key = key.Public().(ed25519.PublicKey)
	encodeVersion(&e)
	h.encode(&e)
	e.FixedOpaque(h.latest[:])
	e.FixedOpaque(h.snapshot[:])
	e.Uint64(h.covered)
	e.FixedOpaque(h.key)
	e.FixedOpaque(ed25519.Sign(key, append(bytes.Clone(volume), e.Bytes()...)))
	h.raw = e.Bytes()
}

func parseHead(name string, raw, volume []byte) (*head, error) {
	d := xdr.NewDecoder(raw)
	decodeVersion(d)
	h := &head{stamp: decodeStamp(d), key: make([]byte, ed25519.PublicKeySize), raw: raw}
	d.FixedOpaque(h.latest[:])
	d.FixedOpaque(h.snapshot[:])
	h.covered = d.Uint64()
	d.FixedOpaque(h.key)
	switch {
	case d.Err() != nil:
		return nil, corrupt("the head of %q: %v", name, d.Err())
	case CheckName(name) != nil || h.number == 0:
		return nil, corrupt("the head of %q is not a participant's", name)
	case h.author != name || !ed25519.Verify(h.key, append(bytes.Clone(volume), raw[:d.Offset()]...), d.Rest()):
		return nil, corrupt("the head of %q has a bad signature", name)
	}
	return h, nil
}

// ErrNoVolume is returned to an observer of a store that no participant has used.
var ErrNoVolume = errors.New("ivy: the store holds no file system")

// openVolume returns the file system's secret, and creates it if asked to.
func (f *FS) openVolume(ctx context.Context, create bool) ([]byte, error) {
	for range headAttempts {
		heads, err := f.readHeads(ctx)
		if err != nil {
			return nil, err
		}
		if raw, ok := heads[volumeName]; ok {
			d, secret := xdr.NewDecoder(raw), make([]byte, secretSize)
			decodeVersion(d)
			if d.FixedOpaque(secret); d.Err() != nil {
				return nil, corrupt("its volume record: %v", d.Err())
			}
			return secret, nil
		}
		if len(heads) > 0 { // perhaps it was made while the heads were being read
			continue
		}
		if !create {
			return nil, ErrNoVolume
		}
		var e xdr.Encoder
		secret := make([]byte, secretSize)
		rand.Read(secret)
		encodeVersion(&e)
		e.FixedOpaque(secret)
		err = persist(ctx, f.patience, func(ctx context.Context) error { return f.store.SwapHead(ctx, volumeName, nil, e.Bytes()) })
		if err != nil && !errors.Is(err, ErrHeadMoved) {
			return nil, err
		}
	}
	return nil, corrupt("its volume record is missing")
}

func (f *FS) readHeads(ctx context.Context) (heads map[string][]byte, err error) {
	err = persist(ctx, f.patience, func(ctx context.Context) (err error) {
		heads, err = f.store.Heads(ctx)
		return err
	})
	if len(heads) > maxLogs+1 {
		return nil, corrupt("it has over %d participants", maxLogs)
	}
	return heads, err
}
