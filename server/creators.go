package server

import (
	"encoding/binary"
	"sync/atomic"

	"github.com/spritely-nfs/spritely/server/internal/state"
	"github.com/spritely-nfs/spritely/vfs"
)

// maxCreators bounds the table. Past it, new objects are judged by their real owner alone.
const maxCreators = 1 << 20

// creators remembers who made an object that the backend could not give to them,
// as when the server is not root. Otherwise a caller could create a file and then
// not write to it.
type creators struct {
	store state.Store
	count atomic.Int64
}

func loadCreators(store state.Store) (*creators, error) {
	c := &creators{store: store}
	return c, store.Each(state.Creators, func(_, _ []byte) { c.count.Add(1) })
}

// stored returns the key's form in the state directory.
func (k objectKey) stored() []byte {
	key := binary.BigEndian.AppendUint64(make([]byte, 0, 20), k.export)
	key = binary.BigEndian.AppendUint64(key, k.id.Inode)
	return binary.BigEndian.AppendUint32(key, k.id.Generation)
}

func storedKey(stored []byte) (key objectKey, ok bool) {
	if len(stored) != 20 {
		return key, false
	}
	id := vfs.ID{Inode: binary.BigEndian.Uint64(stored[8:]), Generation: binary.BigEndian.Uint32(stored[16:])}
	return objectKey{binary.BigEndian.Uint64(stored), id}, true
}

func (c *creators) record(key objectKey, uid uint32) error {
	if c.count.Load() >= maxCreators {
		return nil
	}
	err := c.store.Put(state.Creators, key.stored(), binary.BigEndian.AppendUint32(nil, uid))
	if err == nil {
		c.count.Add(1)
	}
	return err
}

func (c *creators) lookUp(key objectKey) (uid uint32, found bool) {
	if c.count.Load() == 0 {
		return 0, false
	}
	value, err := c.store.Get(state.Creators, key.stored())
	if err != nil || len(value) != 4 {
		return 0, false
	}
	return binary.BigEndian.Uint32(value), true
}

func (c *creators) made(key objectKey, uid uint32) bool {
	creator, found := c.lookUp(key)
	return found && creator == uid
}

// forget is best effort: a record that stays matches no other object.
func (c *creators) forget(key objectKey) {
	if _, found := c.lookUp(key); found && c.store.Put(state.Creators, key.stored(), nil) == nil {
		c.count.Add(-1)
	}
}
