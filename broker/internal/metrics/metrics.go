// Package metrics shows a gate to Prometheus.
package metrics

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/topicacl/topicacl/broker/internal/source"
	"github.com/topicacl/topicacl/gate"
)

var (
	rules       = prometheus.NewDesc("topicacl_rules", "Rules in force.", nil, nil)
	users       = prometheus.NewDesc("topicacl_users", "Users in the directory.", nil, nil)
	audit       = prometheus.NewDesc("topicacl_audit_mode", "1 while the policy is not enforced.", nil, nil)
	unrecorded  = prometheus.NewDesc("topicacl_record_dropped_total", "Times that a request was left out of the record.", nil, nil)
	revision    = prometheus.NewDesc("topicacl_fleet_revision", "The fleet's revision in force, or 0.", nil, nil)
	contact     = prometheus.NewDesc("topicacl_fleet_last_contact_timestamp_seconds", "When the fleet's store last answered, or 0.", nil, nil)
	byOperation = prometheus.NewDesc("topicacl_decisions_total", "Answers by operation.", []string{"op", "outcome"}, nil)
	byRule      = prometheus.NewDesc("topicacl_rule_decisions_total", "Answers by the rule that decided.", []string{"rule", "outcome"}, nil)
)

// A Collector reads a gate when it is scraped.
type Collector struct{ Gate *source.Gate }

// Describe implements [prometheus.Collector].
func (c Collector) Describe(out chan<- *prometheus.Desc) {
	for _, desc := range []*prometheus.Desc{rules, users, audit, unrecorded, revision, contact, byOperation, byRule} {
		out <- desc
	}
}

// Collect implements [prometheus.Collector].
func (c Collector) Collect(out chan<- prometheus.Metric) {
	// Only a label that is not UTF-8 could panic here, and a rule's name is UTF-8.
	stats, counts := c.Gate.Engine().Stats(), c.Gate.Counts()
	out <- prometheus.MustNewConstMetric(rules, prometheus.GaugeValue, float64(stats.Rules))
	out <- prometheus.MustNewConstMetric(users, prometheus.GaugeValue, float64(stats.Users))
	out <- prometheus.MustNewConstMetric(audit, prometheus.GaugeValue, map[bool]float64{true: 1}[c.Gate.Audit])
	out <- prometheus.MustNewConstMetric(unrecorded, prometheus.CounterValue, float64(counts.Unrecorded))
	if c.Gate.Follower != nil {
		status := c.Gate.Follower.Status()
		out <- prometheus.MustNewConstMetric(revision, prometheus.GaugeValue, float64(status.Revision))
		out <- prometheus.MustNewConstMetric(contact, prometheus.GaugeValue, float64(max(status.LastContact.Unix(), 0)))
	}
	for desc, tallies := range map[*prometheus.Desc]map[string]gate.Tally{byOperation: counts.Operations, byRule: counts.Rules} {
		for name, tally := range tallies {
			out <- prometheus.MustNewConstMetric(desc, prometheus.CounterValue, float64(tally.Allowed), name, "allow")
			out <- prometheus.MustNewConstMetric(desc, prometheus.CounterValue, float64(tally.Denied), name, "deny")
		}
	}
}

// Serve answers GET /metrics on a TCP address until stop is called.
func Serve(address string, log *slog.Logger, collectors ...prometheus.Collector) (stop func(), err error) {
	registry := prometheus.NewRegistry()
	for _, c := range collectors {
		if err := registry.Register(c); err != nil {
			return nil, err
		}
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("serve metrics: %w", err)
	}
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4}))
	server := &http.Server{
		Handler:      mux,
		ReadTimeout:  10 * time.Second,
		WriteTimeout: time.Minute,
		IdleTimeout:  5 * time.Minute,
		ErrorLog:     slog.NewLogLogger(log.Handler(), slog.LevelWarn),
	}
	go func() {
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			log.Error("metrics are no longer served", "error", err)
		}
	}()
	log.Info("serving metrics", "url", "http://"+listener.Addr().String()+"/metrics")
	return func() { _ = server.Close() }, nil
}
