//go:build interop

package interop

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/willscott/go-nfs-client/nfs"
	"github.com/willscott/go-nfs-client/nfs/rpc"
)

// manyNames is enough for several pages of a listing.
const manyNames = 700

func nameOfMany(i int) string { return fmt.Sprintf("a-rather-long-file-name-%04d", i) }

// serveSample exports a file "data", which it returns, and a directory "many".
func serveSample(t *testing.T) (dir string, data []byte) {
	t.Helper()
	dir, data = tempDir(t), noise(t.Name(), 3<<20+1)
	writeFile(t, dir+"/data", data)
	for i := range manyNames {
		writeFile(t, dir+"/many/"+nameOfMany(i), nil)
	}
	serveWritable(t, dir)
	return dir, data
}

func wantManyNames(t *testing.T, names []string) {
	t.Helper()
	var want []string
	for i := range manyNames {
		want = append(want, nameOfMany(i))
	}
	names = slices.DeleteFunc(names, func(name string) bool { return name == "." || name == ".." })
	if slices.Sort(names); !slices.Equal(names, want) {
		t.Errorf("the listing has %d names that are not the %d expected", len(names), len(want))
	}
}

func TestMountHelpersChooseVersion3(t *testing.T) {
	const script = `
grep ' /mnt nfs ' /proc/mounts | tr , '\n'
cp /mnt/data /mnt/copy
printf end | dd of=/mnt/sparse bs=1 seek=5G status=none
umount /mnt
`
	for name, command := range map[string]string{
		"mount.nfs": "mount -t nfs -o nolock",
		"klibc":     "/usr/lib/klibc/bin/nfsmount -o nolock",
	} {
		t.Run(name, func(t *testing.T) {
			dir, data := serveSample(t)
			wantLines(t, guest(t, fmt.Sprintf("%s %s:%s /mnt%s", command, host, dir, script)), "vers=3")
			wantFile(t, dir+"/copy", data)
			wantLines(t, run(t, "stat", "-c", "%s", dir+"/sparse"), fmt.Sprint(5<<30+3))
			wantLines(t, run(t, "tail", "-c", "3", dir+"/sparse"), "end")
		})
	}
}

func TestLibNFS(t *testing.T) {
	dir, data := serveSample(t)
	url, local := "nfs://"+host+dir, tempDir(t)+"/data"
	traffic := record(t, localTraffic)

	var names []string
	for line := range strings.Lines(run(t, "nfs-ls", url+"/many")) {
		fields := strings.Fields(line)
		names = append(names, fields[len(fields)-1])
	}
	wantManyNames(t, names)
	run(t, "nfs-cp", url+"/data", local)
	wantFile(t, local, data)
	run(t, "nfs-cp", local, url+"/copy")
	wantFile(t, dir+"/copy", data)

	wantWellFormed(t, traffic.finish(t), slices.Concat(
		procedures(mountProgram, 3, 1, 5),          // MNT, EXPORT
		procedures(nfsProgram, 3, 6, 7, 8, 17, 21), // READ, WRITE, CREATE, READDIRPLUS, COMMIT
	))
}

func TestGoNFSClient(t *testing.T) {
	dir, data := serveSample(t)
	mountd, err := nfs.DialMount(host, 0)
	must(t, err)
	defer mountd.Close()
	target, err := mountd.Mount(dir, rpc.NewAuthUnix("lab", 0, 0).Auth())
	must(t, err)
	defer target.Close()

	entries, err := target.ReadDirPlus("many")
	must(t, err)
	var names []string
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	wantManyNames(t, names)

	source, err := target.Open("data")
	must(t, err)
	got, err := io.ReadAll(source)
	must(t, err)
	if !bytes.Equal(got, data) {
		t.Errorf("read %d bytes that are not the %d expected", len(got), len(data))
	}

	_, err = target.Mkdir("made", 0o755)
	must(t, err)
	file, err := target.OpenFile("made/first", 0o644)
	must(t, err)
	_, err = file.Write(data)
	must(t, err)
	must(t, file.Close())
	must(t, target.Rename("made/first", "made/second"))
	wantFile(t, dir+"/made/second", data)

	must(t, target.RemoveAll("made"))
	if _, err := os.Stat(dir + "/made"); !os.IsNotExist(err) {
		t.Errorf("after RemoveAll: %v", err)
	}
	must(t, mountd.Unmount())
}
