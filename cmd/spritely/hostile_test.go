package main

import (
	"bytes"
	"context"
	"errors"
	"net"

	"github.com/spritely-nfs/spritely/vfs"
)

// forgingListener changes names in the replies of a server into ones that no honest server sends.
type forgingListener struct{ net.Listener }

type forgingConn struct{ net.Conn }

func (l forgingListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	return forgingConn{conn}, err
}

func (c forgingConn) Write(reply []byte) (int, error) {
	for name, forged := range map[string]string{"forge-climb": "../../pwned", "twin-dir": "twin-lnk"} {
		reply = bytes.ReplaceAll(reply, []byte(name), []byte(forged))
	}
	return c.Conn.Write(reply)
}

// hostileFS misbehaves by a file's mode. A directory of mode 0751 is each of its own
// entries. Past its first 2 MiB, a file of mode 0641 fails, and one of mode 0642 is busy for ever.
type hostileFS struct{ vfs.FS }

type hostileNode struct {
	vfs.Node
	tree hostileFS
}

func (h hostileFS) Open(ctx context.Context, id vfs.ID, purpose vfs.Purpose) (vfs.Node, error) {
	node, err := h.FS.Open(ctx, id, purpose)
	if err != nil {
		return nil, err
	}
	return hostileNode{node, h}, nil
}

func (n hostileNode) Lookup(name string) (vfs.Node, error) {
	if n.Attr().Mode == 0o751 {
		return n.tree.Open(context.Background(), n.Attr().ID, vfs.ForMetadata)
	}
	node, err := n.Node.Lookup(name)
	if err != nil {
		return nil, err
	}
	return hostileNode{node, n.tree}, nil
}

func (n hostileNode) ReadAt(p []byte, offset int64) (int, error) {
	switch mode := n.Attr().Mode; {
	case offset >= 2<<20 && mode == 0o641:
		return 0, errors.New("bad sector")
	case offset >= 2<<20 && mode == 0o642:
		return 0, vfs.ErrBusy
	}
	return n.Node.ReadAt(p, offset)
}
