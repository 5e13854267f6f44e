package mochi

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/topicacl/topicacl/broker/internal/metrics"
)

// Collector returns the hook's Prometheus metrics: the size of the policy and, with
// [Options.Count], its answers by operation and by rule.
func (h *Hook) Collector() prometheus.Collector { return metrics.Collector{Gate: h.hook.gate} }
