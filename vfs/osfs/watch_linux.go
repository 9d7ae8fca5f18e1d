package osfs

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/spritely-nfs/spritely/vfs"
)

// Reading, opening and closing are left out, so that they cost nothing.
const (
	objectEvents = unix.IN_MODIFY | unix.IN_ATTRIB | unix.IN_MOVE_SELF | unix.IN_DELETE_SELF
	entryEvents  = unix.IN_CREATE | unix.IN_DELETE | unix.IN_MOVED_FROM | unix.IN_MOVED_TO
)

var _ vfs.Watcher = (*node)(nil)

// watches is the inotify instance of an FS, which starts with the first watch.
type watches struct {
	mu      sync.Mutex
	events  *os.File
	fd      int                       // of events, whose Fd method could make it blocking
	objects map[int32]map[*watch]bool // by watch descriptor, of which an inode has one
	closed  bool

	limitWarning sync.Once
}

type watch struct{ changed func() }

// addWatch is replaced by the test of the kernel's limit, which is shared with other processes.
var addWatch = unix.InotifyAddWatch

// Watch implements [vfs.Watcher].
func (n *node) Watch(changed func()) (stop func(), err error) {
	if n.closed {
		return nil, fs.ErrClosed // its descriptor may be another object's by now
	}
	w := &n.fs.watches
	stop, err = w.add(n.ref, &watch{changed})
	if errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EMFILE) {
		w.limitWarning.Do(func() {
			n.fs.log.Warn("cannot watch any more files for changes made on this host; raise fs.inotify.max_user_watches or fs.inotify.max_user_instances")
		})
		return nil, fmt.Errorf("the kernel's limit on inotify is reached: %w", vfs.ErrBusy)
	}
	return stop, translate(err)
}

func (w *watches) add(r ref, one *watch) (stop func(), err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.closed {
		return nil, fs.ErrClosed
	}
	if w.events == nil {
		if w.fd, err = unix.InotifyInit1(unix.IN_CLOEXEC | unix.IN_NONBLOCK); err != nil {
			return nil, err
		}
		w.events = os.NewFile(uintptr(w.fd), "inotify")
		w.objects = make(map[int32]map[*watch]bool)
		go w.read()
	}
	// Without IN_MASK_ADD, a second watch clears the mask for an instant, and may lose an event.
	descriptor, err := addWatch(w.fd, "/proc/self/fd/"+r.procName(), objectEvents|entryEvents|unix.IN_MASK_ADD)
	if err != nil {
		return nil, err
	}
	id := int32(descriptor)
	if w.objects[id] == nil {
		w.objects[id] = make(map[*watch]bool)
	}
	w.objects[id][one] = true
	return func() { w.remove(id, one) }, nil
}

func (w *watches) remove(id int32, one *watch) {
	w.mu.Lock()
	defer w.mu.Unlock()
	all := w.objects[id]
	if !all[one] {
		return
	}
	if delete(all, one); len(all) == 0 {
		delete(w.objects, id)
		_, _ = unix.InotifyRmWatch(w.fd, uint32(id)) // fails if the object has just gone
	}
}

func (w *watches) close() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.closed, w.objects = true, nil
	if w.events != nil {
		_ = w.events.Close()
	}
}

// read delivers events until close. It holds no lock meanwhile, so a callback may stop its watch.
func (w *watches) read() {
	buf := make([]byte, 64<<10)
	for {
		n, err := w.events.Read(buf)
		if err != nil {
			return
		}
		for one := range w.concerned(buf[:n]) {
			one.changed()
		}
	}
}

// concerned returns the watches that a batch of events is about.
func (w *watches) concerned(events []byte) map[*watch]bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	due := make(map[*watch]bool)
	alert := func(id int32) {
		for one := range w.objects[id] {
			due[one] = true
		}
	}
	for len(events) >= unix.SizeofInotifyEvent {
		id := int32(binary.NativeEndian.Uint32(events))
		mask := binary.NativeEndian.Uint32(events[4:])
		nameLength := int(binary.NativeEndian.Uint32(events[12:]))
		events = events[min(unix.SizeofInotifyEvent+nameLength, len(events)):]
		switch {
		case mask&unix.IN_Q_OVERFLOW != 0:
			for id := range w.objects {
				alert(id)
			}
		case nameLength > 0 && mask&entryEvents == 0:
			// A change within a directory's child is none to the directory.
		default:
			alert(id)
		}
		if mask&unix.IN_IGNORED != 0 {
			delete(w.objects, id)
		}
	}
	return due
}
