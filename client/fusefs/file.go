package fusefs

import (
	"context"
	"errors"
	"path"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/spritely-nfs/spritely/client/internal/cache"
	"github.com/spritely-nfs/spritely/internal/remote"
	"github.com/spritely-nfs/spritely/vfs"
)

// forExec is the open flag with which Linux loads a program.
const forExec = 0x20

// createAttempts bounds a race with others who create and remove the same name.
const createAttempts = 8

// openFile is a file or directory that a program has open.
type openFile struct {
	*cache.File
	inode  *inode
	writes bool
	direct bool // the kernel's pages are bypassed

	closing   bool // a descriptor has been closed
	releasing bool
	released  chan struct{} // closed once the cache has closed it

	listing []cache.Entry // the kernel reads a directory from one thread at a time
}

func openOptions(flags uint32, name string) cache.OpenOptions {
	options := cache.OpenOptions{Name: name, Truncate: flags&syscall.O_TRUNC != 0}
	switch flags & syscall.O_ACCMODE {
	case syscall.O_RDONLY:
		options.Rights = remote.MayRead
	case syscall.O_WRONLY:
		options.Rights = remote.MayWrite
	default:
		options.Rights = remote.MayRead | remote.MayWrite
	}
	if flags&forExec != 0 {
		options.Rights = remote.MayExecute
	}
	return options
}

func (fs *fileSystem) Open(cancel <-chan struct{}, input *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	return fs.serve(cancel, &input.InHeader, func(ctx context.Context, in *inode) error {
		before := fs.cache.Peek(in.handle)
		file, err := fs.cache.Open(ctx, in.handle, openOptions(input.Flags, fs.labelOf(in)))
		if err != nil {
			return err
		}
		if !fs.cache.Coherent() && fs.cache.Peek(in.handle).Contents != before.Contents {
			fs.invalidateAttr(in) // opening has shown that they were out of date
		}
		fs.register(in, file, input.Flags, out)
		return nil
	})
}

func (fs *fileSystem) labelOf(in *inode) string {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	return in.label
}

func (fs *fileSystem) Create(cancel <-chan struct{}, input *fuse.CreateIn, name string, out *fuse.CreateOut) fuse.Status {
	return fs.serve(cancel, &input.InHeader, func(ctx context.Context, dir *inode) error {
		options := openOptions(input.Flags, path.Join(fs.labelOf(dir), name))
		options.Since = fs.cache.Mark()
		entry, created, err := fs.createOrFind(ctx, dir, name, input)
		if err != nil {
			return err
		}
		options.Created = created
		file, err := fs.cache.Open(ctx, entry.Handle, options)
		if err != nil {
			return err
		}
		if !created {
			entry.Attr = nil // it may have been truncated since
		}
		in, err := fs.made(ctx, dir, entry, &out.EntryOut)
		if err != nil {
			return errors.Join(err, file.Close(ctx))
		}
		fs.register(in, file, input.Flags, &out.OpenOut)
		return nil
	})
}

// createOrFind allows for someone having made the name since the kernel looked.
func (fs *fileSystem) createOrFind(ctx context.Context, dir *inode, name string, input *fuse.CreateIn) (entry cache.Entry, created bool, err error) {
	for range createAttempts {
		entry, err = fs.cache.Create(ctx, dir.handle, name, vfs.Spec{Type: vfs.Regular, Mode: permissionsOf(input.Mode)})
		if !errors.Is(err, vfs.ErrExist) || input.Flags&syscall.O_EXCL != 0 {
			return entry, true, err
		}
		entry, err = fs.cache.Lookup(ctx, dir.handle, name, true)
		if err == nil && entry.Type != vfs.Regular {
			return entry, false, vfs.ErrStale // the kernel then walks the path again
		}
		if !errors.Is(err, vfs.ErrNotExist) {
			break
		}
	}
	return entry, false, err
}

