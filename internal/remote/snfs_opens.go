package remote

import (
	"context"

	"github.com/spritely-nfs/spritely/snfs"
)

// openFile is what the server thinks of one file.
type openFile struct {
	open    snfs.Mode
	caching snfs.Mode // the part of open that is worth reopening after a crash

	opening    int // OPENs under way
	narrowings int // counts the events that make their answers doubtful
}

// openAttempt is one OPEN, and how things stood when it was sent.
type openAttempt struct {
	moment
	file       Handle
	mode       snfs.Mode
	sequence   uint32
	narrowings int
}

func (s *session) nextSequence() uint32 { return s.sequence.Add(1) }

// beginOpen waits for any reopening to end. Either endOpen or abandonOpen must follow.
func (s *session) beginOpen(ctx context.Context, file Handle, mode snfs.Mode) (openAttempt, error) {
	s.mu.Lock()
	for s.reopening != nil {
		reopened := s.reopening
		s.mu.Unlock()
		select {
		case <-reopened:
		case <-ctx.Done():
			return openAttempt{}, ctx.Err()
		}
		s.mu.Lock()
	}
	defer s.mu.Unlock()
	f := s.files[file]
	if f == nil {
		f = new(openFile)
		s.files[file] = f
	}
	f.opening++
	return openAttempt{moment: s.now(), file: file, mode: mode, sequence: s.nextSequence(), narrowings: f.narrowings}, nil
}

// abandonOpen ends an OPEN that failed.
func (s *session) abandonOpen(a openAttempt, mayHaveRun bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f := s.files[a.file]
	f.opening--
	if mayHaveRun {
		f.open |= a.mode
	}
	s.tidy(a.file, f)
}

// endOpen records an answer, and returns the term if the file may be cached.
func (s *session) endOpen(a openAttempt, result *snfs.OpenResult) (term *Term, outOfDate bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	current := s.hear(a.moment, result.Session)
	f := s.files[a.file]
	f.opening--
	f.open |= a.mode
	s.wakeKeeper()
	// The server may have taken the OPEN before a CLOSE or a callback's answer that left after it.
	if !current || f.narrowings != a.narrowings {
		return nil, result.CacheEnabled
	}
	if !result.CacheEnabled || result.Session.Term == 0 {
		return nil, false
	}
	f.caching |= a.mode
	return s.term, false
}

// answered records the answer to a callback.
func (s *session) answered(file Handle, stillOpen snfs.Mode, invalidated bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if f := s.files[file]; f != nil {
		if invalidated {
			f.caching = 0
		}
		s.narrow(file, f, stillOpen)
	}
}

// release returns the uses that a CLOSE has to end, and its sequence number.
func (s *session) release(file Handle, stillOpen snfs.Mode) (closed snfs.Mode, sequence uint32) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f := s.files[file]
	if f == nil || f.open&^stillOpen == 0 {
		return 0, 0
	}
	closed = f.open &^ stillOpen
	s.narrow(file, f, stillOpen)
	return closed, s.nextSequence()
}

func (s *session) narrow(file Handle, f *openFile, stillOpen snfs.Mode) {
	f.narrowings++
	f.open &= stillOpen
	if f.caching != 0 { // a writer that still reads still caches
		f.caching = (f.caching | snfs.Reading) & f.open
	}
	s.tidy(file, f)
}

func (s *session) tidy(file Handle, f *openFile) {
	if f.open == 0 && f.opening == 0 {
		delete(s.files, file)
	}
}

// cachingOpens lists what to reopen.
func (s *session) cachingOpens() (opens []snfs.OpenFile) {
	for file, f := range s.files {
		if f.caching != 0 {
			opens = append(opens, snfs.OpenFile{File: handleV2(file), Mode: f.caching})
		}
	}
	return opens
}
