package remote

import (
	"context"
	"time"

	"github.com/spritely-nfs/spritely/internal/v2conv"
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/sunrpc"
)

// Attempt follows one change to a directory. A call that is resent to a server that has
// forgotten its first copy, as after a crash, can fail for its own success.
type Attempt struct {
	// Mark, unless it is zero, becomes the access time of what Create makes under NQNFS and SNFS.
	Mark time.Time

	// Repeated is set if the call failed and may have been carried out twice.
	Repeated bool
}

type attemptKey struct{}

// Context returns the context to make the change with.
func (a *Attempt) Context(ctx context.Context) context.Context {
	return context.WithValue(ctx, attemptKey{}, a)
}

// noteRepeat asks the server whether it would have known a resent call that has failed.
func (l *link) noteRepeat(ctx context.Context, reply sunrpc.Reply, sent time.Time) {
	attempt, _ := ctx.Value(attemptKey{}).(*Attempt)
	if attempt == nil || !reply.Resent || hasStatus(reply, nfsv2.OK) {
		return
	}
	if !l.extended() { // another kind of server may ignore the question
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, longCall)
		defer cancel()
	}
	if status, err := l.askStatus(ctx); err == nil && time.Duration(status.Memory)*time.Millisecond <= time.Since(sent) {
		attempt.Repeated = true
	}
}

// markOf returns the access time for a new object, in a form that leaves it alone if there is none.
func markOf(ctx context.Context) nfsv2.Time {
	if attempt, _ := ctx.Value(attemptKey{}).(*Attempt); attempt != nil && !attempt.Mark.IsZero() {
		return v2conv.PackTime(attempt.Mark)
	}
	return nfsv2.Unchanged().ATime
}
