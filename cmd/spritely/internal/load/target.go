package load

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"path"
	"strings"
	"sync/atomic"

	"github.com/spritely-nfs/spritely/client"
	"github.com/spritely-nfs/spritely/internal/parallel"
	"github.com/spritely-nfs/spritely/internal/remote"
	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/vfs"
)

// Target is a server with the files in place for a load.
type Target struct {
	Options

	// Scratch is the name of the directory that was made, if any.
	Scratch string

	address      string
	mounted      *remote.Mounted
	parent, root remote.Handle
	dirs         []remote.Handle
	files        []file
}

// file is what a call about a file needs, and what its reply must say.
type file struct {
	args []byte // the start of the call's arguments
	id   uint64
}

// Prepare mounts the URL, and makes or finds the files. The caller closes the target.
func Prepare(ctx context.Context, url string, o Options) (*Target, error) {
	where, err := client.ParseURL(url)
	if err = errors.Join(err, o.Check()); err != nil {
		return nil, err
	}
	// A mount's last connection is to NFS itself, which tells us the port.
	var last atomic.Value
	mounted, err := remote.Mount(ctx, remote.Options{
		Host: where.Host, Port: where.Port, Path: where.Path, Protocol: remote.Protocol(o.Protocol), Transport: o.Transport,
		Credential: sunrpc.AuthSys{UID: uint32(os.Getuid()), GID: uint32(os.Getgid())}, Timeout: replyTimeout,
		Dial: func(ctx context.Context, network, address string) (net.Conn, error) {
			last.Store(address)
			return dial(ctx, network, address)
		},
	})
	if err != nil {
		return nil, err
	}
	t := &Target{Options: o, mounted: mounted, address: last.Load().(string)}
	if err := t.prepare(ctx); err != nil {
		t.Keep = false
		return nil, errors.Join(err, t.Close())
	}
	return t, nil
}

// dial uses a reserved port if it can, since many servers insist on one.
func dial(ctx context.Context, network, address string) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, replyTimeout)
	defer cancel()
	conn, err := sunrpc.DialReserved(ctx, network, address)
	if tcp, ok := conn.(*net.TCPConn); ok {
		_ = tcp.SetLinger(0) // frees the port on closing
	}
	return conn, err
}

func (t *Target) prepare(ctx context.Context) error {
	if t.Op == Null {
		t.files = make([]file, 1)
		return nil
	}
	traits := t.mounted.Traits()
	if limit, ok := map[Op]int{Read: traits.MaxRead, Write: traits.MaxWrite}[t.Op]; ok && t.Size > limit {
		return fmt.Errorf("--size can be at most %d with this server, protocol and transport", limit)
	}
	t.root = t.mounted.Root
	for name := range strings.SplitSeq(path.Join(t.mounted.Rest, t.Dir), "/") {
		if name != "." {
			entry, _, err := t.mounted.Lookup(ctx, t.root, name)
			if err != nil {
				return named(name, err)
			}
			t.root = entry.Handle
		}
	}
	t.dirs, t.files = make([]remote.Handle, t.dirCount()), make([]file, t.Files)
	if t.Dir != "" {
		return parallel.Do(len(t.dirs), setUpWidth, func(d int) error { return t.findFiles(ctx, d) })
	}
	return t.makeFiles(ctx)
}

func (t *Target) makeFiles(ctx context.Context) error {
	directory := vfs.Spec{Type: vfs.Directory, Mode: 0o755}
	name := "spritely-load-" + rand.Text()[:10]
	scratch, _, err := t.mounted.Create(ctx, t.root, name, directory)
	if err != nil {
		return fmt.Errorf("cannot make a scratch directory: %w", err)
	}
	t.Scratch, t.parent, t.root = name, t.root, scratch.Handle
	for d := range t.dirs {
		entry, _, err := t.mounted.Create(ctx, t.root, dirName(d), directory)
		if err != nil {
			return named(dirName(d), err)
		}
		t.dirs[d] = entry.Handle
	}
	return parallel.Do(t.Files, setUpWidth, func(i int) error {
		entry, _, err := t.mounted.Create(ctx, t.dirs[i/t.perDir()], fileName(i), vfs.Spec{Type: vfs.Regular, Mode: 0o644})
		for data, done := content(i, t.fileSize()), 0; done < len(data) && err == nil; {
			var written remote.Written
			written, err = t.mounted.Write(ctx, entry.Handle, uint64(done), data[done:min(len(data), done+t.mounted.Traits().MaxWrite)], true)
			done += written.Count
		}
		t.note(i, entry)
		return named(fileName(i), err)
	})
}

// findFiles learns the handles in one directory of an existing tree.
func (t *Target) findFiles(ctx context.Context, d int) error {
	const hint = "--dir needs a tree that --keep left, with enough files"
	dir, _, err := t.mounted.Lookup(ctx, t.root, dirName(d))
	if err != nil {
		return fmt.Errorf("%s: %w", hint, named(dirName(d), err))
	}
	t.dirs[d] = dir.Handle
	first, end := d*t.perDir(), min((d+1)*t.perDir(), t.Files)
	entries, err := t.list(ctx, dir.Handle)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		if i := fileNumber(entry.Name); i >= first && i < end && entry.Handle != "" {
			t.note(i, entry)
		}
	}
	for i := first; i < end; i++ {
		if t.files[i].args == nil {
			entry, _, err := t.mounted.Lookup(ctx, dir.Handle, fileName(i))
			if err != nil {
				return fmt.Errorf("%s: %w", hint, named(fileName(i), err))
			}
			t.note(i, entry)
		}
	}
	return nil
}

func (t *Target) note(i int, entry remote.Entry) {
	t.files[i] = file{args: t.argsFor(i, entry.Handle), id: entry.FileID}
}

func (t *Target) list(ctx context.Context, dir remote.Handle) (entries []remote.Entry, err error) {
	for page := (remote.Page{}); !page.EOF; {
		if page, err = t.mounted.ReadDir(ctx, dir, page.Next); err != nil {
			return nil, err
		}
		if entries = append(entries, page.Entries...); len(entries) > 2*MaxFiles {
			return nil, errors.New("a listing does not end")
		}
	}
	return entries, nil
}

// Close removes the scratch directory and unmounts.
func (t *Target) Close() error {
	defer t.mounted.Close()
	if t.Scratch == "" || t.Keep {
		return nil
	}
	const levels = 2
	if err := t.removeDir(context.Background(), t.parent, t.Scratch, levels); err != nil {
		return fmt.Errorf("%s is left on the server: %w", t.Scratch, err)
	}
	return nil
}

// removeDir removes a directory whose files all lie that many levels down.
func (t *Target) removeDir(ctx context.Context, parent remote.Handle, name string, levels int) error {
	dir, _, err := t.mounted.Lookup(ctx, parent, name)
	if err != nil {
		return err
	}
	entries, err := t.list(ctx, dir.Handle)
	if err != nil {
		return err
	}
	err = parallel.Do(len(entries), setUpWidth, func(i int) (err error) {
		switch name := entries[i].Name; {
		case name == "." || name == "..":
		case levels > 1:
			err = t.removeDir(ctx, dir.Handle, name, levels-1)
		default:
			_, err = t.mounted.Remove(ctx, dir.Handle, name, false)
		}
		return err
	})
	if err == nil {
		_, err = t.mounted.Remove(ctx, parent, name, true)
	}
	return err
}
