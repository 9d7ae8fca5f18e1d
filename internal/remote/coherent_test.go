package remote

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/spritely-nfs/spritely/internal/testkit/simnet"
	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/server"
	"github.com/spritely-nfs/spritely/vfs"
	"github.com/spritely-nfs/spritely/vfs/memfs"
)

// site is our server on a rig, with files and state that outlive a crash.
type site struct {
	*rig
	config  server.Config
	running *server.Server
}

func newSite(t *testing.T) *site {
	t.Helper()
	export := server.Export{FS: memfs.New(memfs.Options{}), Rules: []server.Rule{{Hosts: "*", ReadWrite: true, NoRootSquash: true}}}
	s := &site{rig: newRig(t), config: server.Config{Exports: []server.Export{export}, StateDir: t.TempDir(), Logger: quiet}}
	s.start()
	return s
}

func (s *site) start() {
	var err error
	s.running, err = server.New(s.config)
	must(s.t, err)
	s.listen(s.running, nfsv2.Port, bothTransports...)
}

func (s *site) crashFor(downtime time.Duration) {
	s.server.Crash()
	_ = s.running.Close()
	time.Sleep(downtime)
	s.server.Restart()
	s.start()
}

// holder is a coherent mount, and its clock.
type holder struct {
	Coherent
	t     *testing.T
	root  Handle
	clock func() time.Duration

	acquired sync.Map // the latest Info, by Handle
}

func (r *rig) holder(options Options) *holder {
	r.t.Helper()
	start := time.Now()
	options.Clock = func() time.Duration { return time.Hour + time.Since(start) }
	m, err := r.mount(options)
	must(r.t, err)
	return &holder{Coherent: m.Driver.(Coherent), t: r.t, root: m.Root, clock: options.Clock}
}

func (h *holder) create(name string) Handle {
	h.t.Helper()
	entry, _, err := h.Create(h.t.Context(), h.root, name, vfs.Spec{Type: vfs.Regular, Mode: 0o644})
	must(h.t, err)
	return entry.Handle
}

func (h *holder) acquire(file Handle, want Want) Info {
	h.t.Helper()
	info, err := h.Acquire(h.t.Context(), file, want)
	must(h.t, err)
	h.acquired.Store(file, info)
	return info
}

func (h *holder) stands(info Info) bool { return info.Grant.Term.End() > h.clock() }

func (h *holder) writeBack(file Handle, data string) error {
	w := Delayed{Data: []byte(data), Modified: time.Now()}
	if known, ok := h.acquired.Load(file); ok {
		w.Revision, w.Size = known.(Info).Revision, known.(Info).Attr.Size
	}
	written, err := h.WriteBack(h.t.Context(), file, w)
	if written.Changed {
		return errors.New("the file has changed")
	}
	return err
}

func (h *holder) wantContents(file Handle, want string) {
	h.t.Helper()
	var got string
	_, _, err := h.Read(h.t.Context(), file, 0, 100, func(data []byte) { got = string(data) })
	if got != want || err != nil {
		h.t.Errorf("read %q (%v), want %q", got, err, want)
	}
}

func eachCoherent(t *testing.T, test func(t *testing.T, s *site, options Options)) {
	t.Helper()
	for _, p := range []Protocol{NQNFS, SNFS} {
		for _, transport := range []string{"tcp", "udp"} {
			t.Run(string(p)+" "+transport, func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) { test(t, newSite(t), Options{Protocol: p, Transport: transport}) })
			})
		}
	}
}

func wantWithin(t *testing.T, start time.Time, limit time.Duration) {
	t.Helper()
	if took := time.Since(start); took > limit {
		t.Errorf("took %v, want at most %v", took, limit)
	}
}

