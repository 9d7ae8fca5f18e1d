package server

import (
	"encoding/binary"
	"errors"
	"log/slog"
	"sync"

	"github.com/spritely-nfs/spritely/server/internal/state"
	"github.com/spritely-nfs/spritely/vfs"
)

const (
	// largeInode is the first inode number that is not its own 32-bit fileid.
	largeInode = 1 << 31

	// maxFileIDs bounds the table. Past it, collisions go unnoticed.
	maxFileIDs = 1 << 20
)

// fileIDs gives inodes 32-bit numbers that are stable and distinct. A large inode
// number is hashed into the upper half of the range, and takes the next free place
// if that one is taken. Only such collisions need to be stored.
type fileIDs struct {
	store  state.Store
	logger *slog.Logger

	mu     sync.Mutex
	owners map[fileIDKey]uint64 // inodes
}

type fileIDKey struct {
	export uint64
	fileID uint32
}

func loadFileIDs(store state.Store, logger *slog.Logger) (*fileIDs, error) {
	f := &fileIDs{store: store, logger: logger, owners: make(map[fileIDKey]uint64)}
	return f, store.Each(state.FileIDs, func(stored, fileID []byte) {
		if key, ok := storedKey(stored); ok && len(fileID) == 4 {
			f.owners[fileIDKey{key.export, binary.BigEndian.Uint32(fileID)}] = key.id.Inode
		}
	})
}

func (f *fileIDs) of(e *export, inode uint64) uint32 {
	if inode < largeInode {
		return uint32(inode)
	}
	home := largeInode | uint32((inode^inode>>29)*0x9e3779b97f4a7c15>>33)
	if e.traits.Shared { // servers must agree, and each would settle a collision its own way
		return home
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	for key := (fileIDKey{e.id, home}); ; key.fileID = largeInode | (key.fileID + 1) {
		owner, taken := f.owners[key]
		if owner == inode || !taken && len(f.owners) >= maxFileIDs {
			return key.fileID
		}
		if !taken {
			f.owners[key] = inode
			if key.fileID != home {
				f.saveRun(e.id, home, key.fileID)
			}
			return key.fileID
		}
	}
}

// saveRun stores the owners from first to last, so that after a restart the same
// search ends in the same place.
func (f *fileIDs) saveRun(export uint64, first, last uint32) {
	var err error
	for fileID := first; ; fileID = largeInode | (fileID + 1) {
		key := objectKey{export, vfs.ID{Inode: f.owners[fileIDKey{export, fileID}]}}
		err = errors.Join(err, f.store.Put(state.FileIDs, key.stored(), binary.BigEndian.AppendUint32(nil, fileID)))
		if fileID == last {
			break
		}
	}
	if err != nil {
		f.logger.Warn("cannot save a fileid, which may change at the next restart", "error", err)
	}
}
