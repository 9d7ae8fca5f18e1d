package remote

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/spritely-nfs/spritely/snfs"
	"github.com/spritely-nfs/spritely/sunrpc"
)

const (
	// keeperTick is how often the need for a keep-alive is looked at. The clock counts
	// suspend and timers do not, so one long timer would not do.
	keeperTick = 250 * time.Millisecond

	// slowCall is how long a call may be outstanding before it draws a keep-alive,
	// and how often one is sent while the term has run out.
	slowCall = time.Second

	keepAliveTimeout = 10 * time.Second
)

// session is an SNFS client's standing with its server, and what it has open there.
type session struct {
	link     *link
	root     Handle
	clock    func() time.Duration
	sequence atomic.Uint32

	doubted atomic.Bool   // a keep-alive is wanted now
	wake    chan struct{} // for the keeper
	cancel  context.CancelFunc
	keeper  sync.WaitGroup

	mu        sync.Mutex
	files     map[Handle]*openFile
	term      *Term
	epoch, id uint64
	known     bool          // epoch and id are those under which files and term stand
	changes   int           // of epoch, id and known
	due       time.Duration // when the next keep-alive is
	reopening chan struct{} // if not nil, closed when the reopening ends
}

// moment is when a call was first sent.
type moment struct {
	sent    time.Duration
	changes int
}

func newSession(clock func() time.Duration) *session {
	return &session{clock: clock, wake: make(chan struct{}, 1), files: make(map[Handle]*openFile)}
}

func (s *session) now() moment { return moment{s.clock(), s.changes} }

// start makes the first keep-alive, which a plain server refuses.
func (s *session) start(ctx context.Context, l *link, root Handle) error {
	s.link, s.root = l, root
	if err := l.whileBusy(ctx, func() error { return s.keepAlive(ctx) }); err != nil {
		return err
	}
	ctx, s.cancel = context.WithCancel(context.Background())
	s.keeper.Go(func() { s.keep(ctx) })
	return nil
}

func (s *session) stop() {
	s.cancel()
	s.keeper.Wait()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lose()
}

func (s *session) wakeKeeper() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// doubt asks for a keep-alive soon.
func (s *session) doubt() {
	s.doubted.Store(true)
	s.wakeKeeper()
}

// watchCall doubts the session for as long as a call is slow.
func (s *session) watchCall() (ended func()) {
	var done atomic.Bool
	var again func()
	again = func() {
		if !done.Load() {
			s.doubt()
			time.AfterFunc(slowCall, again)
		}
	}
	first := time.AfterFunc(slowCall, again)
	return func() {
		done.Store(true)
		first.Stop()
	}
}

// keep sends the keep-alives, one at a time.
func (s *session) keep(ctx context.Context) {
	for ctx.Err() == nil {
		s.mu.Lock()
		idle, due := len(s.files) == 0, s.clock() >= s.due
		s.mu.Unlock()
		var wake <-chan struct{}
		var tick <-chan time.Time
		switch {
		case s.doubted.Swap(false) || due && !idle:
			attempt, cancel := context.WithTimeout(ctx, keepAliveTimeout)
			_ = s.keepAlive(attempt) // if it fails it stays due
			cancel()
			tick = time.After(keeperTick)
		case idle:
			wake = s.wake
		default:
			tick = time.After(keeperTick)
		}
		select {
		case <-wake:
		case <-tick:
		case <-ctx.Done():
		}
	}
}

func (s *session) keepAlive(ctx context.Context) error {
	ctx = sunrpc.Urgent(ctx)
	s.mu.Lock()
	at := s.now()
	s.due = at.sent + slowCall
	s.mu.Unlock()
	result, err := callV2(ctx, s.link, snfs.KeepAlive, new(handleV2(s.root)))
	if err != nil {
		return err
	}

	s.mu.Lock()
	restarted := !s.known || result.Session.Epoch != s.epoch
	if result.Reopen && restarted && at.changes == s.changes && s.clock() < s.term.End() {
		opens := s.beginReopening()
		s.mu.Unlock()
		s.reopen(ctx, result.Session.Epoch, opens)
		return nil
	}
	current := s.hear(at, result.Session)
	s.mu.Unlock()
	switch {
	case !current:
		s.doubt()
	case result.Reopen:
		s.excuse(ctx, result.Session.Epoch)
	}
	return nil
}

// excuse ends our share of the grace period with nothing reopened. If it fails,
// the next keep-alive says so.
func (s *session) excuse(ctx context.Context, epoch uint64) {
	_, _ = snfs.Reopen.Call(ctx, s.link, &snfs.ReopenArgs{File: handleV2(s.root), Last: true, Sequence: s.nextSequence(), Epoch: epoch})
}

// hear takes in what a reply says of the session, and reports whether that is current.
// Epochs have no order. But a call sent since the session last changed was answered
// after the reply that changed it, so only such a call can bring news.
func (s *session) hear(at moment, said snfs.Session) (current bool) {
	// A server that gives no term names no session.
	same := s.known && said.Epoch == s.epoch && (said.ID == s.id || said.Term == 0)
	if !same {
		if at.changes != s.changes || s.reopening != nil {
			return false
		}
		s.lose()
		s.term = NewTerm(0)
		s.adopt(said)
	}
	s.extend(at.sent, said)
	return true
}

func (s *session) adopt(said snfs.Session) {
	s.epoch, s.id, s.known = said.Epoch, said.ID, true
	s.changes++
}

func (s *session) extend(sent time.Duration, said snfs.Session) {
	if term := time.Duration(said.Term) * time.Second; term > 0 {
		s.term.extend(sent + term)
		s.due = max(s.due, sent+term/3)
	}
}

// lose ends the term for good, and forgets all opens.
func (s *session) lose() {
	s.term.revoke()
	s.term, s.known, s.due = nil, false, 0
	s.changes++
	for file, f := range s.files {
		f.open, f.caching = 0, 0
		s.tidy(file, f)
	}
}
