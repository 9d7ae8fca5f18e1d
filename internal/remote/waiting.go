package remote

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/spritely-nfs/spritely/internal/extension"
	"github.com/spritely-nfs/spritely/internal/text"
)

const (
	// longCall is how long a call waits before the server is asked why.
	longCall = 2 * time.Second

	// silence is how long a server must say nothing at all before that is logged.
	silence = 10 * time.Second

	// reportInterval is how often one reason for waiting is logged.
	reportInterval = 30 * time.Second
)

// waitReporter tells the user why calls are waiting, and for how long they will.
type waitReporter struct {
	replies atomic.Uint64

	asking  sync.Mutex // guards the rest
	askedAt time.Time
	said    string
	saidAt  time.Time
}

// watchWait has a call's wait explained if it gets long.
func (l *link) watchWait() (ended func() bool) {
	if l.logger == nil {
		return func() bool { return false }
	}
	return time.AfterFunc(longCall, l.reportWait).Stop
}

func (l *link) reportWait() {
	w := &l.waits
	if !w.asking.TryLock() {
		return
	}
	defer w.asking.Unlock()
	if time.Since(w.askedAt) < longCall {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), silence)
	defer cancel()
	replies := w.replies.Load()
	status, err := l.askStatus(ctx)
	w.askedAt = time.Now()
	say := func(message string, attrs ...any) {
		if message != w.said || time.Since(w.saidAt) >= reportInterval {
			w.said, w.saidAt = message, time.Now()
			l.logger.Warn(message, append([]any{"server", l.host}, attrs...)...)
		}
	}
	switch {
	case err != nil:
		if l.hard && ctx.Err() != nil && w.replies.Load() == replies {
			say("the server is not answering; still trying")
		}
	case status.Wait == extension.ForRecovery:
		say("the server has crashed and restarted, and is waiting for clients that may still be caching",
			"left", time.Duration(status.Seconds)*time.Second)
	case status.Wait == extension.ForRecall:
		say("waiting for another client to give a file back",
			"holder", text.Escape(status.Holder), "if_it_stays_silent", time.Duration(status.Seconds)*time.Second)
	}
}
