package simulation

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spritely-nfs/spritely/client"
	"github.com/spritely-nfs/spritely/vfs"
)

const (
	wholeFile = 512 // cells, which is more than any file gets

	// lastMoment is how long before a fault its clients hurry to change things.
	lastMoment = 3 * time.Second
)

// everyday are the objects that the weather chooses from.
var everyday = []int{0, 1, blocky, directory}

// spans is how many cells of each file are written to.
var spans = [files]int{4, 8, 24, 384}

func directoryOf(name int) string { return fmt.Sprintf("d%d", name/namesEach) }
func pathOf(name int) string      { return fmt.Sprintf("%s/n%d", directoryOf(name), name) }

// worker is one goroutine of a program.
type worker struct {
	*world
	dice
	id     mountID
	spec   Client
	client *client.Client
	open   map[opening]*client.File
	buffer [4096]byte // fits any read
	tags   tag
	copies int // how many long runs it has written
}

type opening struct{ file, flag int }

var openFlags = []int{os.O_RDONLY, os.O_RDWR, os.O_WRONLY | os.O_APPEND}

func newWorker(w *world, c *client.Client, id mountID, number int) *worker {
	serial := (id.life*2+number)*10 + id.client + 10
	return &worker{
		world: w, dice: newDice(w.Plan.Seed, uint64(serial)), id: id, spec: w.Plan.Clients[id.client], client: c,
		open: make(map[opening]*client.File), tags: tag(serial * 100000),
	}
}

// work follows the weather, which all workers share: stretches in which they crowd
// on one object, keep to their own, or only read.
func (w *worker) work(ctx context.Context) {
	const s, ms = time.Second, time.Millisecond
	const stretch, storm = 70 * s, 2 * s
	time.Sleep(w.between(0, 100))
	for w.now() < w.Plan.Length && ctx.Err() == nil {
		weather := newDice(w.Plan.Seed, 1000+uint64(w.now()/stretch))
		object, changes := pick(w.dice, everyday...), w.spec.Changes
		think := w.between(0, pick(w.dice, 10*ms, s, 4*s, 12*s))
		switch crowded := weather.IntN(len(everyday)); weather.IntN(6) {
		case 0, 1:
			if object = everyday[crowded]; w.now()%(stretch/2) < storm {
				think = w.between(0, 100*ms+w.Plan.Network.Delay)
			} else {
				think = min(think, stretch/2-w.now()%(stretch/2)+w.between(0, 10*ms))
			}
		case 2, 3:
			if w.chance(0.95) {
				object = everyday[(crowded+w.id.client)%len(everyday)]
			}
			if w.id.client >= len(everyday) { // there is no object left to own
				think *= 8
			}
		case 4:
			changes /= 20
		}
		hurried := w.faultWithin(lastMoment) != never
		if hurried {
			changes = 0.9
		}
		switch {
		case w.spec.Bulk && (w.chance(0.03) || hurried && w.chance(0.3)):
			w.useBulk()
		case object == directory:
			w.useNames(w.chance(changes))
		default:
			w.useFile(object, w.chance(changes))
		}
		if w.chance(0.01) {
			think = w.between(30*s, 100*s)
		}
		// Left to chance, few faults would meet a delayed write or a call under way.
		if left := w.faultWithin(think) - w.between(0, pick(w.dice, 3*w.Plan.Network.Delay, lastMoment)); left > 0 {
			think = min(think, left)
		}
		select {
		case <-time.After(think):
		case <-ctx.Done():
		}
	}
	for file := range files {
		w.closeAll(file)
	}
}

// faultWithin returns how soon a fault hits this client, if one does within limit.
func (w *worker) faultWithin(limit time.Duration) time.Duration {
	soonest := never
	for _, f := range w.Plan.Faults {
		if left := f.Start - w.now(); f.hits(w.id.client) && left > 0 && left <= limit {
			soonest = min(soonest, left)
		}
	}
	return soonest
}

func (w *worker) checksReads() bool { return !w.spec.plain() || w.Plan.Sabotage == plainReads }

func (w *worker) useFile(file int, change bool) {
	switch roll := w.IntN(10); {
	case !change && w.checksReads() && roll < 7 && file == blocky:
		w.read(file, w.IntN(spans[file]), 1)
	case !change && w.checksReads() && roll < 7:
		w.read(file, 0, wholeFile)
	case !change && w.checksReads():
		w.size(file)
	case !change:
	case roll == 0:
		w.with(os.O_RDWR, &op{verb: opTruncate, object: file, at: pick(w.dice, 0, w.IntN(spans[file]))}, func(f *client.File, o *op) error {
			return f.Truncate(int64(o.at * cellSizes[file]))
		})
	case w.spec.plain():
		cell := w.IntN(spans[file])
		if w.write(file, cell); w.chance(0.5) {
			w.write(file, (cell+2)%spans[file]) // two pieces go unstable, and need a commit
		}
		w.sync(file)
	case roll == 1:
		w.sync(file)
	case roll < 5 && w.spec.Protocol == client.NQNFS:
		w.append(file)
	default:
		w.write(file, w.IntN(spans[file]))
	}
	if change && w.checksReads() && w.chance(0.2) {
		w.size(file) // for the time of a write that is still delayed
	}
	if w.chance(0.2) {
		w.closeAll(file)
	}
}

