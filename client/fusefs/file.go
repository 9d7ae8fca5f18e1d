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
	inode         *inode
	user          *remote.User // who opened it
	reads, writes bool
	direct        bool // the kernel's pages are bypassed

	closing   bool // a descriptor has been closed
	releasing bool
	released  chan struct{} // closed once the cache has closed it

	listing []cache.Entry // the kernel reads a directory from one thread at a time
}

func openOptions(flags uint32, name string) cache.OpenOptions {
	options := cache.OpenOptions{Name: name, Truncate: flags&syscall.O_TRUNC != 0, DelayPastClose: true}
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
		f, err := fs.open(ctx, in, input.Flags)
		if err == nil {
			fs.handOver(ctx, f, input.Flags, false, out)
		}
		return err
	})
}

func (fs *fileSystem) open(ctx context.Context, in *inode, flags uint32) (*openFile, error) {
	before := fs.cache.Peek(in.handle)
	file, err := fs.cache.Open(ctx, in.handle, openOptions(flags, fs.labelOf(in)))
	if err != nil {
		return nil, err
	}
	if !fs.cache.Coherent() && fs.cache.Peek(in.handle).Contents != before.Contents {
		fs.invalidateAttr(in) // opening has shown that they were out of date
	}
	return newOpenFile(ctx, in, file, flags), nil
}

func newOpenFile(ctx context.Context, in *inode, file *cache.File, flags uint32) *openFile {
	mode := flags & syscall.O_ACCMODE
	return &openFile{
		File: file, inode: in, user: remote.UserOf(ctx), released: make(chan struct{}),
		reads: mode != syscall.O_WRONLY, writes: mode != syscall.O_RDONLY,
	}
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
		fs.handOver(ctx, newOpenFile(ctx, in, file, input.Flags), input.Flags, created, &out.OpenOut)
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

// handOver gives the kernel an open file, and says how to treat its pages.
func (fs *fileSystem) handOver(ctx context.Context, f *openFile, flags uint32, created bool, out *fuse.OpenOut) {
	in, truncated := f.inode, flags&syscall.O_TRUNC != 0
	// Splices and mappings use the kernel's size without asking, so it has to be right from here on.
	s, needsSize := fs.cache.Peek(in.handle), f.reads && !created && !truncated
	if needsSize && s.Attr == nil {
		if attr, err := fs.cache.Stat(ctx, in.handle); err == nil { // otherwise the first read tells of it
			s.Attr = &attr
		}
	}
	fs.mu.Lock()
	defer fs.mu.Unlock()
	shrunk := false
	if truncated {
		in.size.set(0)
	} else if needsSize && s.Attr != nil {
		fs.refreshLocked(ctx, f, s.Attr.Size)
		shrunk = s.Attr.Size < in.size.most
	}
	if s = fs.cache.Peek(in.handle); !in.pagesAreStale(s) {
		out.OpenFlags |= fuse.FOPEN_KEEP_CACHE
	}
	// Through pages, the kernel would cut a write into pieces and append at the size
	// that it last saw. But older kernels cannot map a file that bypasses them.
	mayMap := fs.server.KernelSettings().Flags64()&fuse.CAP_DIRECT_IO_ALLOW_MMAP != 0
	f.direct = !f.reads || flags&syscall.O_APPEND != 0 || mayMap && (s.Contents == 0 || shrunk || flags&openDirect != 0)
	if f.direct {
		out.OpenFlags |= fuse.FOPEN_DIRECT_IO
	}
	if !f.writes {
		out.OpenFlags |= fuse.FOPEN_NOFLUSH
	}
	out.Fh = fs.registerLocked(f)
}

// registerLocked returns the number by which the kernel is to name an open file.
func (fs *fileSystem) registerLocked(f *openFile) uint64 {
	f.closing = !f.writes // nothing will say when it is closed, so it may be at any time
	if f.inode.files == nil {
		f.inode.files = make(map[*openFile]struct{})
	}
	id := fs.newID()
	fs.files[id], f.inode.files[f] = f, struct{}{}
	return id
}

// serveFile runs a call from the kernel on an open file, as the user who opened it.
func (fs *fileSystem) serveFile(cancel <-chan struct{}, header *fuse.InHeader, id uint64, op func(context.Context, *openFile) error) fuse.Status {
	fs.mu.Lock()
	f := fs.files[id]
	fs.mu.Unlock()
	if f == nil {
		return fuse.EBADF
	}
	return fs.serveAs(f.user, cancel, header, func(ctx context.Context, _ *inode) error { return op(ctx, f) })
}

func (fs *fileSystem) Read(cancel <-chan struct{}, input *fuse.ReadIn, buf []byte) (fuse.ReadResult, fuse.Status) {
	var n int
	status := fs.serveFile(cancel, &input.InHeader, input.Fh, func(ctx context.Context, f *openFile) (err error) {
		buf := buf[:min(len(buf), int(input.Size))]
		switch {
		case !readBypassesPages(input): // even on a direct file, it may be for a mapping
			end := fs.beginFetch(f.inode)
			n, err = f.ReadAt(ctx, buf, input.Offset)
			end(err == nil && n < len(buf), input.Offset+uint64(n))
		case input.Flags&openDirect != 0:
			n, err = f.ReadDirect(ctx, buf, input.Offset)
		default:
			n, err = f.ReadAt(ctx, buf, input.Offset)
		}
		return err
	})
	return fuse.ReadResultData(buf[:n]), status
}

func (fs *fileSystem) Write(cancel <-chan struct{}, input *fuse.WriteIn, data []byte) (uint32, fuse.Status) {
	var n int
	status := fs.serveFile(cancel, &input.InHeader, input.Fh, func(ctx context.Context, f *openFile) (err error) {
		fromMapping := input.WriteFlags&fuse.WRITE_CACHE != 0
		appends := input.Flags&syscall.O_APPEND != 0 && !fromMapping
		uncached := input.Flags&openDirect != 0 && !fromMapping
		if f.lendsRoot(&input.InHeader) && !fromMapping {
			if err := fs.clearSetID(ctx, f.inode); err != nil {
				return err
			}
		}
		fs.notePages(f.inode, fromMapping || !f.direct && !appends && !uncached)
		switch {
		case appends && uncached:
			n, _, err = f.AppendDirect(ctx, data)
		case appends:
			n, _, err = f.Append(ctx, data)
		case uncached:
			n, err = f.WriteDirect(ctx, data, input.Offset)
		default:
			n, err = f.WriteAt(ctx, data, input.Offset)
		}
		if err == nil && f.direct && input.Flags&syscall.O_SYNC != 0 { // through pages, the kernel sends an fsync
			err = f.Sync(ctx)
		}
		if err == nil && !fromMapping {
			fs.mu.Lock()
			defer fs.mu.Unlock()
			f.inode.size.grow(input.Offset + uint64(n))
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
