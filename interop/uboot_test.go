//go:build interop

package interop

import (
	"fmt"
	"hash/crc32"
	"os"
	"slices"
	"testing"
)

func TestUBootLoadsFiles(t *testing.T) {
	dir := tempDir(t)
	// Each load gets other bytes, so that what the last left in memory cannot pass.
	loads := []struct {
		ask, file string
		size      int
	}{
		{dir + "/boot/Image", "/boot/Image", 3 << 20},
		{dir + "/boot/relative", "/images/new", 3<<20 + 1},
		{dir + "/boot/absolute", "/images/old", 70_001},
		{"/top", "/top", 1024}, // U-Boot mounts the empty path
	}
	var targets []string
	var want string
	for _, load := range loads {
		data := noise(load.file, load.size)
		writeFile(t, dir+load.file, data)
		targets = append(targets, host+":"+load.ask)
		want += fmt.Sprintf("%d %08x\n", len(data), crc32.ChecksumIEEE(data))
	}
	must(t, os.Symlink("../images/new", dir+"/boot/relative"))
	must(t, os.Symlink(dir+"/images/old", dir+"/boot/absolute"))
	serve(t, dir, "--allow", "192.0.2.4")
	traffic := record(t, guestTraffic)

	if got := run(t, "../lab/uboot", targets...); got != want {
		t.Errorf("sizes and CRCs:\n%swant:\n%s", got, want)
	}
	wantWellFormed(t, traffic.finish(t), slices.Concat(
		procedures(portmapProgram, 2, 3),   // GETPORT
		procedures(mountProgram, 2, 1, 4),  // MNT, UMNTALL
		procedures(nfsProgram, 2, 4, 5, 6), // LOOKUP, READLINK, READ
	))
}
