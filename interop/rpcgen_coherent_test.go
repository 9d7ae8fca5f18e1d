//go:build interop

package interop

import "testing"

func TestRPCGenCodecsExchangeNQNFSAndSNFS(t *testing.T) {
	client := buildRPCGen(t, "testdata/coherent_client.c", "../nqnfs/nqnfs.x", "../snfs/snfs.x", "/usr/include/rpcsvc/mount.x")
	for _, transport := range transports {
		t.Run(transport, func(t *testing.T) {
			dir := tempDir(t)
			serveWritable(t, dir)
			wantLines(t, run(t, client, host, transport, dir), "ok")
		})
	}
}
