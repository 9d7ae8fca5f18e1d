package serve

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"strconv"
	"syscall"

	"github.com/spritely-nfs/spritely/sunrpc"
)

const (
	everywhere = ""
	loopback4  = "127.0.0.1"
	loopback6  = "::1"
)

// sockets are TCP and UDP on one port of some addresses.
type sockets struct {
	port  int
	hosts []string
	tcp   []net.Listener
	udp   []net.PacketConn
}

// listen opens all the sockets or none. Port 0 picks one that is free on every
// host. A host after the first is left out if this machine lacks its address.
func listen(hosts []string, port int) (*sockets, error) {
	const attempts = 20
	for attempt := 1; ; attempt++ {
		s, err := listenOnce(hosts, port)
		if port != 0 || attempt == attempts || !errors.Is(err, syscall.EADDRINUSE) {
			return s, err
		}
	}
}

func listenOnce(hosts []string, port int) (*sockets, error) {
	s := &sockets{port: port}
	for i, host := range hosts {
		tcp, udp, err := sunrpc.Listen(net.JoinHostPort(host, strconv.Itoa(s.port)))
		if i > 0 && (errors.Is(err, syscall.EADDRNOTAVAIL) || errors.Is(err, syscall.EAFNOSUPPORT) || errors.Is(err, syscall.EPROTONOSUPPORT)) {
			continue
		}
		if err != nil {
			s.close()
			return nil, err
		}
		s.port = tcp.Addr().(*net.TCPAddr).Port
		s.hosts, s.tcp, s.udp = append(s.hosts, host), append(s.tcp, tcp), append(s.udp, udp)
	}
	return s, nil
}

func (s *sockets) close() {
	for i := range s.tcp {
		_ = s.tcp[i].Close()
		_ = s.udp[i].Close()
	}
}

// explainListen says what to do about a failure to open the main port.
func explainListen(err error, port int) error {
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return fmt.Errorf("port %d is in use, perhaps by another NFS server: stop that, or choose a port with --port", port)
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("port %d needs root or CAP_NET_BIND_SERVICE: choose one above 1023 with --port", port)
	}
	return fmt.Errorf("%w: give --listen one of this machine's addresses", err)
}
