// Package serve sets up a server on this host: its sockets, port 111, its state
// directory, its backends and its metrics.
package serve

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"

	"golang.org/x/net/netutil"

	"github.com/spritely-nfs/spritely/cmd/spritely/internal/metrics"
	"github.com/spritely-nfs/spritely/cmd/spritely/internal/pcapout"
	"github.com/spritely-nfs/spritely/portmap"
	"github.com/spritely-nfs/spritely/server"
	"github.com/spritely-nfs/spritely/sunrpc"
)

// Options are the flags of the serve command, and the places that it uses.
type Options struct {
	// Either ExportsFile or the four fields after it say what to export.
	ExportsFile  string
	Dir          string
	Allow        []string
	ReadWrite    bool
	NoRootSquash bool

	// Ivy, if it has a location, is served in place of Dir, by Participant.
	Ivy         Store
	Participant string

	Listen            string // a host; empty to follow the exports
	Port              int    // 0 picks one
	Portmap           PortmapMode
	StateDir          string
	Metrics           string // HOST:PORT
	Pcap              string // a file to record the traffic in
	MaxReportedSize   uint64
	ReportedBlockSize uint32
	FileIDs32         bool

	Logger         *slog.Logger
	PortmapPort    int                                           // customarily 111
	DialPortmapper func(context.Context) (*sunrpc.Client, error) // customarily portmap.DialLocal
	FallbackDir    string                                        // for state that has no better place; customarily /var/tmp
}

// Service is a running server. Its methods are for one goroutine.
type Service struct {
	options  Options
	server   *server.Server
	sockets  *sockets
	stateDir string
	exports  []server.Export
	backends backends
	ivy      *participant // nil unless serving Ivy
	failed   chan error
	notes    []string
	recorder *pcapout.Recorder // nil unless recording

	portmapper string // how port 111 leads to us; empty if it does not
	registered []portmap.Mapping

	web        *http.Server
	metricsURL string
}

// Start starts serving. On failure it leaves nothing open or registered.
func Start(ctx context.Context, o Options) (*Service, error) {
	list, err := plan(o)
	if err != nil {
		return nil, err
	}
	if len(list) == 0 {
		return nil, fmt.Errorf("%s exports nothing: add a line such as: /srv 192.0.2.0/24(ro)", o.ExportsFile)
	}
	hosts := []string{loopback4, loopback6}
	if o.Listen != "" {
		hosts = []string{o.Listen}
	} else if remoteHosts(list) != nil {
		hosts = []string{everywhere}
	}
	s := &Service{options: o, failed: make(chan error, 1)}
	if s.sockets, err = listen(hosts, o.Port); err != nil {
		return nil, explainListen(err, o.Port)
	}
	if err := s.start(ctx, list); err != nil {
		_ = s.Shutdown(ctx)
		s.sockets.close()
		return nil, err
	}
	return s, nil
}

func (s *Service) start(ctx context.Context, list []server.Export) (err error) {
	o := s.options
	if o.Ivy.Location != "" {
		store, err := o.Ivy.Open(ctx, true)
		if err != nil {
			return err
		}
		s.ivy = &participant{store: store}
	}
	var note string
	if s.stateDir, note, err = chooseState(o, s.sockets.port, exposed(o, list)); err != nil {
		return err
	}
	if note != "" {
		s.notes = append(s.notes, note)
	}
	config := server.Config{
		StateDir: s.stateDir, Logger: o.Logger, Hint: o.hint,
		MaxReportedSize: o.MaxReportedSize, ReportedBlockSize: o.ReportedBlockSize, FileIDs32: o.FileIDs32,
	}
	var m *metrics.Metrics
	if o.Metrics != "" {
		if m, err = s.serveMetrics(ctx); err != nil {
			return err
		}
		config.Observe = m.Observe
	}
	// The server locks the state directory, so it comes before the indexes there.
	if s.server, err = server.New(config); err != nil {
		return fmt.Errorf("%w (--state chooses the state directory)", err)
	}
	if m != nil {
		m.AddCoherence(s.server.CoherenceStats)
	}
	s.backends = backends{stateDir: s.stateDir, logger: o.Logger, open: make(map[tree]*backend)}
	if s.ivy != nil {
		if err := s.ivy.join(ctx, o, s.stateDir); err != nil {
			return err
		}
		s.notes = append(s.notes, fmt.Sprintf("This is participant %s of the Ivy file system in %s.", o.Participant, o.Ivy.Location))
	}
	if err := s.export(list); err != nil {
		return err
	}
	if o.Pcap != "" {
		if s.recorder, err = pcapout.NewRecorder(o.Pcap, o.Logger); err != nil {
			return fmt.Errorf("cannot record: %w: give --pcap another file", err)
		}
	}
	s.serve(s.sockets)
	return s.announce(ctx)
}