// register gives the kernel an open file, and says how to treat its pages.
func (fs *fileSystem) register(in *inode, file *cache.File, flags uint32, out *fuse.OpenOut) {
	mode := flags & syscall.O_ACCMODE
	f := &openFile{File: file, inode: in, writes: mode != syscall.O_RDONLY, released: make(chan struct{})}
	fs.mu.Lock()
	defer fs.mu.Unlock()
	s := fs.cache.Peek(in.handle)
	// Through pages, the kernel would cut a write into pieces and append at the size
	// that it last saw. But older kernels cannot map a file that bypasses them.
	mayMap := fs.server.KernelSettings().Flags64()&fuse.CAP_DIRECT_IO_ALLOW_MMAP != 0
	f.direct = mode == syscall.O_WRONLY || flags&syscall.O_APPEND != 0 || s.Contents == 0 && mayMap
	if f.direct {
		out.OpenFlags |= fuse.FOPEN_DIRECT_IO
	}
	if in.pagesAreStale(s) {
		in.hasPages = false // the kernel drops them
	} else {
		out.OpenFlags |= fuse.FOPEN_KEEP_CACHE
	}
	if !f.writes {
		out.OpenFlags |= fuse.FOPEN_NOFLUSH
		f.closing = true // nothing will say when it is closed, so it may be at any time
	}
	if in.files == nil {
		in.files = make(map[*openFile]struct{})
	}
	out.Fh = fs.newID()
	fs.files[out.Fh], in.files[f] = f, struct{}{}
}

// serveFile runs a call from the kernel on an open file.
func (fs *fileSystem) serveFile(cancel <-chan struct{}, header *fuse.InHeader, id uint64, op func(context.Context, *openFile) error) fuse.Status {
	fs.mu.Lock()
	f := fs.files[id]
	fs.mu.Unlock()
	if f == nil {
		return fuse.EBADF
	}
	return fs.serve(cancel, header, func(ctx context.Context, _ *inode) error { return op(ctx, f) })
}

func (fs *fileSystem) Read(cancel <-chan struct{}, input *fuse.ReadIn, buf []byte) (fuse.ReadResult, fuse.Status) {
	var n int
	status := fs.serveFile(cancel, &input.InHeader, input.Fh, func(ctx context.Context, f *openFile) (err error) {
		if !readBypassesPages(input) { // even on a direct file, it may be for a mapping
			fs.notePages(f.inode, true)
		}
		n, err = f.ReadAt(ctx, buf[:min(len(buf), int(input.Size))], input.Offset)
		return err
	})
	return fuse.ReadResultData(buf[:n]), status
}

func (fs *fileSystem) Write(cancel <-chan struct{}, input *fuse.WriteIn, data []byte) (uint32, fuse.Status) {
	var n int
	status := fs.serveFile(cancel, &input.InHeader, input.Fh, func(ctx context.Context, f *openFile) (err error) {
		fromMapping := input.WriteFlags&fuse.WRITE_CACHE != 0
		appends := input.Flags&syscall.O_APPEND != 0 && !fromMapping
		fs.notePages(f.inode, fromMapping || !f.direct && !appends)
		if appends {
			n, _, err = f.Append(ctx, data)
		} else {
			n, err = f.WriteAt(ctx, data, input.Offset)
		}
		if err == nil && f.direct && input.Flags&syscall.O_SYNC != 0 { // through pages, the kernel sends an fsync
			err = f.Sync(ctx)
		}
		return err
	})
	return uint32(n), status
}

func (fs *fileSystem) Fsync(cancel <-chan struct{}, input *fuse.FsyncIn) fuse.Status {
	return fs.serveFile(cancel, &input.InHeader, input.Fh, func(ctx context.Context, f *openFile) error { return f.Sync(ctx) })
}

func (fs *fileSystem) Flush(cancel <-chan struct{}, input *fuse.FlushIn) fuse.Status {
	return fs.serveFile(cancel, &input.InHeader, input.Fh, func(ctx context.Context, f *openFile) error {
		fs.mu.Lock()
		f.closing = true
		fs.mu.Unlock()
		// A program that a signal has ended closes its files, and can be sent no further signal.
		// The release will go on with the write-back.
		ctx, stop := context.WithCancel(ctx)
		defer stop()
		defer whenKilled(ctx, input.Pid, stop)()
		return f.Flush(ctx)
	})
}
