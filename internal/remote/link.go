package remote

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/vfs"
	"github.com/spritely-nfs/spritely/xdr"
)

// The pause before asking a busy server again doubles from the first of these.
const (
	firstBusyPause       = 100 * time.Millisecond
	longestBusyPause     = 5 * time.Second
	longestCoherentPause = 500 * time.Millisecond
)

// link is the connection that a driver works over.
type link struct {
	client     *sunrpc.Client
	transport  sunrpc.Transport
	credential sunrpc.AuthSys
	hard       bool
	timeout    time.Duration
	unmount    func()

	longestPause time.Duration // between calls to a busy server

	// These are set on the link to NFS, and not on those to MOUNT.
	null   nullProc
	root   Handle
	host   string
	logger *slog.Logger // nil if nobody is to hear of waits
	waits  waitReporter

	firstStatus    *ServerStatus // nil unless calls use the extension program
	lacksExtension atomic.Bool
}

// RoundTrip implements [sunrpc.Caller], and makes a refusal at the level of RPC
// look like any other.
func (l *link) RoundTrip(ctx context.Context, procedure *sunrpc.Procedure, args xdr.Marshaler) (sunrpc.Reply, error) {
	sent, ended := time.Now(), l.watchWait()
	reply, err := l.client.RoundTrip(l.withCredential(ctx), procedure, args)
	if ended(); err == nil {
		l.waits.replies.Add(1)
		l.noteRepeat(ctx, reply, sent)
		if cause := l.trueCause(ctx, procedure, reply); cause != nil {
			reply.Release()
			return sunrpc.Reply{}, cause
		}
	}
	if _, ok := errors.AsType[*sunrpc.RejectError](err); ok {
		return reply, fmt.Errorf("%w: %w", vfs.ErrAccess, err)
	}
	if failure, ok := errors.AsType[*sunrpc.AcceptError](err); ok {
		if failure.Status == sunrpc.ProcedureUnavailable {
			return reply, vfs.ErrUnsupported
		}
		return reply, fmt.Errorf("%w: %w", ErrIO, err)
	}
	return reply, err
}

// Ping implements [Driver].
func (l *link) Ping(ctx context.Context) error {
	_, err := l.null.Call(sunrpc.Urgent(ctx), l.client, nil)
	return err
}

// whileBusy repeats a call for as long as the server says "later" and the link allows.
func (l *link) whileBusy(ctx context.Context, call func() error) error {
	start := time.Now()
	for pause := firstBusyPause; ; pause = min(2*pause, l.longestPause) {
		err := call()
		if !errors.Is(err, vfs.ErrBusy) || !l.hard && time.Since(start) >= l.timeout {
			return err
		}
		if pause == firstBusyPause {
			defer l.watchWait()()
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// largestTransfer is the most data to put in one message.
func (l *link) largestTransfer() int {
	if l.transport == sunrpc.UDP {
		return largestOnUDP
	}
	return largestOnTCP
}

func (l *link) Close() error {
	err := l.client.Close()
	l.unmount()
	return err
}

// impossible is the error for a reply that breaks the protocol.
func impossible(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrIO, fmt.Sprintf(format, args...))
}

// denied reports whether the server refused for want of a right.
func denied(err error) bool {
	return errors.Is(err, vfs.ErrAccess) || errors.Is(err, vfs.ErrNotPermitted) || errors.Is(err, vfs.ErrReadOnly)
}

func checkRead(got, asked int) error {
	if got > asked {
		return impossible("it sent %d bytes when asked for %d", got, asked)
	}
	return nil
}

// checkPage refuses a page after which a listing would get no further.
func checkPage(page Page, after Cursor) (Page, error) {
	if !page.EOF && (page.Next.Cookie == after.Cookie || page.Next.Cookie == 0) {
		return Page{}, impossible("its listing neither advances nor ends")
	}
	return page, nil
}

func needAttr(info Info) (Info, error) {
	if info.Attr == nil {
		return Info{}, impossible("it sent attributes that cannot be right")
	}
	return info, nil
}

// completeEntry makes an entry, and fetches the attributes if the reply had none.
func completeEntry(ctx context.Context, d Driver, name string, handle Handle, info Info) (Entry, error) {
	if info.Attr == nil {
		var err error
		if info, err = d.GetAttr(ctx, handle); err != nil {
			return Entry{}, err
		}
	}
	return Entry{Name: name, FileID: info.Attr.ID.Inode, Handle: handle, Info: info}, nil
}

// appendInTwoSteps is Append for a protocol that has none. Another client's write may come between them.
func appendInTwoSteps(ctx context.Context, d Driver, file Handle, data []byte) (Written, error) {
	info, err := d.GetAttr(ctx, file)
	if err != nil {
		return Written{}, err
	}
	return d.Write(ctx, file, info.Attr.Size, data, true)
}
