package sunrpc_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/sunrpc"
	"github.com/spritely-nfs/spritely/xdr"
)

// The words are those of RFC 5531, section 9.
func TestStatusesOnTheWire(t *testing.T) {
	const p = programNumber
	accept := func(status sunrpc.AcceptStatus) error { return &sunrpc.AcceptError{Status: status} }
	deny := func(why sunrpc.AuthStatus) error { return &sunrpc.RejectError{Status: sunrpc.AuthError, Auth: why} }
	type row struct {
		name        string
		call, reply []uint32 // after the xid and the message type
		err         error
	}
	rows := []row{
		{"success", []uint32{2, p, 2, 1, 0, 0, 0, 0, 0}, []uint32{0, 0, 0, 0, 0}, nil},
		{"junk and surplus", []uint32{2, p, 2, 1, 0, 0, 0, 0, 1, 0x61ffffff, 9}, []uint32{0, 0, 0, 0, 1, 0x61000000}, nil},
		{"AUTH_SYS", []uint32{2, p, 2, 1, 1, 20, 0, 0, 0, 0, 0, 0, 0, 0}, []uint32{0, 0, 0, 0, 0}, nil},
		{"program", []uint32{2, 100227, 2, 1, 0, 0, 0, 0}, []uint32{0, 0, 0, 1}, accept(sunrpc.ProgramUnavailable)},
		{"version", []uint32{2, p, 3, 1, 0, 0, 0, 0}, []uint32{0, 0, 0, 2, 2, 4}, &sunrpc.AcceptError{Status: sunrpc.ProgramMismatch, Low: 2, High: 4}},
		{"procedure", []uint32{2, p, 4, 2, 0, 0, 0, 0}, []uint32{0, 0, 0, 3}, accept(sunrpc.ProcedureUnavailable)},
		{"arguments", []uint32{2, p, 2, 1, 0, 0, 0, 0, 8, 0}, []uint32{0, 0, 0, 4}, accept(sunrpc.GarbageArgs)},
		{"panic", []uint32{2, p, 2, 3, 0, 0, 0, 0, 0}, []uint32{0, 0, 0, 5}, accept(sunrpc.SystemError)},
		{"RPC version", []uint32{3, p, 2, 1, 0, 0, 0, 0}, []uint32{1, 0, 2, 2}, &sunrpc.RejectError{Low: 2, High: 2}},
		{"flavor", []uint32{2, p, 2, 1, 6, 0, 0, 0}, []uint32{1, 1, 1}, deny(sunrpc.AuthBadCredential)},
		{"short AUTH_SYS", []uint32{2, p, 2, 1, 1, 4, 0, 0, 0}, []uint32{1, 1, 1}, deny(sunrpc.AuthBadCredential)},
		{"long verifier", []uint32{2, p, 2, 1, 0, 0, 0, 404}, []uint32{1, 1, 3}, deny(sunrpc.AuthBadVerifier)},
	}
	for why := uint32(1); why <= 14; why++ {
		status := sunrpc.AuthStatus(why)
		rows = append(rows, row{status.String(), []uint32{2, p, 2, 3, 0, 0, 0, 0, 4, why}, []uint32{1, 1, why}, deny(status)})
	}
	simulateBoth(t, func(r *rig) {
		r.serve(sunrpc.Limits{Workers: 1}, func(_ *sunrpc.Request, arg *blob) error {
			return deny(sunrpc.AuthStatus((*arg)[3])) // panics if arg is empty
		})
		w := r.open()
		for _, row := range rows {
			w.send(append(words(7, 0), words(row.call...)...))
			want := append(words(7, 1), words(row.reply...)...)
			if got := w.receive(); !bytes.Equal(got, want) {
				r.Errorf("%s: got %x, want %x", row.name, got, want)
			}
			var header sunrpc.ReplyHeader
			if err := xdr.Unmarshal(want, &header); err != nil || !reflect.DeepEqual(header.Err, row.err) {
				r.Errorf("%s decodes as %v, %v", row.name, header.Err, err)
			}
		}
	})
}

func TestCallOnTheWire(t *testing.T) {
	simulate(t, sunrpc.TCP, func(r *rig) {
		listener := must(r.home.Listen(serverAddress))
		client := r.dial(sunrpc.ClientOptions{})
		who := sunrpc.AuthSys{Stamp: 1, Machine: "m", UID: 2, GID: 3, Groups: []uint32{4}}
		must(client.RoundTrip(sunrpc.WithCredential(r.Context(), who.Credential()), notify.Procedure, new(blob("a"))))
		got := wire{must(listener.Accept()), r}.receive()
		if want := words(0, 2, programNumber, 2, 4, 1, 28, 1, 1, 'm'<<24, 2, 3, 1, 4, 0, 0, 1, 'a'<<24); !bytes.Equal(got[4:], want) {
			r.Errorf("got %x after the xid, want %x", got[4:], want)
		}
	})
}

func fragments(message []byte) (stream []byte) {
	for part := range slices.Chunk(message, 3) {
		stream = append(append(stream, words(0, uint32(len(part)))...), part...)
	}
	return append(stream, words(1<<31)...)
}

