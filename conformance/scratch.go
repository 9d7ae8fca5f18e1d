package conformance

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"path"
	"strconv"

	"github.com/spritely-nfs/spritely/internal/remote"
	"github.com/spritely-nfs/spritely/vfs"
)

const (
	maxScratchDepth = 16
	maxScratchPages = 1000 // of one directory's listing
)

// scratch is the one directory that a run changes. It is made when first needed.
type scratch struct {
	via     *mounted
	name    string
	err     error
	owner   uint32 // whom the server takes us for
	created int
}

// fixture is an object in the scratch directory, for a check to work on.
type fixture struct {
	trial *trial
	path  string // below Options.Path
}

// dir returns a new, empty directory of mode 0777 that is the check's own, or skips
// the check if the export cannot be written to.
func (t *trial) dir() fixture {
	if t.home == nil {
		if t.name == "" {
			t.makeScratch(context.WithoutCancel(t.ctx)) // or it might appear after its removal
		}
		if t.err != nil {
			t.skip("no scratch directory: %v", t.err)
		}
		t.created++
		t.home = new(fixture{t, t.name}.mkdir(strconv.Itoa(t.created)))
	}
	return *t.home
}

// top returns Options.Path itself. A check must not change it.
func (t *trial) top() fixture { return fixture{t, "."} }

// needRoot skips the check unless the server takes us for root.
func (t *trial) needRoot() {
	if t.dir(); t.owner != 0 {
		t.skip("it needs root, and the server takes us for uid %d (squashed, or not root)", t.owner)
	}
}

func (s *site) anyMount(ctx context.Context) *mounted {
	if m := s.mount(ctx, remote.NFS3); m.err == nil {
		return m
	}
	return s.mount(ctx, remote.NFS2)
}

func (s *site) makeScratch(ctx context.Context) {
	s.via, s.name = s.anyMount(ctx), "spritely-conform-"+rand.Text()[:10]
	var made remote.Entry
	if made, _, s.err = s.via.Create(ctx, s.via.dir, s.name, vfs.Spec{Type: vfs.Directory, Mode: 0o755}); s.err == nil {
		s.owner = made.Attr.UID
	}
}

func (s *site) removeScratch(ctx context.Context) error {
	if s.name == "" || remote.Refused(s.err) {
		return nil
	}
	if err := s.via.removeAll(ctx, s.via.dir, s.name, 0); err != nil {
		return fmt.Errorf("cannot remove the scratch directory %q, so remove it by hand: %w", path.Join(s.options.Path, s.name), err)
	}
	return nil
}

func (m *mounted) removeAll(ctx context.Context, dir remote.Handle, name string, depth int) error {
	entry, _, err := m.Lookup(ctx, dir, name)
	if errors.Is(err, vfs.ErrNotExist) {
		return nil
	}
	isDir := err == nil && entry.Attr.Type == vfs.Directory
	if isDir && depth < maxScratchDepth && entry.Handle != m.dir {
		if entry.Attr.Mode&0o700 != 0o700 { // if this fails, so will what follows
			_, _ = m.SetAttr(ctx, entry.Handle, vfs.Changes{Mode: new(vfs.Mode(0o777))})
		}
		if err := m.empty(ctx, entry.Handle, depth); err != nil {
			return err
		}
	}
	_, err = m.Remove(ctx, dir, name, isDir)
	return err
}

func (m *mounted) empty(ctx context.Context, dir remote.Handle, depth int) (err error) {
	var names []string
	var page remote.Page
	for pages := 0; !page.EOF && pages < maxScratchPages; pages++ {
		if page, err = m.ReadDir(ctx, dir, page.Next); err != nil {
			return err
		}
		for _, entry := range page.Entries {
			if vfs.CheckName(entry.Name) == nil { // never "..", or a path
				names = append(names, entry.Name)
			}
		}
	}
	for _, name := range names {
		if failure := m.removeAll(ctx, dir, name, depth+1); failure != nil && !remote.Refused(failure) {
			return failure
		}
	}
	return nil
}

// child names an entry of the fixture, without creating it.
func (f fixture) child(name string) fixture { return fixture{f.trial, path.Join(f.path, name)} }

// serverPath returns the path that MOUNT knows the fixture by.
func (f fixture) serverPath() string { return path.Join(f.trial.options.Path, f.path) }

// v2 returns the fixture's handle for NFSv2, SNFS and NQNFS, and v3 that for NFSv3,
// each in the form that pack needs. They skip the check if that version is not served.
func (f fixture) v2() raw    { return raw(f.handle(f.trial.mount(f.trial.ctx, remote.NFS2))) }
func (f fixture) v3() []byte { return []byte(f.handle(f.trial.mount(f.trial.ctx, remote.NFS3))) }

func (f fixture) handle(m *mounted) remote.Handle {
	if m.err != nil {
		f.trial.skip("%v", m.err)
	}
	h, err := m.walk(f.trial.ctx, m.dir, f.path)
	f.setUp("look up", err)
	return h
}

func (f fixture) setUp(action string, err error) {
	if err != nil {
		f.trial.fail("setting up: cannot %s %q: %v", action, f.path, err)
	}
}

func (f fixture) create(name string, spec vfs.Spec) fixture {
	t := f.trial
	_, _, err := t.via.Create(context.WithoutCancel(t.ctx), f.handle(t.via), name, spec) // as in dir
	f.child(name).setUp("create", err)
	return f.child(name)
}

// mkdir, symlink and file create an entry of a directory. Everyone may use it.
func (f fixture) mkdir(name string) fixture {
	return f.create(name, vfs.Spec{Type: vfs.Directory, Mode: 0o777})
}

func (f fixture) symlink(name, target string) fixture {
	return f.create(name, vfs.Spec{Type: vfs.Symlink, Mode: 0o777, Target: target})
}

func (f fixture) file(name, contents string) fixture {
	t, file := f.trial, f.create(name, vfs.Spec{Type: vfs.Regular, Mode: 0o666})
	if contents == "" {
		return file
	}
	h := file.handle(t.via)
	for done := 0; done < len(contents); {
		piece := contents[done:min(done+t.via.Traits().MaxWrite, len(contents))]
		written, err := t.via.Write(t.ctx, h, uint64(done), []byte(piece), true)
		file.setUp("write", err)
		done += written.Count
	}
	return file
}
