package client_test

import (
	"errors"
	"io/fs"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/client"
)

func TestCloseToOpen(t *testing.T) {
	eachOf(t, plain, func(r *rig) {
		writer, reader := r.client(), r.client()
		for seed := range byte(4) {
			data := noise(seed, 100_000)
			check(writer.WriteFile("file", data, 0o644))
			r.wantRead(reader, "file", data)
		}
		check(writer.WriteFile("new", []byte("replaced"), 0o644))
		check(writer.Rename("new", "file"))
		r.wantRead(reader, "file", []byte("replaced"))
		check(writer.Remove("file"))
		r.wantError(errorOf(reader.Open("file")), fs.ErrNotExist)
	})
}

func TestAttributeTimeouts(t *testing.T) {
	eachOf(t, plain, func(r *rig) {
		r.put("file", nil)
		f := must(r.client().Open("file"))
		secondsToNextCall := func() (seconds int) {
			for called := false; !called && seconds < 100; seconds++ {
				time.Sleep(time.Second)
				called = r.count(func() { must(f.Stat()) }).total() > 0
			}
			return seconds
		}
		var got []int
		for i := range 9 {
			if i == 6 {
				r.put("file", []byte("changed"))
			}
			got = append(got, secondsToNextCall())
		}
		if want := []int{3, 6, 12, 24, 48, 60, 60, 3, 6}; !slices.Equal(got, want) {
			r.Errorf("attributes lasted %v seconds, want %v", got, want)
		}
	})
}

func TestOpenCostsOneCallAndOwnWritesStayCached(t *testing.T) {
	eachOf(t, plain, func(r *rig) {
		c, data := r.client(), noise(1, 3<<20)
		check(c.WriteFile("file", data, 0o644))
		f := must(c.OpenFile("file", os.O_WRONLY, 0))
		must(f.WriteAt(data[:10], 5000))
		check(f.Close())
		copy(data[5000:], data[:10])
		if calls := r.count(func() { r.wantRead(c, "file", data) }); calls.total() != 1 || calls["READ"] > 0 {
			r.Errorf("reading it back cost %v", calls)
		}
	})
}

func TestForeignWriteBetweenOursIsNoticed(t *testing.T) {
	withRig(t, client.NFS3, func(r *rig) {
		c, want := r.client(), noise(1, 300_000)
		ours := must(c.Create("file"))
		must(ours.Write(want))
		check(ours.Sync())
		theirs := must(r.client().OpenFile("file", os.O_WRONLY, 0))
		must(theirs.WriteAt([]byte("theirs"), 100))
		check(theirs.Close())
		must(ours.WriteAt([]byte("ours"), 200))
		check(ours.Sync())
		copy(want[100:], "theirs")
		copy(want[200:], "ours")
		r.wantError(compare(ours, want, 0, len(want)), nil)
	})
}

func TestTransfersArePipelined(t *testing.T) {
	eachProtocol(t, func(r *rig) {
		writer, reader, data := r.client(), r.client(), noise(1, 32<<20)
		measure := func(procedure string, transfer func()) {
			start := time.Now()
			calls := r.count(transfer)[procedure]
			trips := int(time.Since(start) / roundTrip)
			if r.Logf("%d %ss in %d round trips", calls, procedure, trips); calls == 0 || 3*trips > 2*calls {
				r.Fail()
			}
		}
		write := "WRITE"
		if slices.Contains(coherent, r.protocol) {
			write = "WRITEBACK"
		}
		measure(write, func() { check(errors.Join(writer.WriteFile("file", data, 0o644), writer.Sync())) })
		measure("READ", func() {
			f := must(reader.Open("file"))
			for at := 0; at < len(data); at += 32 << 10 {
				check(compare(f, data, at, 32<<10))
			}
		})
	})
}
