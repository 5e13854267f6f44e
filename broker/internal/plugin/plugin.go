// Package plugin is the part of the Mosquitto plugin that needs no C.
package plugin

import (
	"errors"
	"log/slog"
	"maps"
	"strings"
	"sync/atomic"

	"github.com/topicacl/topicacl/broker/internal/clients"
	"github.com/topicacl/topicacl/broker/internal/metrics"
	"github.com/topicacl/topicacl/broker/internal/source"
	"github.com/topicacl/topicacl/gate"
)

// These follow the convention of Mosquitto's own plugins.
const (
	CommandTopic = "$CONTROL/topicacl/v1"
	ReplyTopic   = "$CONTROL/topicacl/v1/response"
)

// OthersControl reports whether a topic or filter belongs to another plugin's commands.
func OthersControl(topic string) bool {
	return strings.HasPrefix(topic, "$CONTROL/") && !strings.HasPrefix(topic, "$CONTROL/topicacl/")
}

// A Handle names an instance to C. Zero names none.
type Handle uintptr

// Instances are the policies of one process: with per_listener_settings, Mosquitto
// loads the plugin for each listener. Mosquitto opens all of them before it listens and
// closes them after, so other threads may call Gate and Setup.
type Instances struct {
	Args     []string // Mosquitto's
	Wake     func()   // is called after a change of any policy, on any goroutine
	V21      bool
	Sessions *Sessions
	Retained *Retained

	ReadCertificates func() bool // reports whether Mosquitto can give any

	all         []*instance
	holdersFile *holdersFile // or nil
}

type instance struct {
	options     map[string]string
	gate        *source.Gate
	clients     *clients.Cache
	unwatch     func()
	setup       atomic.Pointer[Setup]
	stopMetrics func()
	opened      int

	certificates *Certificates // nil without cert_fields
}

// Open returns the instance for these options. Listeners with the same options share
// one, so that a rule command on any of them is in force on all.
func (is *Instances) Open(options []Option, log *slog.Logger) (Handle, error) {
	s, err := parse(options)
	if err != nil {
		return 0, err
	}
	for i, in := range is.all {
		if in.opened > 0 && maps.Equal(in.options, s.given) {
			in.opened++
			return Handle(i + 1), nil
		}
	}
	setup, err := startingSetup(is.Args, s.given, is.V21, log)
	if err != nil {
		return 0, err
	}
	if s.CertFields != "" && !is.ReadCertificates() {
		return 0, errors.New("plugin_opt_cert_fields: this Mosquitto was built without TLS")
	}
	s.WholeGroups, s.CommandTopic, s.ReplyTopic, s.Log = true, CommandTopic, ReplyTopic, log
	in := &instance{options: s.given, stopMetrics: func() {}, opened: 1}
	in.setup.Store(setup)
	if in.gate, err = source.Open(s.Config); err != nil {
		return 0, err
	}
	in.clients = clients.New(in.gate.Gate)
	if !s.Audit {
		err = is.restore(in, setup, log)
	}
	if err == nil && s.Metrics != "" {
		in.stopMetrics, err = metrics.Serve(s.Metrics, log, metrics.Collector{Gate: in.gate})
	}
	if err != nil {
		in.gate.Close()
		return 0, err
	}
	if s.CertFields != "" {
		in.certificates = &Certificates{gate: in.gate.Gate, log: log, byConnection: map[uintptr]*certified{}}
		if setup.database != "" && !s.Audit && is.holdersFile == nil {
			is.holdersFile = watchDatabase(setup.database, log, is.Wake)
		}
	}
	in.unwatch = in.gate.Engine().OnChange(is.Wake)
	is.all = append(is.all, in)
	is.Wake() // Restored sessions are yet to be reviewed.
	return Handle(len(is.all)), nil
}

// Gate returns an instance's gate.
func (is *Instances) Gate(h Handle) *gate.Gate { return is.all[h-1].gate.Gate }

// Clients returns the clients of an instance's gate.
func (is *Instances) Clients(h Handle) *clients.Cache { return is.all[h-1].clients }

// Certificates returns those of an instance's clients, or nil if it reads none.
func (is *Instances) Certificates(h Handle) *Certificates { return is.all[h-1].certificates }

// Changes counts the changes to all the policies, their first loads included.
func (is *Instances) Changes() (n uint64) {
	for _, in := range is.all {
		n += in.gate.Engine().Changes()
	}
	return n
}

// Setup returns what Mosquitto's configuration means for an instance.
func (is *Instances) Setup(h Handle) *Setup { return is.all[h-1].setup.Load() }

// Opens counts the lines that have opened an instance.
func (is *Instances) Opens(h Handle) int { return is.all[h-1].opened }

// Reload is for a SIGHUP. After an error the broker must stop.
func (is *Instances) Reload(h Handle, log *slog.Logger) error {
	setup, err := is.Setup(h).reloaded(is, is.all[h-1].options, log)
	if err == nil {
		is.all[h-1].setup.Store(setup)
		_ = is.Gate(h).Reload() // It logs its error, and keeps the old policy.
	}
	return err
}

// Close undoes one Open.
func (is *Instances) Close(h Handle) {
	is.closeHolders()
	in := is.all[h-1]
	if in.opened--; in.opened == 0 {
		in.unwatch()
		in.stopMetrics()
		in.gate.Close()
	}
}
