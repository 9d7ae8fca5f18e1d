package remote

import (
	"context"
	"errors"
	"sync/atomic"
	"time"
)

// ErrLapsed is a write-back that the server refused, because the right under which
// it was delayed has ended. It had no effect.
var ErrLapsed = errors.New("the right to cache the file has lapsed")

// Term is how long a grant may be relied on, on Options.Clock. An NQNFS lease has
// one to itself, counted from when its call was first sent. All opens of an SNFS
// session share one, which may be extended even after it has run out, but only if
// the server has kept all of them meanwhile.
type Term struct{ end atomic.Int64 }

// NewTerm returns a term that ends at that time.
func NewTerm(end time.Duration) *Term {
	t := new(Term)
	t.end.Store(int64(end))
	return t
}

// End returns when the term ends. That of a nil Term has.
func (t *Term) End() time.Duration {
	if t == nil {
		return 0
	}
	return time.Duration(t.end.Load())
}

func (t *Term) extend(end time.Duration) {
	for old := t.end.Load(); old < int64(end) && !t.end.CompareAndSwap(old, int64(end)); {
		old = t.end.Load()
	}
}

// revoke ends the term now. The caller sees to it that it is not extended again.
func (t *Term) revoke() {
	if t != nil {
		t.end.Store(0)
	}
}

// Grant is a server's answer on whether an object may be cached.
type Grant struct {
	Term  *Term // nil if it may not
	Write bool  // writes may be delayed too

	// Previous, if not zero, is a revision that has the same contents as Info.Revision.
	Previous uint64

	// Inconsistent says that a dead client may have taken writes with it.
	Inconsistent bool
}

// Delayed is data that were written earlier.
type Delayed struct {
	Offset uint64
	Data   []byte

	// Under [Traits.Guarded]: when they were written, and on which state of the file.
	Modified       time.Time
	Revision, Size uint64
}

// Want is what Acquire asks for.
type Want uint8

// The wants.
const (
	WantRead Want = iota
	WantWrite

	// WantRenewal extends a right to write that still stands. It returns
	// vfs.ErrBusy at once if the server says "later".
	WantRenewal

	// WantWriteBack is for the sole right to send delayed writes, after a lapse.
	WantWriteBack
)

// Recall is called when the server wants a file back. It calls answer, once, when
// the delayed writes are on the server, with how programs still have the file open.
// When answer returns, the server must have been told, or be sure to be told
// before it grants the file again. Recall may block for long, and many run at once.
// If it returns without answering, the server's next demand calls it again.
type Recall func(file Handle, answer func(stillOpen Rights))

// Coherent is a Driver whose server recalls caches. Every Info that has attributes
// has a Revision, and has a Grant if the reply says anything about caching. Where
// the protocol lets a request ride on a call, calls that only read ask to read,
// for the entries that they find too, and Write, Append and a SetAttr of the size
// ask to write. Every Write is stable.
type Coherent interface {
	Driver

	// OnRecall says whom to call. It is called once, before any other method.
	OnRecall(Recall)

	// Acquire asks for the right to cache. It always returns attributes and a Grant.
	Acquire(ctx context.Context, file Handle, want Want) (Info, error)

	// Renews reports whether a right to write needs WantRenewal to last.
	Renews() bool

	// Release says that a file is no longer cached, and is open only as stated.
	// It makes a call only if the server thinks that the file is open in other ways.
	Release(ctx context.Context, file Handle, stillOpen Rights) error

	// WriteBack is Write for delayed data. It does not queue behind other calls, and
	// fails with ErrLapsed if the server has taken the file back. A Grant in the
	// answer is only for further write-backs. Under [Traits.Guarded], one with no data
	// asks for just that.
	WriteBack(ctx context.Context, file Handle, w Delayed) (Written, error)
}
