package fileops

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"io"
	"io/fs"
	"os"
	"strings"
	"time"

	"github.com/spritely-nfs/spritely/vfs"
)

const (
	maxLinks = 40 // in a row, as in Linux

	// cleanupTime bounds the removal of a temporary file, which outlives an interrupt.
	cleanupTime = 10 * time.Second
)

// Cat writes each operand to standard output.
func (s *Session) Cat(operands []string) {
	s.each(operands, func(from Place) error {
		in, _, err := s.openSource(from)
		if err != nil {
			return err
		}
		defer in.Close()
		return s.pour(s.Stdout, in, from, Place{label: "standard output"}, noMeter{})
	})
}

// openSource opens a file or standard input. Only a regular file has an info.
func (s *Session) openSource(p Place) (io.ReadCloser, fs.FileInfo, error) {
	if p.label == Stream {
		return io.NopCloser(s.Stdin), nil, nil
	}
	in, err := s.open(p, os.O_RDONLY)
	if err != nil {
		return nil, nil, p.fail("read", err)
	}
	info, err := in.Stat()
	if err == nil && info.IsDir() {
		err = vfs.ErrIsDir
	}
	if err != nil {
		in.Close()
		return nil, nil, p.fail("read", err)
	}
	if !info.Mode().IsRegular() {
		info = nil
	}
	return in, info, nil
}

// open can be interrupted while it waits for the other end of a local pipe.
func (s *Session) open(p Place, flag int) (file, error) {
	if p.tree != (host{}) {
		return p.tree.open(p.name, flag, 0)
	}
	return interruptible(s.ctx, func() (file, error) { return p.tree.open(p.name, flag, 0) })
}

// file copies the contents of from. With follow, a link at to is written through,
// and a device or pipe is written to; otherwise they are replaced.
func (c *copier) file(from source, to Place, follow bool) error {
	if follow && !c.NoClobber {
		if old, err := to.stat(true); err == nil && !old.Mode().IsRegular() && !old.IsDir() {
			return c.toDevice(from, to)
		}
		var err error
		if to, err = followLinks(to); err != nil {
			return to.fail("write", err)
		}
	}
	old, skip, err := c.existing(from, to)
	if skip || err != nil {
		return err
	}
	if old != nil && !old.Mode().IsRegular() {
		old = nil
	}
	if old != nil && !c.Force {
		// A rename would get round the file's own protection.
		if probe, err := c.open(to, os.O_WRONLY); err == nil {
			probe.Close()
		} else if errors.Is(err, fs.ErrPermission) {
			return to.fail("write", err)
		}
	}
	in, info, err := c.openSource(from.Place)
	if err != nil {
		return err
	}
	defer in.Close()

	mode := 0o666 &^ c.Umask
	if info != nil {
		from.info, mode = info, info.Mode().Perm()&^c.Umask
	}
	preserving := c.Preserve && info != nil
	first := mode | 0o600
	if preserving || old != nil {
		first = 0o600 // private until it has its owner and mode
	}
	err = c.replace(to, func(temp Place) error {
		out, err := temp.tree.open(temp.name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, first)
		if err != nil {
			return to.fail("create", err)
		}
		err = c.fill(out, in, info, from.Place, to)
		// As with cp(1), a new local file need not be on the disk yet, unless another is to go for it.
		if err == nil && (to.tree != (host{}) || old != nil || c.moving) {
			err = to.fail("write", out.Sync())
		}
		if err := cmp.Or(err, to.fail("write", out.Close())); err != nil {
			return err
		}
		switch {
		case preserving:
			err = preserve(temp, info)
		case old != nil:
			// Writing to a file clears these two bits, so replacing it does too.
			err = temp.tree.Chmod(temp.name, chown(temp, old)&^(fs.ModeSetuid|fs.ModeSetgid))
		case mode != first:
			err = temp.tree.Chmod(temp.name, mode)
		}
		return to.fail("set the attributes of", err)
	})
	if err == nil {
		c.done(from, to)
	}
	return err
}

func (c *copier) toDevice(from source, to Place) error {
	if to.tree != (host{}) {
		return to.fail("write", errors.New("a device or pipe cannot be written over NFS"))
	}
	in, info, err := c.openSource(from.Place)
	if err != nil {
		return err
	}
	defer in.Close()
	out, err := c.open(to, os.O_WRONLY)
	if err != nil {
		return to.fail("write", err)
	}
	meter := c.meter(to, info)
	err = cmp.Or(c.pour(out, in, from.Place, to, meter), to.fail("write", out.Close()))
	meter.Done()
	if err == nil {
		c.done(from, to)
	}
	return err
}

// followLinks returns the place that a write to p would reach. As in cp(1), a link
// to nothing is refused.
func followLinks(p Place) (Place, error) {
	for hops := range maxLinks {
		info, err := p.stat(false)
		if err != nil && hops > 0 {
			return p, errors.New("it is a symbolic link that leads nowhere")
		}
		if err != nil || info.Mode().Type() != fs.ModeSymlink {
			return p, nil
		}
		target, err := p.tree.Readlink(p.name)
		if err != nil {
			return p, err
		}
		if !strings.HasPrefix(target, "/") {
			target = join(p.parent().name, target)
		} else if e, ok := p.tree.(*export); ok { // as the client reads such a link
			target = strings.TrimPrefix(target, join(e.URL().Path, ""))
		}
		p.name = target
	}
	return p, errors.New("too many levels of symbolic links")
}

// replace has build make a file beside to, and renames it into place. After a failure,
// to is as it was and the other file is gone.
func (s *Session) replace(to Place, build func(temp Place) error) error {
	temp := to.parent().child(".spritely-" + rand.Text()[:12])
	err := cmp.Or(build(temp), s.ctx.Err())
	if err == nil {
		if err = to.fail("replace", to.tree.Rename(temp.name, to.name)); err == nil {
			return nil
		}
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(s.ctx), cleanupTime)
	defer cancel()
	// Whatever refused to create the file may refuse its removal too, so ask whether it is there.
	if removeErr := temp.under(ctx).tree.Remove(temp.name); removeErr != nil && !errors.Is(removeErr, fs.ErrNotExist) {
		if _, statErr := temp.under(ctx).tree.Lstat(temp.name); statErr == nil || ctx.Err() != nil {
			temp.label = temp.name[strings.LastIndexByte(temp.name, '/')+1:] + " beside " + to.label
			s.Report(temp.fail("remove the temporary file", removeErr))
		}
	}
	return err
}
