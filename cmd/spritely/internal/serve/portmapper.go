package serve

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"slices"
	"strconv"
	"syscall"
	"time"

	"github.com/spritely-nfs/spritely/portmap"
	"github.com/spritely-nfs/spritely/sunrpc"
)

// PortmapMode says how clients that ask port 111 find the server. It is a flag value.
type PortmapMode string

// The modes. Own and Register fail if they cannot be had.
const (
	PortmapAuto     PortmapMode = "auto" // Own, or else Register, or else a note
	PortmapOwn      PortmapMode = "own"
	PortmapRegister PortmapMode = "register"
	PortmapOff      PortmapMode = "off"
)

// Type lists the modes.
func (*PortmapMode) Type() string     { return "auto|own|register|off" }
func (m *PortmapMode) String() string { return string(*m) }

// Set reads a mode.
func (m *PortmapMode) Set(name string) error {
	*m = PortmapMode(name)
	if !slices.Contains([]PortmapMode{PortmapAuto, PortmapOwn, PortmapRegister, PortmapOff}, *m) {
		return errors.New("choose auto, own, register or off")
	}
	return nil
}

const portmapTimeout = 3 * time.Second

// announce makes the server known on port 111, as far as the mode asks.
func (s *Service) announce(ctx context.Context) error {
	const unseen = "U-Boot, showmount and other clients that ask port 111 will not find this server"
	switch s.options.Portmap {
	case PortmapOff:
		s.notes = append(s.notes, "With --portmap off, "+unseen+".")
	case PortmapOwn:
		if err := s.own(ctx); err != nil {
			return fmt.Errorf("%w: try --portmap register, or off", err)
		}
	case PortmapRegister:
		if err := s.register(ctx); err != nil {
			return fmt.Errorf("%w: to serve without registering, use --portmap auto or off", err)
		}
	default:
		if ownErr := s.own(ctx); ownErr != nil {
			if err := s.register(ctx); err != nil {
				s.notes = append(s.notes, fmt.Sprintf("%s: %v, and %v.", unseen, ownErr, err))
			}
		}
	}
	return nil
}

func (s *Service) own(ctx context.Context) error {
	port := s.options.PortmapPort
	if port != s.sockets.port {
		more, err := listen(s.sockets.hosts, port)
		switch {
		case errors.Is(err, syscall.EADDRINUSE):
			return fmt.Errorf("port %d is in use", port)
		case errors.Is(err, fs.ErrPermission):
			return fmt.Errorf("port %d needs root or CAP_NET_BIND_SERVICE", port)
		case err != nil:
			return err
		}
		s.awaitServing(ctx)
		s.serve(more)
	}
	s.portmapper = fmt.Sprintf("built in, on port %d", port)
	return nil
}

// awaitServing returns once the main sockets answer. The built-in portmapper
// learns their port only then, and must not be asked sooner.
func (s *Service) awaitServing(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, portmapTimeout)
	defer cancel()
	address := net.JoinHostPort(cmp.Or(s.sockets.hosts[0], loopback4), strconv.Itoa(s.sockets.port))
	for _, transport := range []sunrpc.Transport{sunrpc.TCP, sunrpc.UDP} {
		if client, err := sunrpc.Dial(ctx, transport, address, sunrpc.ClientOptions{}); err == nil {
			_, _ = portmap.V2.Null.Call(ctx, client, nil) // a firewall costs only the wait
			_ = client.Close()
		}
	}
}

// register enters the server in the host's portmapper. It replaces the entries
// of a server that died, but never those of one that runs.
func (s *Service) register(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, portmapTimeout)
	defer cancel()
	client, err := s.options.DialPortmapper(ctx)
	if err != nil {
		return errors.New("no portmapper is running to register with")
	}
	defer func() { _ = client.Close() }()
	bindings, err := portmap.Dump(ctx, client)
	if err != nil {
		return fmt.Errorf("the portmapper does not answer (%w)", err)
	}

	ours := s.server.Advertise(uint16(s.sockets.port))
	var leftovers []portmap.Mapping
	for _, binding := range bindings {
		m, ok := binding.Mapping()
		if !ok || !slices.ContainsFunc(ours, func(o portmap.Mapping) bool { return o.Program == m.Program && o.Version == m.Version }) {
			continue
		}
		if int(m.Port) != s.sockets.port && !isFree(ctx, m) {
			return fmt.Errorf("another server, on port %d, is registered for program %d version %d", m.Port, m.Program, m.Version)
		}
		leftovers = append(leftovers, m)
	}
	if leftovers != nil {
		s.options.Logger.Info("replacing the portmapper's entries for a server that is gone", "port", leftovers[0].Port)
		if err := portmap.Unregister(ctx, client, leftovers...); err != nil {
			return fmt.Errorf("the portmapper keeps the entries of a server that is gone (root can remove them with: rpcinfo -d %d %d)",
				leftovers[0].Program, leftovers[0].Version)
		}
	}
	if err := portmap.Register(ctx, client, ours...); err != nil {
		return fmt.Errorf("cannot %w", err)
	}
	s.registered, s.portmapper = ours, "registered with this host's"
	return nil
}

// isFree reports whether nothing has the mapping's port. Unlike a call, binding
// also notices a server that is busy or listens on one address only.
func isFree(ctx context.Context, m portmap.Mapping) bool {
	var config net.ListenConfig
	address := fmt.Sprint(":", m.Port)
	if m.Protocol == portmap.UDP {
		socket, err := config.ListenPacket(ctx, "udp", address)
		return err == nil && socket.Close() == nil
	}
	listener, err := config.Listen(ctx, "tcp", address)
	return err == nil && listener.Close() == nil
}

func (s *Service) unregister(ctx context.Context) {
	if s.registered == nil {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, portmapTimeout)
	defer cancel()
	client, err := s.options.DialPortmapper(ctx)
	if err == nil {
		defer func() { _ = client.Close() }()
		err = portmap.Unregister(ctx, client, s.registered...)
	}
	if err != nil {
		s.options.Logger.Warn("cannot unregister from the portmapper", "error", err)
	}
}
