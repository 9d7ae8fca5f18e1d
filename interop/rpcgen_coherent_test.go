//go:build interop

package interop

import "testing"

func buildCoherentClient(t *testing.T) string {
	t.Helper()
	return buildRPCGen(t, "testdata/coherent_client.c",
		"../nqnfs/nqnfs.x", "../snfs/snfs.x", "../internal/extension/extension.x", "/usr/include/rpcsvc/mount.x")
}

func TestRPCGenCodecsExchangeCoherentProtocols(t *testing.T) {
	client := buildCoherentClient(t)
	for _, transport := range transports {
		t.Run(transport, func(t *testing.T) {
			dir := tempDir(t)
			serveWritable(t, dir)
			wantLines(t, run(t, client, host, transport, dir), "ok")
		})
	}
}
