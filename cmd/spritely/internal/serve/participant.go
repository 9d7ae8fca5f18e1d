package serve

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/spritely-nfs/spritely/vfs/ivy"
)

// A key file holds this word, the format's version, and an Ed25519 seed in hex.
const keyMagic, keyVersion = "spritely-ivy-key", "1"

// ErrNotStored is wrapped by Shutdown's error if Ivy's store did not take the last writes.
var ErrNotStored = errors.New("uncommitted writes were not stored; a client that still has them will send them again")

// participant is this server's part in an Ivy file system.
type participant struct {
	store ivy.Store
	fs    *ivy.FS // nil until it has joined
}

// join takes the participant's name. The caller has locked the state directory.
func (p *participant) join(ctx context.Context, o Options, stateDir string) error {
	keyFile := filepath.Join(stateDir, "ivy-"+o.Participant+".key")
	key, err := readKey(keyFile)
	isNew := errors.Is(err, fs.ErrNotExist)
	if isNew {
		key, err = makeKey(keyFile)
	}
	if err != nil {
		return fmt.Errorf("the participant's key: %w", err)
	}
	p.fs, err = ivy.New(ctx, p.store, ivy.Options{Participant: o.Participant, Key: key, Logger: o.Logger})
	if err != nil && isNew {
		_ = os.Remove(keyFile) // it has signed nothing, and could be taken for the real one
	}
	switch {
	case errors.Is(err, ivy.ErrWrongKey):
		return fmt.Errorf("participant %q has written to this store with another key: give --state the directory that it used before, "+
			"or copy its key to %s, or choose a new --participant name", o.Participant, keyFile)
	case errors.Is(err, ivy.ErrClaimed):
		return fmt.Errorf("participant %q is in use by another process: stop that one, or choose another --participant name; "+
			"if it has just died, try again shortly", o.Participant)
	case err != nil:
		return fmt.Errorf("cannot join the file system in %q: %w", o.Ivy.Location, err)
	}
	return nil
}

// leave stores the writes that are held back, and gives up the name.
func (p *participant) leave() error {
	defer p.store.Close()
	if p.fs == nil {
		return nil
	}
	if err := p.fs.Close(); err != nil {
		return fmt.Errorf("%w: %w", ErrNotStored, err)
	}
	return nil
}

func readKey(name string) (ed25519.PrivateKey, error) {
	info, err := os.Stat(name)
	if err != nil {
		return nil, err
	}
	if info.Mode().Perm()&0o077 != 0 {
		return nil, fmt.Errorf("%s is open to other users: chmod 600 it", name)
	}
	text, err := readCredential(name)
	if err != nil {
		return nil, err
	}
	key, err := parseKey(text)
	if err != nil {
		return nil, fmt.Errorf("%s %w", name, err)
	}
	return key, nil
}

func parseKey(text string) (ed25519.PrivateKey, error) {
	words := strings.Fields(text)
	if len(words) >= 2 && words[0] == keyMagic && words[1] != keyVersion {
		return nil, fmt.Errorf("has format version %.20q, and this release reads only %s: use a newer release", words[1], keyVersion)
	}
	if len(words) == 3 && words[0] == keyMagic {
		if seed, err := hex.DecodeString(words[2]); err == nil && len(seed) == ed25519.SeedSize {
			return ed25519.NewKeyFromSeed(seed), nil
		}
	}
	return nil, errors.New("is damaged: restore it from a backup, or choose a new --participant name")
}

// makeKey returns a new key once it is whole and durable under its name.
func makeKey(name string) (ed25519.PrivateKey, error) {
	seed := make([]byte, ed25519.SeedSize)
	rand.Read(seed)
	dir, err := os.Open(filepath.Dir(name))
	if err != nil {
		return nil, err
	}
	defer dir.Close()
	file, err := os.CreateTemp(dir.Name(), "new-key-")
	if err != nil {
		return nil, err
	}
	defer os.Remove(file.Name())
	_, err = fmt.Fprintf(file, "%s %s\n%x\n", keyMagic, keyVersion, seed)
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return nil, err
	}
	if err := os.Rename(file.Name(), name); err != nil {
		return nil, err
	}
	return ed25519.NewKeyFromSeed(seed), dir.Sync()
}
