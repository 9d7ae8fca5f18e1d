package cache

import (
	"errors"
	"testing"
	"testing/synctest"

	"github.com/spritely-nfs/spritely/internal/remote"
	"github.com/spritely-nfs/spritely/vfs"
)

func TestUsersShareTheCacheAndNotTheirRights(t *testing.T) {
	for _, protocol := range []remote.Protocol{remote.NFS2, remote.NFS3, remote.SNFS, remote.NQNFS} {
		t.Run(string(protocol), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				c, root := mountSmallCache(t, protocol)
				defer c.Close(t.Context())
				owner := remote.WithUser(t.Context(), &remote.User{UID: 1, GID: 1})
				member := remote.WithUser(t.Context(), &remote.User{UID: 2, GID: 2, Groups: []uint32{1}})
				stranger := remote.WithUser(t.Context(), &remote.User{UID: 3, GID: 3})
				want := func(what string, got, want error) {
					if t.Helper(); !errors.Is(got, want) {
						t.Errorf("%s: got %v, want %v", what, got, want)
					}
				}

				dir := must(c.Create(owner, root, "dir", vfs.Spec{Type: vfs.Directory, Mode: 0o750})).Handle
				file := must(c.Create(owner, dir, "file", vfs.Spec{Type: vfs.Regular, Mode: vfs.SetUID | 0o760})).Handle
				f := must(c.Open(member, file, OpenOptions{Rights: remote.MayWrite, DelayPastClose: true}))
				must(f.WriteAt(stranger, []byte("data"), 0)) // a descriptor keeps its opener's rights
				if attr := must(c.Stat(owner, file)); attr.UID != 1 || attr.Mode != 0o760 {
					t.Errorf("after a write, the owner is %d and the mode %o", attr.UID, attr.Mode)
				}
				must(f.WriteAt(member, []byte("more"), 4))
				want("chmod", c.SetAttr(owner, file, vfs.Changes{Mode: new(vfs.Mode(0o700))}), nil)
				want("a write from before the chmod", f.Sync(member), nil)

				must(c.Lookup(member, dir, "file", false))
				_, err := c.Lookup(stranger, dir, "file", false)
				want("a cached name", err, vfs.ErrAccess)
				want("listing", c.Access(stranger, dir, remote.MayRead), vfs.ErrAccess)
				want("the owner's reading", c.Access(owner, file, remote.MayRead), nil)
				want("the group's reading", c.Access(member, file, remote.MayRead), vfs.ErrAccess)
			})
		})
	}
}
