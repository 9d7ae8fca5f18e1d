//go:build compat

package compat

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/spritely-nfs/spritely/mount"
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/nfsv3"
	"github.com/spritely-nfs/spritely/sunrpc"
)

// handles is a file's handle in each version of NFS. The commands never show or take one.
type handles struct {
	v2 nfsv2.Handle
	v3 nfsv3.Handle
}

func (s *site) dial(t *testing.T) (context.Context, *sunrpc.Client) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	root := sunrpc.AuthSys{}.Credential()
	client, err := sunrpc.Dial(ctx, sunrpc.TCP, s.address, sunrpc.ClientOptions{Credential: root})
	must(t, err)
	t.Cleanup(func() { client.Close() })
	return ctx, client
}

func (s *site) lookUp(t *testing.T, path string) handles {
	t.Helper()
	ctx, client := s.dial(t)
	top2, err := mount.V1.Mnt.Call(ctx, client, &mount.PathArgs{Path: s.dir})
	must(t, outcome(top2, err))
	top3, err := mount.V3.Mnt.Call(ctx, client, &mount.PathArgs{Path: s.dir})
	must(t, outcome(top3, err))
	h := handles{top2.Handle, top3.Handle}
	for name := range strings.SplitSeq(path, "/") {
		found2, err := nfsv2.Lookup.Call(ctx, client, &nfsv2.DirOpArgs{Dir: h.v2, Name: name})
		must(t, outcome(found2, err))
		found3, err := nfsv3.Lookup.Call(ctx, client, &nfsv3.DirOpArgs{Dir: h.v3, Name: name})
		must(t, outcome(found3, err))
		h = handles{found2.File, found3.File}
	}
	return h
}

// checkHandles reads by handle alone, since a LOOKUP would tell the server where the file is.
func (s *site) checkHandles(t *testing.T, h handles, want string) error {
	t.Helper()
	ctx, client := s.dial(t)
	read2, err := nfsv2.Read.Call(ctx, client, &nfsv2.ReadArgs{File: h.v2, Count: 1024})
	if err := outcome(read2, err); err != nil {
		return fmt.Errorf("an old NFSv2 handle: %w", err)
	}
	read3, err := nfsv3.Read.Call(ctx, client, &nfsv3.ReadArgs{File: h.v3, Count: 1024})
	if err := outcome(read3, err); err != nil {
		return fmt.Errorf("an old NFSv3 handle: %w", err)
	}
	if string(read2.Data) != want || string(read3.Data) != want {
		return fmt.Errorf("old handles read %q and %q, want %q", read2.Data, read3.Data, want)
	}
	return nil
}

// outcome is the failure of a call, or else that in its result.
func outcome(result interface{ Err() error }, err error) error {
	if err != nil {
		return err
	}
	return result.Err()
}