// useBulk writes or reads a long run of cells, as a copy does.
func (w *worker) useBulk() {
	const maxCopies = 2 // they take most of a run's real time
	writes, length := w.copies < maxCopies && w.chance(0.6), 1+w.IntN(32)
	if writes {
		length = pick(w.dice, spans[bulk]/6, spans[bulk]/2, spans[bulk])
		w.copies++
	}
	first := w.IntN(spans[bulk] - length + 1)
	for cell := first; cell < first+length && w.now() < w.Plan.Length; cell++ {
		if writes {
			w.write(bulk, cell)
		} else {
			w.read(bulk, cell, 1)
		}
	}
	if w.size(bulk); writes && w.chance(0.4) {
		w.sync(bulk)
	}
	if w.chance(0.5) {
		w.closeAll(bulk)
	}
}

// with does an operation on a file, which it opens if need be.
func (w *worker) with(flag int, o *op, call func(*client.File, *op) error) {
	key := opening{o.object, flag}
	if w.open[key] == nil {
		w.do(&op{by: w.id, verb: opOpen, object: o.object}, func(*op) (err error) {
			w.open[key], err = w.client.OpenFile(fileName(o.object), flag, 0)
			return err
		})
	}
	if f := w.open[key]; f != nil {
		o.by = w.id
		w.do(o, func(o *op) error { return call(f, o) })
	}
}

func (w *worker) closeAll(file int) {
	for _, flag := range openFlags {
		if f := w.open[opening{file, flag}]; f != nil {
			w.do(&op{by: w.id, verb: opClose, object: file}, func(*op) error { return f.Close() })
			delete(w.open, opening{file, flag})
		}
	}
}

func (w *worker) read(file, cell, count int) {
	w.with(os.O_RDONLY, &op{verb: opRead, object: file, at: cell, count: count}, func(f *client.File, o *op) error {
		data := w.buffer[:o.count*cellSizes[file]]
		n, err := f.ReadAt(data, int64(o.at*cellSizes[file]))
		if o.saw = tagsIn(file, data[:n]); errors.Is(err, io.EOF) {
			return nil
		}
		return err
	})
}

func (w *worker) size(file int) {
	w.do(&op{by: w.id, verb: opSize, object: file}, func(o *op) error {
		info, err := w.client.Stat(fileName(file))
		if err == nil {
			o.at, o.modified = int(info.Size())/cellSizes[file], info.ModTime()
		}
		return err
	})
}

func (w *worker) write(file, cell int) {
	w.tags++
	w.with(os.O_RDWR, &op{verb: opWrite, object: file, at: cell, tag: w.tags}, func(f *client.File, o *op) error {
		_, err := f.WriteAt(o.tag.fill(file), int64(cell*cellSizes[file]))
		return err
	})
}

func (w *worker) append(file int) {
	w.tags++
	w.with(os.O_WRONLY|os.O_APPEND, &op{verb: opAppend, object: file, tag: w.tags}, func(f *client.File, o *op) error {
		if _, err := f.Write(o.tag.fill(file)); err != nil {
			return err
		}
		end, err := f.Seek(0, io.SeekCurrent)
		o.at = int(end)/cellSizes[file] - 1
		return err
	})
}

func (w *worker) sync(file int) {
	w.with(os.O_RDWR, &op{verb: opSync, object: file}, func(f *client.File, _ *op) error { return f.Sync() })
}

// useNames works on empty files, which carry their tag as their mode.
func (w *worker) useNames(change bool) {
	o := &op{by: w.id, object: directory, at: w.IntN(names)}
	switch roll := w.IntN(10); {
	case !change && !w.checksReads():
	case !change && roll < 7:
		o.verb = opLookup
		w.do(o, w.lookup)
	case !change:
		o.verb, o.at = opList, o.at-o.at%namesEach
		w.do(o, w.list)
	case roll < 5:
		o.verb, o.tag = opCreate, tag(1+w.IntN(0o777))
		w.do(o, func(o *op) error { return w.client.Mknod(pathOf(o.at), os.FileMode(o.tag), vfs.Device{}) })
	case roll < 7:
		o.verb = opRemove
		w.do(o, func(o *op) error { return w.client.Remove(pathOf(o.at)) })
	default:
		o.verb, o.to = opRename, (o.at+1+w.IntN(names-1))%names
		if w.chance(0.5) {
			o.to = o.at - o.at%namesEach + (o.at+1+w.IntN(namesEach-1))%namesEach
		}
		w.do(o, func(o *op) error { return w.client.Rename(pathOf(o.at), pathOf(o.to)) })
	}
}

func (w *worker) lookup(o *op) error {
	info, err := w.client.Stat(pathOf(o.at))
	if err == nil {
		o.tag = tag(info.Mode().Perm())
	}
	return err
}

// list sees 1 for each name that is there.
func (w *worker) list(o *op) error {
	entries, err := w.client.ReadDir(directoryOf(o.at))
	o.saw = make([]tag, namesEach)
	for _, entry := range entries {
		var name int
		if _, err := fmt.Sscanf(entry.Name(), "n%d", &name); err != nil || directoryOf(name) != directoryOf(o.at) {
			return fmt.Errorf("it lists %q", entry.Name())
		}
		o.saw[name-o.at]++
	}
	return err
}
