package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/spritely-nfs/spritely/server"
)

func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("spritely_coherence_"+name, help, labels, nil)
}

var (
	holds       = describe("holds", "Leases and opens in the table.")
	recovering  = describe("recovering", "1 while the server waits out the promises of its previous run.")
	grants      = describe("grants_total", "Answers to requests for a lease or an open.", "kind")
	recalls     = describe("recalls_total", "Evictions and callbacks, not counting repeats.")
	hostChanges = describe("host_changes_total", "Changes to held files that were made on the host.")
	waits       = describe("waits_total", "Calls that waited for a recall or for recovery.")
	waitTime    = describe("wait_seconds_total", "Time that those calls waited.")
)

// AddCoherence adds the metrics of leases and opens. Each scrape calls stats once.
func (m *Metrics) AddCoherence(stats func() server.CoherenceStats) {
	m.registry.MustRegister(prometheus.CollectorFunc(func(out chan<- prometheus.Metric) {
		gauge := func(desc *prometheus.Desc, value float64) {
			out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, value)
		}
		counter := func(desc *prometheus.Desc, value float64, labels ...string) {
			out <- prometheus.MustNewConstMetric(desc, prometheus.CounterValue, value, labels...)
		}
		s := stats()
		gauge(holds, float64(s.Holds))
		if s.Recovering {
			gauge(recovering, 1)
		} else {
			gauge(recovering, 0)
		}
		counter(grants, float64(s.Leases), "lease")
		counter(grants, float64(s.Opens), "open")
		counter(grants, float64(s.Uncached), "uncached")
		counter(recalls, float64(s.Recalls))
		counter(hostChanges, float64(s.HostChanges))
		counter(waits, float64(s.Waits))
		counter(waitTime, s.WaitTime.Seconds())
	}))
}
