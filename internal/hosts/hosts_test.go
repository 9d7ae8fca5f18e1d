package hosts

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// fakeDNS has every address claim the name of 192.0.2.1.
type fakeDNS struct {
	down    bool
	queries int
}

func (d *fakeDNS) LookupAddr(context.Context, string) ([]string, error) {
	if d.queries++; d.down {
		return nil, &net.DNSError{IsTimeout: true}
	}
	return []string{"Board1.Lab.Test."}, nil
}

func (d *fakeDNS) LookupNetIP(_ context.Context, _, name string) ([]netip.Addr, error) {
	if !strings.EqualFold(strings.TrimSuffix(name, "."), "board1.lab.test") {
		return nil, &net.DNSError{IsNotFound: true}
	}
	return []netip.Addr{netip.MustParseAddr("::ffff:192.0.2.1")}, nil
}

var patterns = []struct{ text, in, out string }{
	{"*", "2001:db8::1", ""},
	{"192.0.2.1", "::ffff:192.0.2.1", "192.0.2.2"},
	{"192.0.2.77/24", "192.0.2.255", "192.0.3.0"},
	{"192.0.2.0/255.255.255.128", "192.0.2.127", "192.0.2.128"},
	{"0.0.0.0/0", "198.51.100.1", "2001:db8::1"},
	{"[2001:db8::]/32", "2001:db8::1", "2001:db9::1"},
	{"fe80::/10", "fe80::1%eth0", "::1"},
	{"localhost", "::1", "192.0.2.1"},
	{"BOARD1.lab.test.", "192.0.2.1", "192.0.2.2"},
	{"*.test", "192.0.2.1", "192.0.2.2"},
	{"b?ard[0-9].lab.test", "192.0.2.1", "192.0.2.2"},
	{"*.other.test", "", "192.0.2.1"},
}

var badPatterns = []string{
	"", "@lab", "192.0.2.*", "192.0.2", "192.0.2.256", "192.0.2.0/33", "192.0.2.0/", "192.0.2.0/255.0.255.0",
	"::/255.0.0.0", "host/24", "a b", "host(rw)", "[a", strings.Repeat("a", 254),
}

func TestPatterns(t *testing.T) {
	dns := new(fakeDNS)
	names := NewNames(dns)
	for _, test := range patterns {
		p, err := Parse(test.text)
		if err = errors.Join(err, p.Resolve(t.Context(), dns)); err != nil {
			t.Fatal(err)
		}
		for text, want := range map[string]bool{test.in: true, test.out: false} {
			addr, err := netip.ParseAddr(text)
			lookUp := func() []string {
				names.Refresh(t.Context(), addr)
				found, _ := names.Cached(addr)
				return found
			}
			if err == nil && p.Match(addr, lookUp) != want {
				t.Errorf("%s in %s: want %v", text, test.text, want)
			}
		}
	}
	for _, text := range badPatterns {
		if _, err := Parse(text); err == nil {
			t.Errorf("%q is accepted", text)
		}
	}
	if p, _ := Parse("unknown.test"); p.Resolve(t.Context(), dns) == nil {
		t.Error("an unknown host is accepted")
	}
}

func TestNamesExpireButOutlastAnOutage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dns, addr := new(fakeDNS), netip.MustParseAddr("192.0.2.1")
		names := NewNames(dns)
		names.Refresh(t.Context(), addr)
		names.Refresh(t.Context(), addr)
		time.Sleep(namedLifetime)
		if _, fresh := names.Cached(addr); fresh || dns.queries != 1 {
			t.Errorf("fresh is %v after %d queries", fresh, dns.queries)
		}
		dns.down = true
		names.Refresh(t.Context(), addr)
		if found, fresh := names.Cached(addr); !fresh || !slices.Equal(found, []string{"board1.lab.test"}) {
			t.Errorf("during an outage: %v, %v", found, fresh)
		}
		for range 2 * maxCachedHosts {
			addr = addr.Next()
			names.Refresh(t.Context(), addr)
		}
		if len(names.known) > maxCachedHosts {
			t.Errorf("%d hosts are cached", len(names.known))
		}
	})
}

func FuzzParse(f *testing.F) {
	for _, test := range patterns {
		f.Add(test.text)
	}
	for _, text := range badPatterns {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		p, err := Parse(text)
		if err != nil {
			return
		}
		nameless := func() []string { return nil }
		for _, network := range p.networks {
			if !p.Match(network.Addr(), nameless) {
				t.Errorf("%q does not match its own address", text)
			}
		}
		if len(p.networks) == 0 && p.Match(netip.MustParseAddr("192.0.2.1"), nameless) != (text == "*") {
			t.Errorf("%q is wrong about a host with no name", text)
		}
	})
}
