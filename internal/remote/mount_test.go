package remote

import (
	"errors"
	"io/fs"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/spritely-nfs/spritely/internal/testkit/simnet"
	"github.com/spritely-nfs/spritely/mount"
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/nfsv3"
	"github.com/spritely-nfs/spritely/portmap"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/xdr"
)

var (
	onlyTCP  = []sunrpc.Transport{sunrpc.TCP}
	onlyUDP  = []sunrpc.Transport{sunrpc.UDP}
	anyMount = mountd(nil, nil)
)

func everything(r *rig) { r.mock(nfsv2.Port, bothTransports, bareV2, bareV3, anyMount) }

func scattered(r *rig) {
	r.mock(3000, onlyTCP, bareV3)
	r.mock(4000, onlyUDP, anyMount)
	r.portmapper(
		portmap.Mapping{Program: nfsv3.Program.Number, Version: 3, Protocol: portmap.TCP, Port: 3000},
		portmap.Mapping{Program: mount.ProgramNumber, Version: 3, Protocol: portmap.UDP, Port: 4000})
}

func TestMountChooses(t *testing.T) {
	for name, c := range map[string]struct {
		setUp   func(*rig)
		options Options
		want    string
	}{
		"the best":          {everything, Options{}, "nfs3 tcp"},
		"as told":           {everything, Options{Protocol: NFS2, Transport: "udp"}, "nfs2 udp"},
		"by the portmapper": {scattered, Options{}, "nfs3 tcp"},
		"MOUNT elsewhere":   {scattered, Options{Port: 3000}, "nfs3 tcp"},
		"an old server":     {func(r *rig) { r.mock(7, onlyUDP, bareV2, anyMount) }, Options{Port: 7}, "nfs2 udp"},
		"no MOUNT 3": {func(r *rig) {
			r.mock(nfsv2.Port, bothTransports, bareV2, bareV3, always(mount.V1.Null, xdr.Void{}), always(mount.V1.Mnt, mount.MntResult{}))
		}, Options{}, "nfs2 tcp"},
		"a slow link": {func(r *rig) {
			everything(r)
			r.network.SetFaults(simnet.Faults{Delay: 300 * time.Millisecond})
		}, Options{}, "nfs3 tcp"},
		"a lossy link": {func(r *rig) {
			everything(r)
			r.network.SetFaults(simnet.Faults{Loss: 0.3})
		}, Options{Transport: "udp"}, "nfs3 udp"},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := newRig(t)
				c.setUp(r)
				m, err := r.mount(c.options)
				must(t, err)
				if got := string(m.Traits().Protocol) + " " + m.Transport.String(); got != c.want {
					t.Errorf("got %s, want %s", got, c.want)
				}
			})
		})
	}
}

func allowing(otherwise nfsv2.Status, paths ...string) func(string) nfsv2.Status {
	return func(path string) nfsv2.Status {
		if slices.Contains(paths, path) {
			return nfsv2.OK
		}
		return otherwise
	}
}

func TestMountFindsTheExport(t *testing.T) {
	for _, c := range []struct {
		listed, allowed  []string
		path, want, rest string
	}{
		{[]string{"/a", "/a/b", "/a/b/c"}, []string{"/a", "/a/b", "/a/b/c"}, "/a/b/cd/e", "/a/b", "cd/e"},
		{[]string{"/C/", "/D/"}, []string{"/C/"}, "/C", "/C", "."},
		{[]string{"/a", "/a/b"}, []string{"/a"}, "/a/b/c", "/a", "b/c"},
		{nil, []string{"/a"}, "/a/b/../c/d/", "/a", "c/d"},
		{[]string{"/srv"}, []string{"/", "/x"}, "/x", "/", "x"},
		{[]string{"/"}, []string{"/"}, "", "/", "."},
	} {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t)
			r.mock(nfsv2.Port, onlyTCP, bareV3, mountd(c.listed, allowing(nfsv2.ErrAccess, c.allowed...)))
			m, err := r.mount(Options{Path: c.path})
			must(t, err)
			if m.Path != c.want || m.Rest != c.rest {
				t.Errorf("%+v: got %q and %q", c, m.Path, m.Rest)
			}
		})
	}
}

func TestMountExplains(t *testing.T) {
	serving := func(parts ...func(*sunrpc.Mux)) func(*rig) {
		return func(r *rig) { r.mock(nfsv2.Port, onlyUDP, parts...) }
	}
	version4 := sunrpc.Define[xdr.Void, xdr.Void](&sunrpc.Program{Number: nfsv3.Program.Number, Version: 4}, sunrpc.Procedure{})
	refusing := serving(bareV3, mountd([]string{"/a\x1b", "/b"}, allowing(nfsv2.ErrAccess)))
	for _, c := range []struct {
		setUp   func(*rig)
		options Options
		is      error
		want    string
	}{
		{func(r *rig) { r.network.Partition(r.client, r.server) }, Options{}, sunrpc.ErrTimeout, "cannot reach 192.0.2.1"},
		{func(*rig) {}, Options{Port: 7}, syscall.ECONNREFUSED, "nothing is listening for NFS on port 7"},
		{serving(bareV2), Options{Protocol: NFS3}, errors.ErrUnsupported, "does not serve nfs3, only nfs2 over udp"},
		{serving(bareV3), Options{Transport: "tcp"}, errors.ErrUnsupported, "NFS over tcp, only nfs3 over udp"},
		{serving(always(version4, xdr.Void{})), Options{}, errors.ErrUnsupported, "only NFS version 4"},
		{serving(anyMount), Options{}, nil, "is not an NFS server"},
		{serving(bareV3), Options{}, nil, "MOUNT cannot be reached"},
		{refusing, Options{Path: "/c"}, fs.ErrPermission, `It exports /a\x1b, /b`},
		{refusing, Options{Path: "/b"}, fs.ErrPermission, "reserved port"},
		{serving(bareV3, anyMount, always(nfsv3.FSInfo, nfsv3.FSInfoResult{Status: nfsv3.ErrPerm})), Options{}, fs.ErrPermission, "reserved port"},
		{serving(bareV2, mountd(nil, allowing(nfsv2.ErrNoEnt))), Options{Path: "/c"}, fs.ErrNotExist, "192.0.2.1:/c: no such directory"},
		{serving(bareV3, always(mount.V3.Null, xdr.Void{}), always(mount.V3.Mnt, mount.Mnt3Result{Flavors: []sunrpc.Flavor{390003}})), Options{}, nil, "Kerberos"},
	} {
		synctest.Test(t, func(t *testing.T) {
			r, start := newRig(t), time.Now()
			c.setUp(r)
			_, err := r.mount(c.options)
			if err == nil || !strings.Contains(err.Error(), c.want) || c.is != nil && !errors.Is(err, c.is) {
				t.Errorf("got %v, want %q and a match with %v", err, c.want, c.is)
			}
			if took := time.Since(start); took > 5*time.Second {
				t.Errorf("%q took %v", c.want, took)
			}
		})
	}
}