func TestOurServer(t *testing.T) {
	eachCoherent(t, func(t *testing.T, s *site, options Options) {
		h := s.holder(options)
		size := map[string]int{"nqnfs tcp": 1 << 20, "snfs tcp": 64 << 10, "nqnfs udp": 32 << 10, "snfs udp": 32 << 10}[string(options.Protocol)+" "+options.Transport]
		if got := h.Traits(); got.Protocol != options.Protocol || got.MaxRead != size || got.MaxWrite != size || !got.GuardedCreate {
			t.Errorf("traits are %+v", got)
		}
		file := h.create("f")
		before := h.acquire(file, WantRead)
		writing := h.acquire(file, WantWrite)
		if !h.stands(before) || before.Grant.Write || !h.stands(writing) || !writing.Grant.Write {
			t.Errorf("grants are %+v and %+v", before.Grant, writing.Grant)
		}
		if writing.Revision != before.Revision && writing.Grant.Previous != before.Revision {
			t.Errorf("asking to write spoiled revision %d: %+v", before.Revision, writing)
		}
		must(t, h.writeBack(file, strings.Repeat("x", size)))
		written, err := h.Append(t.Context(), file, []byte("y"))
		must(t, err)
		if written.Attr.Size != uint64(size)+1 || written.Revision <= writing.Revision {
			t.Errorf("appending gave %+v", written.Info)
		}
		_, _, err = h.Read(t.Context(), file, 1, size, func(data []byte) {
			if len(data) != size || data[size-1] != 'y' {
				t.Errorf("read %d bytes", len(data))
			}
		})
		must(t, err)

		must(t, h.Close())
		start := time.Now()
		_, err = s.holder(options).Write(t.Context(), file, 0, []byte("z"), true)
		must(t, err)
		wantWithin(t, start, 100*time.Millisecond) // thanks to GOODBYE
	})
}

func TestManySlowRecallsDoNotPileUp(t *testing.T) {
	eachCoherent(t, func(t *testing.T, s *site, options Options) {
		writer := s.holder(options)
		var written sync.Map // whether each recalled file has been
		writer.OnRecall(func(file Handle, answer func(Rights)) {
			defer answer(0)
			if done, again := written.LoadOrStore(file, false); again { // VACATED may be lost
				if !done.(bool) {
					t.Error("a file is being recalled twice at once")
				}
				return
			}
			time.Sleep(6 * time.Second) // the server asks again meanwhile
			if err := writer.writeBack(file, "delayed"); err != nil {
				t.Error(err)
			}
			written.Store(file, true)
		})
		files := make([]Handle, 200) // more than the client has workers
		for i := range files {
			files[i] = writer.create(fmt.Sprint(i))
			writer.acquire(files[i], WantWrite)
		}
		options.Transport = "tcp"
		readers, start := []*holder{s.holder(options), s.holder(options)}, time.Now()
		var reads sync.WaitGroup
		for i, file := range files {
			reads.Go(func() { readers[i%2].wantContents(file, "delayed") })
		}
		reads.Wait()
		wantWithin(t, start, 15*time.Second)
	})
}

func TestAnUnansweredRecallComesAgain(t *testing.T) {
	eachCoherent(t, func(t *testing.T, s *site, options Options) {
		h, start := s.holder(options), time.Now()
		h.OnRecall(func(file Handle, answer func(Rights)) {
			if time.Since(start) > time.Second && h.writeBack(file, "delayed") == nil {
				answer(0)
			}
		})
		file := h.create("f")
		h.acquire(file, WantWrite)
		s.holder(options).wantContents(file, "delayed")
		wantWithin(t, start, 6*time.Second)
	})
}

func TestACutOffWriterLapses(t *testing.T) {
	eachCoherent(t, func(t *testing.T, s *site, options Options) {
		h := s.holder(options)
		file := h.create("f")
		info := h.acquire(file, WantWrite)
		s.network.Partition(s.client, s.server)
		time.Sleep(2 * time.Minute)
		s.network.Heal(s.client, s.server)
		time.Sleep(5 * time.Second)
		wantError(t, h.writeBack(file, "late"), ErrLapsed)
		h.wantContents(file, "") // SNFS is fenced here
		again := h.acquire(file, WantWriteBack)
		if h.stands(info) || !h.stands(again) || again.Revision != info.Revision {
			t.Errorf("got %+v after %+v", again, info)
		}
		must(t, h.writeBack(file, "late"))
	})
}

