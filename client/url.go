package client

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
)

const scheme = "nfs://"

// URL names a path on a server.
type URL struct {
	Host string
	Port int    // 0 if the portmapper is to be asked
	Path string // begins with a slash
}

// IsURL reports whether s is meant as a URL and not as a local path. A local path
// that would be taken for one can be written with "./" in front.
func IsURL(s string) bool {
	host, _, found := strings.Cut(s, ":/")
	return found && len(host) > 1 && !strings.Contains(host, "/") // one letter is a Windows drive
}

// ParseURL reads "nfs://HOST[:PORT]/PATH" or "HOST:/PATH". An IPv6 address goes in
// brackets. In the first form %XX stands for a byte; all else in a path, "?" and "#"
// too, stands for itself.
func ParseURL(s string) (URL, error) {
	u, err := parseURL(s)
	if err != nil {
		return URL{}, fmt.Errorf("bad URL %q: %w; write nfs://HOST[:PORT]/PATH or HOST:/PATH", s, err)
	}
	return u, nil
}

func parseURL(s string) (u URL, err error) {
	var authority string
	if len(s) >= len(scheme) && strings.EqualFold(s[:len(scheme)], scheme) {
		authority, u.Path, _ = strings.Cut(s[len(scheme):], "/")
		if unescaped, err := url.PathUnescape(u.Path); err == nil { // otherwise its % is just a percent sign
			u.Path = unescaped
		}
	} else {
		var found bool
		if authority, u.Path, found = strings.Cut(s, ":/"); !found {
			return u, errors.New("it has no host and path")
		}
		if strings.HasPrefix(u.Path, "/") {
			return u, fmt.Errorf("the scheme is %q", authority)
		}
	}
	u.Path = "/" + u.Path

	u.Host = authority
	if host, port, err := net.SplitHostPort(authority); err == nil {
		number, err := strconv.ParseUint(port, 10, 16)
		if err != nil || number == 0 {
			return u, errors.New("the port is not a number from 1 to 65535")
		}
		u.Host, u.Port = host, int(number)
	} else if strings.HasPrefix(authority, "[") && strings.HasSuffix(authority, "]") {
		u.Host = authority[1 : len(authority)-1]
	}
	_, notAddress := netip.ParseAddr(u.Host)
	isOdd := func(r rune) bool { return r <= ' ' || strings.ContainsRune("/:[]@\x7f", r) }
	if u.Host == "" || strings.ContainsAny(u.Host, "/[]") || notAddress != nil && strings.ContainsFunc(u.Host, isOdd) {
		return u, errors.New("it has no valid host")
	}
	return u, nil
}

// String returns the URL in its "nfs://" form.
func (u URL) String() string {
	authority := u.Host
	if strings.Contains(authority, ":") {
		authority = "[" + authority + "]"
	}
	if u.Port != 0 {
		authority += ":" + strconv.Itoa(u.Port)
	}
	return scheme + authority + (&url.URL{Path: u.Path}).EscapedPath()
}
