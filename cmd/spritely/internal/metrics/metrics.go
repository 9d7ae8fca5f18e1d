// Package metrics turns a server's calls, leases and opens into Prometheus metrics.
//
// No label takes its value from the wire, so callers cannot add series at will.
package metrics

import (
	"errors"
	"net/http"
	"strconv"
	"sync"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/spritely-nfs/spritely/sunrpc"
)

const maxScrapes = 8 // at once

// Metrics is safe for concurrent use.
type Metrics struct {
	registry                                  *prometheus.Registry
	calls, errors, duplicates, received, sent *prometheus.CounterVec
	duration                                  *prometheus.HistogramVec

	cache sync.Map // *sunrpc.Procedure to *series, which spares each call the label look-ups
}

// series are the metrics of one procedure.
type series struct {
	program, version, procedure string

	calls                      [2]prometheus.Counter // by transport
	duplicates, received, sent prometheus.Counter
	duration                   prometheus.Observer
}

// New returns metrics at zero.
func New() *Metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	labels := []string{"program", "version", "procedure"}
	counter := func(name, help string, more ...string) *prometheus.CounterVec {
		return promauto.With(registry).NewCounterVec(
			prometheus.CounterOpts{Name: "spritely_rpc_" + name, Help: help}, append(more, labels...))
	}
	return &Metrics{
		registry:   registry,
		calls:      counter("calls_total", "Calls received.", "transport"),
		errors:     counter("errors_total", "Calls that failed, by status.", "status"),
		duplicates: counter("duplicates_total", "Resent calls that were not run again."),
		received:   counter("received_bytes_total", "Bytes of calls."),
		sent:       counter("sent_bytes_total", "Bytes of replies."),
		duration: promauto.With(registry).NewHistogramVec(prometheus.HistogramOpts{
			Name:    "spritely_rpc_duration_seconds",
			Help:    "Time taken to serve a call.",
			Buckets: []float64{25e-6, 1e-4, 25e-5, 1e-3, 0.0025, 0.01, 0.025, 0.1, 0.25, 1, 5, 30},
		}, labels),
	}
}

// Handler serves the metrics at /metrics.
func (m *Metrics) Handler() http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes}))
	mux.Handle("GET /{$}", http.RedirectHandler("/metrics", http.StatusFound))
	return mux
}

// Observe counts one call.
func (m *Metrics) Observe(event sunrpc.Event) {
	s := m.seriesOf(event.Procedure)
	s.calls[event.Transport].Inc()
	s.received.Add(float64(event.CallBytes))
	s.sent.Add(float64(event.ReplyBytes))
	if event.Outcome == sunrpc.Replayed || event.Outcome == sunrpc.Duplicate {
		s.duplicates.Inc()
		return
	}
	s.duration.Observe(event.Duration.Seconds())
	if status := failure(event); status != "" {
		m.errors.WithLabelValues(status, s.program, s.version, s.procedure).Inc()
	}
}

func (m *Metrics) seriesOf(procedure *sunrpc.Procedure) *series {
	if s, ok := m.cache.Load(procedure); ok {
		return s.(*series)
	}
	program, version, name := "unknown", "unknown", "unknown"
	if procedure != nil {
		program, name = procedure.Program.Name, procedure.Name
		version = strconv.FormatUint(uint64(procedure.Program.Version), 10)
	}
	s := &series{
		program: program, version: version, procedure: name,
		duplicates: m.duplicates.WithLabelValues(program, version, name),
		received:   m.received.WithLabelValues(program, version, name),
		sent:       m.sent.WithLabelValues(program, version, name),
		duration:   m.duration.WithLabelValues(program, version, name),
	}
	for _, transport := range []sunrpc.Transport{sunrpc.TCP, sunrpc.UDP} {
		s.calls[transport] = m.calls.WithLabelValues(transport.String(), program, version, name)
	}
	m.cache.Store(procedure, s)
	return s
}

// failure names what went wrong with a call, or returns "" if nothing did.
func failure(event sunrpc.Event) string {
	if event.Outcome == sunrpc.Dropped {
		return "DROPPED"
	}
	if event.Outcome == sunrpc.Refused {
		if accept, ok := errors.AsType[*sunrpc.AcceptError](event.Err); ok {
			return accept.Status.String()
		}
		if reject, ok := errors.AsType[*sunrpc.RejectError](event.Err); ok {
			return reject.Status.String()
		}
		return sunrpc.SystemError.String()
	}
	result, ok := event.Result.(interface{ Err() error })
	if !ok || result.Err() == nil {
		return ""
	}
	if status, ok := result.Err().(interface{ String() string }); ok {
		return status.String()
	}
	return "FAILED"
}
