package serve

import (
	"net/netip"
	"slices"
	"testing"
)

func TestIsLoopback(t *testing.T) {
	for hosts, want := range map[string]bool{
		"localhost": true, "127.0.0.2": true, "127.0.0.0/8": true, "127.0.0.0/255.0.0.0": true, "::1": true, "::1/128": true,
		"": false, "*": false, "local*": false, "127.0.0.1/0": false, "127.0.0.0/7": false, "127.0.0.1/0.0.0.0": false,
		"::1/64": false, "192.0.2.1": false,
	} {
		if got := isLoopback(hosts); got != want {
			t.Errorf("isLoopback(%q) = %v", hosts, got)
		}
	}
}

func TestFacing(t *testing.T) {
	var local []netip.Prefix
	for _, network := range []string{"fe80::1/64", "2001:db8::1/64", "198.51.100.1/24", "192.0.2.1/24"} {
		local = append(local, netip.MustParsePrefix(network))
	}
	for allowed, want := range map[string]string{
		"*": "198.51.100.1", "192.0.2.7": "192.0.2.1", "192.0.0.0/16": "192.0.2.1",
		"192.0.2.0/255.255.255.0": "192.0.2.1", "2001:db8::/64": "2001:db8::1",
	} {
		if got := facing(local, []string{allowed}); got != want {
			t.Errorf("for %s: got %s, want %s", allowed, got, want)
		}
	}
}

// A documentation address stands in for ::1 on a host without IPv6.
func TestListenLeavesOutAMissingAddress(t *testing.T) {
	s, err := listen([]string{loopback4, "2001:db8::1"}, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer s.close()
	if !slices.Equal(s.hosts, []string{loopback4}) || s.port == 0 {
		t.Errorf("listening on %v, port %d", s.hosts, s.port)
	}
}