func TestWriteBackAndMountInRecovery(t *testing.T) {
	eachCoherent(t, func(t *testing.T, s *site, options Options) {
		options.Hard = true
		h := s.holder(options)
		file := h.create("f")
		h.acquire(file, WantWrite)
		s.network.Partition(s.client, s.server)
		s.crashFor(time.Second)

		late, start := *s.rig, time.Now()
		late.client = s.network.Host("192.0.2.3")
		other := late.holder(options)
		_, err := late.mount(Options{Protocol: NFS2})
		must(t, err)
		wantWithin(t, start, time.Second)

		s.network.Heal(s.client, s.server)
		must(t, h.writeBack(file, "delayed"))
		wantWithin(t, start, 4*time.Second)
		other.wantContents(file, "delayed")
	})
}

func TestTermsCountFromTheCall(t *testing.T) {
	eachCoherent(t, func(t *testing.T, s *site, options Options) {
		h := s.holder(options)
		file := h.create("f")
		term := h.acquire(file, WantRead).Grant.Term.End() - h.clock()
		time.Sleep(time.Second)
		s.network.SetFaults(simnet.Faults{Delay: 300 * time.Millisecond})
		sent := h.clock()
		if got := h.acquire(file, WantRead).Grant.Term.End(); got != sent+term {
			t.Errorf("a term of %v asked for at %v ends at %v", term, sent, got)
		}
	})
}

func TestNQNFSLeasesRideOnDirectoryCalls(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h, ctx := newSite(t).holder(Options{LeaseTerm: 7 * time.Second}), t.Context()
		file := h.create("f")
		written, err := h.Write(ctx, file, 5<<30, []byte("x"), false)
		if err != nil || written.Attr.Size != 5<<30+1 || !written.Stable || !written.Grant.Write {
			t.Fatalf("got %+v, %v", written, err)
		}
		entry, dir, err := h.Lookup(ctx, h.root, "f")
		must(t, err)
		page, err := h.ReadDir(ctx, h.root, Cursor{})
		must(t, err)
		listed := page.Entries[len(page.Entries)-1]
		for _, info := range []Info{entry.Info, dir, page.Dir, listed.Info} {
			if left := info.Grant.Term.End() - h.clock(); left != 7*time.Second {
				t.Errorf("%+v has %v left", info, left)
			}
		}
		if want := h.acquire(h.root, WantRead).Revision; dir.Attr != nil || dir.Revision != want || page.Dir.Revision != want {
			t.Errorf("the directory is %+v and %+v, want revision %d", dir, page.Dir, want)
		}
		if listed.Handle != file || listed.Revision != written.Revision {
			t.Errorf("listed %+v", listed)
		}
	})
}

func TestOutageWhileMountingCostsNoCoherence(t *testing.T) {
	const delay = 10 * time.Millisecond
	for _, protocol := range []Protocol{SNFS, NQNFS} {
		for begins := delay / 2; begins < 16*delay; begins += 2 * delay {
			for _, lasts := range []time.Duration{time.Second, stepTimeout + delay, 2*stepTimeout + delay} {
				synctest.Test(t, func(t *testing.T) {
					s := newSite(t)
					s.network.SetFaults(simnet.Faults{Delay: delay})
					var outage sync.WaitGroup
					defer outage.Wait()
					outage.Go(func() {
						time.Sleep(begins)
						s.network.Partition(s.client, s.server)
						time.Sleep(lasts)
						s.network.Heal(s.client, s.server)
					})
					if m, err := s.mount(Options{Protocol: protocol, Transport: "udp"}); err == nil && m.Traits().Protocol != protocol {
						t.Errorf("an outage of %v from %v on turns %s into %s", lasts, begins, protocol, m.Traits().Protocol)
					}
				})
			}
		}
	}
}