func TestThousandsOfFragments(t *testing.T) {
	data := bytes.Repeat([]byte("0123456789"), 3000)
	simulate(t, sunrpc.TCP, func(r *rig) {
		r.serve(sunrpc.Limits{}, nil)
		w := r.open()
		must(w.Write(fragments(append(words(7, 0, 2, programNumber, 2, 1, 0, 0, 0, 0, 30000), data...))))
		got := make([]byte, 1<<16)
		if n := must(w.Read(got)); !bytes.Equal(got[:n], append(words(1<<31|30028, 7, 1, 0, 0, 0, 0, 30000), data...)) {
			r.Errorf("the reply is not one fragment in one write: %d bytes", n)
		}
	})
	simulate(t, sunrpc.TCP, func(r *rig) {
		listener := must(r.home.Listen(serverAddress))
		go func() {
			conn := must(listener.Accept())
			xid := must(sunrpc.ReadRecord(conn, 1<<20))[:4]
			must(conn.Write(fragments(slices.Concat(xid, words(1, 0, 0, 0, 0, 30000), data))))
		}()
		wantErr(r, call(r.Context(), echo, r.dial(sunrpc.ClientOptions{}), string(data)), nil)
	})
}

func TestBadRecords(t *testing.T) {
	for _, row := range []struct {
		stream []byte
		want   error
	}{
		{nil, io.EOF},
		{words(4, 0), io.ErrUnexpectedEOF},
		{words(1<<31|8, 0), io.ErrUnexpectedEOF},
		{words(1<<32 - 1), sunrpc.ErrTooLarge},
		{words(8, 0, 0, 1), sunrpc.ErrTooLarge},
		{make([]byte, 400), sunrpc.ErrTooLarge},
	} {
		_, err := sunrpc.ReadRecord(bytes.NewReader(row.stream), 8)
		wantErr(t, err, row.want)
	}
}

func TestRealSockets(t *testing.T) {
	// A connected UDP socket hears only the address that it called, so 127.0.0.2
	// shows that replies and callbacks leave a wildcard socket from there.
	for _, row := range [][3]string{
		{"udp", "127.0.0.1", "127.0.0.1"}, {"udp", "::1", "::1"},
		{"udp4", "0.0.0.0", "127.0.0.2"}, {"udp", "", "127.0.0.2"}, {"udp", "", "::1"},
	} {
		t.Run(strings.Join(row[:], " "), func(t *testing.T) {
			probe, err := net.ListenPacket("udp", net.JoinHostPort(row[2], "0"))
			if err != nil {
				t.Skipf("this host lacks the address: %v", err)
			}
			probe.Close()
			address := net.JoinHostPort(row[1], "0")
			listener, socket := must(net.Listen("tcp", address)), must(net.ListenPacket(row[0], address))
			serveOn(t, &sunrpc.Server{Mux: newMux(func(req *sunrpc.Request, arg *blob) error {
				if req.Local.Addr().String() != row[2] || req.Sys == nil || req.Sys.UID != 5 {
					t.Errorf("called at %v by %v", req.Local, req.Sys)
				}
				return callBack(req, arg)
			})}, listener, socket)
			for transport, local := range map[sunrpc.Transport]net.Addr{sunrpc.TCP: listener.Addr(), sunrpc.UDP: socket.LocalAddr()} {
				_, port, _ := net.SplitHostPort(local.String())
				client := must(sunrpc.Dial(t.Context(), transport, net.JoinHostPort(row[2], port), sunrpc.ClientOptions{
					Mux: newMux(nil), Credential: sunrpc.AuthSys{UID: 5}.Credential(), Timeout: 10 * time.Second,
				}))
				var calls sync.WaitGroup
				for i := range 50 {
					calls.Go(func() { wantErr(t, call(t.Context(), change, client, fmt.Sprintf("%*d", 100*i, i)), nil) })
				}
				calls.Wait()
				client.Close()
			}
		})
	}
}

// FuzzStream feeds bytes to every parser, and to a server that must stay well.
func FuzzStream(f *testing.F) {
	f.Add(sunrpc.AppendRecord(nil, callBytes(1, change, 2)))
	f.Add(fragments(replyBytes(1, 2)))
	f.Add(fragments(words(1, 0, 2, programNumber, 2, 1, 1, 24, 0, 0, 0, 0, 1, 9, 0, 0, 0)))
	f.Fuzz(func(t *testing.T, stream []byte) {
		message, _ := sunrpc.ReadRecord(bytes.NewReader(stream), 4096)
		for _, value := range []xdr.Value{new(sunrpc.CallHeader), new(sunrpc.ReplyHeader), new(sunrpc.AuthSys)} {
			if xdr.Unmarshal(message, value) != nil {
				continue
			}
			encoded := must(xdr.Append(nil, value))
			if err := xdr.Unmarshal(encoded, value); err != nil || !bytes.Equal(must(xdr.Append(nil, value)), encoded) {
				t.Errorf("%T does not survive a round trip: %v", value, err)
			}
		}
		simulate(t, sunrpc.TCP, func(r *rig) {
			r.serve(sunrpc.Limits{}, nil)
			_, _ = r.open().Write(stream[:min(len(stream), 1<<16)]) // the server may hang up
			must(must(r.away.Dial(r.Context(), "udp", serverAddress)).Write(message))
			wantErr(r, call(r.Context(), echo, r.dial(sunrpc.ClientOptions{}), "well"), nil)
		})
	})
}

func TestTooLargeForADatagram(t *testing.T) {
	simulate(t, sunrpc.UDP, func(r *rig) {
		r.serve(sunrpc.Limits{}, func(req *sunrpc.Request, result *blob) error {
			*result = req.Scratch(sunrpc.MaxDatagram)
			return nil
		})
		client := r.dial(sunrpc.ClientOptions{})
		wantErr(r, call(r.Context(), echo, client, strings.Repeat("x", sunrpc.MaxDatagram)), sunrpc.ErrTooLarge)
		err := call(r.Context(), change, client, "")
		if failed, ok := errors.AsType[*sunrpc.AcceptError](err); !ok || failed.Status != sunrpc.SystemError {
			r.Errorf("got %v, want SYSTEM_ERR", err)
		}
	})
}