func (s *Service) export(list []server.Export) (err error) {
	if s.ivy != nil {
		list[0].FS, list[0].HandleKey = s.ivy.fs, s.ivy.fs.HandleKey()
		err = s.server.SetExports(list)
	} else {
		err = s.backends.export(list, s.server.SetExports)
	}
	if err == nil {
		s.exports = list
	}
	return err
}

func (s *Service) serve(on *sockets) {
	for i := range on.tcp {
		tcp, udp := on.tcp[i], on.udp[i]
		if s.recorder != nil {
			tcp, udp = s.recorder.Listener(tcp), s.recorder.PacketConn(udp.(*net.UDPConn))
		}
		go func() { s.stopped(s.server.ServeTCP(tcp)) }()
		go func() { s.stopped(s.server.ServeUDP(udp)) }()
	}
}

func (s *Service) stopped(err error) {
	if errors.Is(err, sunrpc.ErrClosed) || errors.Is(err, http.ErrServerClosed) {
		return
	}
	select {
	case s.failed <- err:
	default:
	}
}

// Failed delivers the error of a socket that can no longer be served.
func (s *Service) Failed() <-chan error { return s.failed }

func (s *Service) serveMetrics(ctx context.Context) (*metrics.Metrics, error) {
	const maxConnections, timeout = 64, 30 * time.Second
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", s.options.Metrics)
	if err != nil {
		return nil, fmt.Errorf("cannot serve metrics: %w: give --metrics another address", err)
	}
	m := metrics.New()
	s.metricsURL = fmt.Sprintf("http://%v/metrics", listener.Addr())
	s.web = &http.Server{
		Handler: m.Handler(), MaxHeaderBytes: 16 << 10,
		ReadHeaderTimeout: timeout, ReadTimeout: timeout, WriteTimeout: timeout,
	}
	go func() { s.stopped(s.web.Serve(netutil.LimitListener(listener, maxConnections))) }()
	return m, nil
}

// Reload reads the exports file again, and resolves host names again. On
// failure the exports stay as they were.
func (s *Service) Reload() error {
	list, err := plan(s.options)
	if err != nil {
		return err
	}
	if err := checkOutside(s.stateDir, exposed(s.options, list)); err != nil {
		return fmt.Errorf("%w: restart with another --state", err)
	}
	if err := s.export(list); err != nil {
		return err
	}
	s.options.Logger.Info("exports reloaded", "exports", len(list))
	if warning := s.reachWarning(); warning != "" {
		s.options.Logger.Warn(warning)
	}
	return nil
}

// Shutdown answers the calls under way, until ctx ends, and releases everything.
func (s *Service) Shutdown(ctx context.Context) (err error) {
	s.unregister(ctx)
	if s.web != nil {
		_ = s.web.Close()
	}
	if s.server != nil {
		err = s.server.Shutdown(ctx)
	}
	if s.recorder != nil {
		s.recorder.Close()
	}
	s.backends.close()
	if s.ivy != nil {
		err = errors.Join(err, s.ivy.leave())
	}
	return err
}
