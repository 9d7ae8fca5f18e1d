package serve

import (
	"crypto/ed25519"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestPasswordFileWinsAndLosesItsTrimmings(t *testing.T) {
	t.Setenv(PasswordVariable, "from the environment")
	name := filepath.Join(t.TempDir(), "password")
	if err := os.WriteFile(name, []byte("\ufefffrom a file\r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	for file, want := range map[string]string{"": "from the environment", name: "from a file"} {
		if got, err := (Store{PasswordFile: file}).password(); got != want {
			t.Errorf("got %q and %v, want %q", got, err, want)
		}
	}
}

func FuzzIvyParsers(f *testing.F) {
	f.Add("etcd://[::1]:2379,127.0.0.1:2380/a/b/")
	f.Add("spritely-ivy-key 1\r\n" + strings.Repeat("ab", ed25519.SeedSize))
	f.Fuzz(func(t *testing.T, text string) {
		if o, err := parseEtcd(text); err == nil && (len(o.Endpoints) == 0 || o.Prefix == "") {
			t.Errorf("accepted %+v", o)
		}
		if key, err := parseKey(text); err == nil && len(key) != ed25519.PrivateKeySize {
			t.Errorf("accepted a key of %d bytes", len(key))
		}
	})
}
