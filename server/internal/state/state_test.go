//go:build unix

package state

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func mustOpen(t *testing.T, dir string) Store {
	t.Helper()
	store, err := Open(dir)
	check(t, err)
	t.Cleanup(func() { store.Close() })
	return store
}

func secretIn(dir string) ([]byte, error) {
	store, err := Open(dir)
	if err != nil {
		return nil, err
	}
	defer store.Close()
	return Secret(store)
}

func wantRefusal(t *testing.T, dir, words string) {
	t.Helper()
	if _, err := secretIn(dir); err == nil || !strings.Contains(err.Error(), words) {
		t.Errorf("got %v, want an error with %q", err, words)
	}
}

func TestRecords(t *testing.T) {
	for _, store := range []Store{InMemory(), mustOpen(t, t.TempDir())} {
		check(t, store.Put(Creators, []byte("kept"), []byte("1")))
		check(t, store.Put(Creators, []byte("gone"), []byte("2")))
		check(t, store.Put(Creators, []byte("gone"), nil))
		all := ""
		check(t, store.Each(Creators, func(key, value []byte) { all += string(key) + string(value) }))
		if other, err := store.Get(FileIDs, []byte("kept")); all != "kept1" || other != nil || err != nil {
			t.Errorf("%T: has %q, and %q in another table (%v)", store, all, other, err)
		}
	}
}

func TestSecretIsLastingUniqueAndPrivate(t *testing.T) {
	dir := t.TempDir()
	check(t, os.Chmod(dir, 0o755))
	first, err := secretIn(dir)
	check(t, err)
	again, _ := secretIn(dir)
	other, _ := secretIn(filepath.Join(t.TempDir(), "not", "yet"))
	if !bytes.Equal(first, again) || bytes.Equal(first, other) || len(other) != secretSize {
		t.Errorf("secrets: %x, then %x, and elsewhere %x", first, again, other)
	}
	for path, want := range map[string]os.FileMode{dir: 0o700, filepath.Join(dir, fileName): 0o600} {
		info, err := os.Stat(path)
		if check(t, err); info.Mode().Perm() != want {
			t.Errorf("%s has mode %v", path, info.Mode())
		}
	}
	check(t, os.Chmod(dir, os.ModeSticky|0o777))
	wantRefusal(t, dir, "shared between users")
}

func TestSecondServerIsLockedOut(t *testing.T) {
	dir := t.TempDir()
	synctest.Test(t, func(t *testing.T) {
		mustOpen(t, dir)
		wantRefusal(t, dir, "in use by another server")
	})
}

func TestStrangeRecordsAreRefused(t *testing.T) {
	for key, words := range map[string]string{"version": `format version "2"`, "secret": "is damaged"} {
		dir := t.TempDir()
		store := mustOpen(t, dir)
		check(t, store.Put(meta, []byte(key), []byte("2")))
		check(t, store.Close())
		wantRefusal(t, dir, words)
	}
}

func TestDamageIsNamed(t *testing.T) {
	headers := 2 * os.Getpagesize()
	for name, damage := range map[string]func([]byte) []byte{
		"emptied":     func([]byte) []byte { return nil },
		"cut short":   func(b []byte) []byte { return b[:headers] },
		"overwritten": func(b []byte) []byte { return bytes.Repeat([]byte("?"), len(b)) },
		"bad pages":   func(b []byte) []byte { return append(b[:headers], bytes.Repeat([]byte{0xa5}, len(b)-headers)...) },
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			_, err := secretIn(dir)
			check(t, err)
			path := filepath.Join(dir, fileName)
			whole, err := os.ReadFile(path)
			check(t, err)
			check(t, os.WriteFile(path, damage(whole), 0o600))
			wantRefusal(t, dir, "is damaged")
		})
	}
}
