package remote

import (
	"context"
	"errors"
	"slices"

	"github.com/spritely-nfs/spritely/snfs"
	"github.com/spritely-nfs/spritely/vfs"
)

var errRestartedAgain = errors.New("the server restarted during the reopening")

// beginReopening shuts out the replies of the old epoch, and returns what to reopen.
func (s *session) beginReopening() []snfs.OpenFile {
	s.known, s.reopening = false, make(chan struct{})
	s.changes++
	return s.cachingOpens()
}

// reopen carries the opens into a new epoch, if it can. Meanwhile no OPEN is sent,
// and no reply can change the session.
func (s *session) reopen(ctx context.Context, epoch uint64, opens []snfs.OpenFile) {
	s.mu.Lock()
	term, sent := s.term, s.clock()
	s.mu.Unlock()
	ctx, cancel := context.WithTimeout(ctx, term.End()-sent)
	defer cancel()
	said, err := s.sendOpens(ctx, term, epoch, opens)

	s.mu.Lock()
	defer s.mu.Unlock()
	close(s.reopening)
	s.reopening = nil
	switch {
	case s.clock() >= term.End(), Refused(err) && !errors.Is(err, vfs.ErrBusy):
		s.lose()
		s.doubt() // the next keep-alive leads to excuse
	case err != nil:
		s.changes++
		s.doubt() // the next keep-alive leads here again, if the server still waits
	default:
		// The server cannot know what its host changed while it was away. So nobody else
		// gets the files meanwhile, but each is checked before its cache is used again.
		s.term.revoke()
		s.term = NewTerm(0)
		s.adopt(said)
		s.extend(sent, said)
		for file, f := range s.files {
			f.open = f.caching
			s.tidy(file, f)
		}
	}
}

// sendOpens returns the session in which all of the files are open again.
//
// Last is sent only when every batch has been confirmed, because a REOPEN that is
// resent after Last is refused.
func (s *session) sendOpens(ctx context.Context, term *Term, epoch uint64, opens []snfs.OpenFile) (said snfs.Session, err error) {
	args := snfs.ReopenArgs{File: handleV2(s.root), Epoch: epoch}
	send := func() error {
		if s.clock() >= term.End() {
			return ErrLapsed
		}
		args.Sequence = s.nextSequence()
		result, err := callV2(ctx, s.link, snfs.Reopen, &args)
		if err != nil {
			return err
		}
		return agree(&said, result.Session, epoch)
	}
	for args.Opens = range slices.Chunk(opens, snfs.MaxReopens) {
		if err := send(); err != nil {
			return said, err
		}
	}
	args.Last = true
	if err = send(); errors.Is(err, snfs.ErrExpired) && len(opens) > 0 {
		// A refusal names no session, so ask whether it was only of a resent copy.
		var result *snfs.KeepAliveResult
		if result, err = callV2(ctx, s.link, snfs.KeepAlive, &args.File); err == nil {
			err = agree(&said, result.Session, epoch)
		}
	}
	return said, err
}

// agree checks that a reply is from the same session as those before it, and records that.
func agree(before *snfs.Session, said snfs.Session, epoch uint64) error {
	switch {
	case said.Epoch != epoch:
		return errRestartedAgain
	case said.Term == 0, before.Term != 0 && said.ID != before.ID:
		return ErrLapsed
	}
	*before = said
	return nil
}
