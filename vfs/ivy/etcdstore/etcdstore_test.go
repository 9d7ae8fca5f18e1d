package etcdstore_test

import (
	"strings"
	"testing"

	"github.com/spritely-nfs/spritely/vfs/ivy/etcdstore"
)

// The tests that need a cluster are in interop.
func TestBadOptions(t *testing.T) {
	member := []string{"127.0.0.1:0"}
	for want, options := range map[string]etcdstore.Options{
		"address of a member": {},
		"not the HOST:PORT":   {Endpoints: []string{"http://127.0.0.1:0"}},
		"both a user name":    {Endpoints: member, Username: "a"},
		"among the heads":     {Endpoints: member, Prefix: "a/heads"},
	} {
		if _, err := etcdstore.Open(t.Context(), options); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}
