package aclserver

import (
	"log/slog"
	"strconv"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/topicacl/topicacl/broker/internal/aclserver/route"
	"github.com/topicacl/topicacl/internal/loglimit"
)

// faults logs and counts what never reached the policy. A broker sees only a denial, so this
// is where an operator learns the cause.
type faults struct {
	log   *slog.Logger
	lines *loglimit.Limiter
	count *prometheus.CounterVec
}

func newFaults(log *slog.Logger) faults {
	return faults{log, &loglimit.Limiter{Log: log, Op: "request"}, prometheus.NewCounterVec(prometheus.CounterOpts{
		Name: "topicacl_refused_requests_total",
		Help: "HTTP requests that were denied without asking the policy, by the status that names the cause.",
	}, []string{"route", "status"})}
}

func (f faults) refused(name string, caller *conn, fault route.Fault) {
	f.count.WithLabelValues(name, strconv.Itoa(fault.Status)).Inc()
	f.warn("request refused", caller, "route", name, "status", fault.Status, "error", fault.Err)
}

func (f faults) warn(msg string, caller *conn, args ...any) {
	if f.lines.Admit(loglimit.Source{}) {
		f.log.Warn(msg, append(args, "caller", caller.RemoteAddr())...)
	}
}
