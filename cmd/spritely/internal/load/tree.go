package load

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"sync"

	"github.com/spritely-nfs/spritely/internal/parallel"
)

const (
	filesPerDir = 1000

	// Files hold the same noise, from this many different starting points.
	variants = 4093
)

var noise = sync.OnceValue(func() []byte {
	data := make([]byte, MaxSize+8*variants)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data) // never fails
	return data
})

// content returns the start of a file. It does not depend on the file's length.
func content(file, size int) []byte { return noise()[file%variants*8:][:size] }

func dirName(i int) string  { return "d" + strconv.Itoa(i) }
func fileName(i int) string { return "f" + strconv.Itoa(i) }

// fileNumber undoes fileName, and returns -1 for any other name.
func fileNumber[S string | []byte](name S) (number int) {
	if len(name) < 2 || len(name) > 8 || name[0] != 'f' || name[1] == '0' && len(name) > 2 {
		return -1
	}
	for i := 1; i < len(name); i++ {
		if name[i] < '0' || name[i] > '9' {
			return -1
		}
		number = number*10 + int(name[i]-'0')
	}
	return number
}

func (o Options) perDir() int {
	if o.Op == ReadDirPlus {
		return o.Files
	}
	return filesPerDir
}

func (o Options) dirCount() int { return (o.Files + o.perDir() - 1) / o.perDir() }

func (o Options) fileSize() int {
	if o.Op == Read {
		return o.Size
	}
	return 0
}

// MakeTree makes in a local directory the files that a load needs, which is quicker
// than through a server. A tree for reading serves any load but a listing.
func MakeTree(ctx context.Context, root string, o Options) error {
	return parallel.Do(o.dirCount(), setUpWidth, func(d int) error {
		if err := context.Cause(ctx); err != nil {
			return err
		}
		dir := filepath.Join(root, dirName(d))
		err := os.MkdirAll(dir, 0o755)
		for i := d * o.perDir(); i < min((d+1)*o.perDir(), o.Files) && err == nil; i++ {
			err = errors.Join(ctx.Err(), os.WriteFile(filepath.Join(dir, fileName(i)), content(i, o.fileSize()), 0o644))
		}
		return err
	})
}

// setUpWidth is how many jobs run at once in making, finding and removing a tree.
const setUpWidth = 8

func named(name string, err error) error {
	if err != nil {
		return fmt.Errorf("%q: %w", name, err)
	}
	return nil
}
