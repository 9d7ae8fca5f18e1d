//go:build interop

package interop

import (
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
)

// buildRPCGen compiles a C program with the codecs and client stubs that rpcgen
// makes from the given .x files, and returns its path.
func buildRPCGen(t *testing.T, source string, protocols ...string) string {
	t.Helper()
	dir := t.TempDir()
	program := filepath.Join(dir, "program")
	args := []string{"-o", program, "-I", dir, "-I", "/usr/include/tirpc", source}
	for _, protocol := range protocols {
		name := filepath.Base(protocol)
		writeFile(t, filepath.Join(dir, name), readFile(t, protocol))
		rpcgen := exec.Command("rpcgen", name)
		rpcgen.Dir = dir
		start(t, rpcgen).wait()
		stem := filepath.Join(dir, name[:len(name)-len(".x")])
		args = append(args, stem+"_xdr.c", stem+"_clnt.c")
	}
	run(t, "gcc", append(args, "-ltirpc")...)
	return program
}

func TestRPCGenClientCallsEveryProcedure(t *testing.T) {
	client := buildRPCGen(t, "testdata/nfsv2_client.c", "/usr/include/rpcsvc/nfs_prot.x", "/usr/include/rpcsvc/mount.x")
	for _, transport := range transports {
		t.Run(transport, func(t *testing.T) {
			dir := tempDir(t)
			serveWritable(t, dir)
			traffic := record(t, localTraffic)
			wantLines(t, run(t, client, host, transport, dir, labNetwork), "ok")
			wantWellFormed(t, traffic.finish(t), slices.Concat(
				procedures(nfsProgram, 2, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17),
				procedures(mountProgram, 1, 0, 1, 2, 3, 4, 5, 6),
				procedures(mountProgram, 2, 0, 1, 2, 3, 4, 5, 6),
			))
		})
	}
}
