// Package plugin is the part of the Mosquitto plugin that needs no C.
package plugin

import (
	"log/slog"
	"maps"
	"strings"

	"github.com/topicacl/topicacl/broker/internal/gate"
	"github.com/topicacl/topicacl/broker/internal/metrics"
)

// Topics follow the convention of Mosquitto's own plugins.
var Topics = gate.Topics{Command: "$CONTROL/topicacl/v1", Reply: "$CONTROL/topicacl/v1/response"}

// OthersControl reports whether a topic or filter belongs to another plugin's commands.
func OthersControl(topic string) bool {
	return strings.HasPrefix(topic, "$CONTROL/") && !strings.HasPrefix(topic, "$CONTROL/topicacl/")
}

// A Handle names an instance to C. Zero names none.
type Handle uintptr

// Instances are the policies of one process: with per_listener_settings, Mosquitto
// loads the plugin for each listener. Mosquitto opens all of them before it listens and
// closes them after, so other threads may call Gate.
type Instances struct {
	Changed func() // see [gate.Config]

	all []*instance
}

type instance struct {
	options     map[string]string
	gate        *gate.Gate
	stopMetrics func()
	opened      int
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
	s.Changed = is.Changed
	in := &instance{options: s.given, stopMetrics: func() {}, opened: 1}
	if in.gate, err = gate.Open(s.Config, Topics, log); err != nil {
		return 0, err
	}
	if s.metrics != "" {
		if in.stopMetrics, err = metrics.Serve(s.metrics, log, metrics.Collector{Gate: in.gate}); err != nil {
			in.gate.Close()
			return 0, err
		}
	}
	is.all = append(is.all, in)
	return Handle(len(is.all)), nil
}

// Gate returns an instance's gate.
func (is *Instances) Gate(h Handle) *gate.Gate { return is.all[h-1].gate }

// Close undoes one Open.
func (is *Instances) Close(h Handle) {
	in := is.all[h-1]
	if in.opened--; in.opened == 0 {
		in.stopMetrics()
		in.gate.Close()
	}
}
