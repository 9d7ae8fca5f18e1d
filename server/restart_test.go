package server

import (
	"log/slog"
	"net/netip"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/server/internal/arbiter"
	"github.com/spritely-nfs/spritely/server/internal/state"
)

// storedUnreturned returns a store as a server leaves it that stops with one lease out.
func storedUnreturned(t testing.TB) (store state.Store, record, horizon []byte) {
	store = state.InMemory()
	k, err := newCoherence(Coherence{}, store, new(exportTable), slog.New(slog.DiscardHandler), func() int { return 0 })
	if err != nil {
		t.Fatal(err)
	}
	k.close()
	recall, _ := k.arbiter.Restore(0, arbiter.Unreturned{Client: arbiter.ClientID{Addr: netip.IPv6Loopback()}, Left: time.Minute})
	k.promise(recall.Client, time.Minute)
	k.recordUnreturned()
	record, _ = store.Get(state.Promises, unreturnedKey)
	horizon, _ = store.Get(state.Promises, horizonKey)
	return store, record, horizon
}

func TestUnreturnedHoldsAreGoodForOneStart(t *testing.T) {
	store, record, horizon := storedUnreturned(t)
	if holds, ok := takeUnreturned(store); !ok || len(holds) != 1 {
		t.Errorf("got %v, %v", holds, ok)
	}
	if _, ok := takeUnreturned(store); ok {
		t.Error("the list was taken twice")
	}
	if _, ok := decodeUnreturned(record, append(horizon, 0)); ok {
		t.Error("the list outlived another run's promises")
	}
	for length := range record {
		if _, ok := decodeUnreturned(record[:length], horizon); ok {
			t.Errorf("the first %d bytes passed for the list", length)
		}
	}
}

func FuzzUnreturned(f *testing.F) {
	_, record, horizon := storedUnreturned(f)
	f.Add(record)
	f.Fuzz(func(t *testing.T, record []byte) {
		holds, _ := decodeUnreturned(record, horizon)
		for _, h := range holds {
			if h.Left <= 0 || h.Client.Kind > arbiter.Opens {
				t.Errorf("decoded %+v", h)
			}
		}
	})
}
