package client_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/client"
	"github.com/spritely-nfs/spritely/internal/testkit/simnet"
)

var source = noise(0, 1<<20)

// exercise makes random changes to a file and to a slice, and compares the two.
func exercise(c *client.Client, name string, seed uint64, steps int) error {
	const maxOffset = 1500 << 10
	random := rand.New(rand.NewPCG(seed, 0))
	var model []byte
	resize := func(size int) { model = append(model, make([]byte, max(size-len(model), 0))...)[:size] }
	f, err := c.Create(name)
	for step := 0; step < steps && err == nil; step++ {
		offset, length := random.IntN(maxOffset), 1+random.IntN(1<<random.IntN(19))
		data := source[random.IntN(len(source)-length):][:length]
		switch action := random.IntN(20); {
		case action < 7:
			resize(max(len(model), offset+length))
			copy(model[offset:], data)
			_, err = f.WriteAt(data, int64(offset))
		case action < 9:
			model = append(model, data...)
			err = appendTo(c, name, data)
		case action < 11:
			resize(offset)
			err = f.Truncate(int64(offset))
		case action < 17:
			err = compare(f, model, offset, length)
		case action < 18:
			err = f.Sync()
		default:
			if err = f.Close(); err == nil {
				f, err = c.OpenFile(name, os.O_RDWR, 0)
			}
		}
		if err != nil {
			return fmt.Errorf("seed %d, step %d: %w", seed, step, err)
		}
	}
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), compare(f, model, 0, len(model)+1), f.Close())
}

func appendTo(c *client.Client, name string, data []byte) error {
	f, err := c.OpenFile(name, os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return err
	}
	return errors.Join(errorOf(f.Write(data)), f.Close())
}

func compare(f *client.File, model []byte, offset, length int) error {
	got := make([]byte, length)
	n, err := f.ReadAt(got, int64(offset))
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	if !bytes.Equal(got[:n], model[min(offset, len(model)):min(offset+length, len(model))]) {
		return fmt.Errorf("%d bytes at %d differ (%d came, of a file of %d)", length, offset, n, len(model))
	}
	info, err := f.Stat()
	if err == nil && info.Size() != int64(len(model)) {
		return fmt.Errorf("the size is %d, want %d", info.Size(), len(model))
	}
	return err
}

func TestRandomUse(t *testing.T) {
	jittery := simnet.Faults{Delay: time.Millisecond, Jitter: 20 * time.Millisecond}
	lossy := jittery
	lossy.Loss, lossy.Duplicate = 0.05, 0.05
	for name, test := range map[string]struct {
		workers, steps int
		transport      string
		faults         simnet.Faults
	}{
		"alone":      {1, 1500, "tcp", jittery},
		"frozen":     {2, 300, "tcp", simnet.Faults{}}, // no timestamp ever moves
		"concurrent": {12, 100, "tcp", jittery},
		"lossy":      {4, 200, "udp", lossy},
	} {
		t.Run(name, func(t *testing.T) {
			eachProtocol(t, func(r *rig) {
				c := r.mount(client.Options{CacheBytes: 1 << 20, Transport: test.transport, Hard: true})
				r.network.SetFaults(test.faults)
				var workers sync.WaitGroup
				for seed := range test.workers {
					workers.Go(func() {
						name := fmt.Sprint("file", seed)
						r.wantError(exercise(c, name, uint64(seed), test.steps), nil)
						r.wantStored(name, must(c.ReadFile(name)))
					})
				}
				workers.Wait()
			})
		})
	}
}

func TestGoroutinesShareOneFile(t *testing.T) {
	eachProtocol(t, func(r *rig) {
		const workers, stripe = 8, 5000
		f := must(r.mount(client.Options{CacheBytes: 1 << 20}).Create("file"))
		want := noise(1, 400*stripe)
		var group sync.WaitGroup
		for worker := range workers {
			group.Go(func() {
				got := make([]byte, stripe)
				for at := worker * stripe; at < len(want); at += workers * stripe {
					must(f.WriteAt(want[at:][:stripe], int64(at)))
					earlier := at % (7 * workers * stripe)
					if must(f.ReadAt(got, int64(earlier))); !bytes.Equal(got, want[earlier:][:stripe]) {
						r.Errorf("the stripe at %d differs", earlier)
					}
				}
			})
		}
		group.Wait()
		check(f.Sync())
		r.wantStored("file", want)
	})
}
