package plugin

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/broker/internal/gate"
	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/program"
)

// An Option is a line "plugin_opt_<Key> <Value>" of Mosquitto's configuration.
type Option struct{ Key, Value string }

type settings struct {
	gate.Config
	metrics string
	given   map[string]string
}

// parse refuses what it does not know, since a misspelt "users" would lose every
// deny that goes by a tag.
func parse(options []Option) (*settings, error) {
	s := &settings{given: map[string]string{}}
	setters := s.setters()
	for _, o := range options {
		var err error
		if set, known := setters[o.Key]; !known {
			err = fmt.Errorf("unknown option; there are %s", strings.Join(slices.Sorted(maps.Keys(setters)), ", "))
		} else if _, twice := s.given[o.Key]; twice {
			err = errors.New("given twice")
		} else if o.Value == "" {
			err = errors.New("the value is empty")
		} else {
			err = set(o.Value)
		}
		if err != nil {
			return nil, fmt.Errorf("plugin_opt_%s: %w", textfile.Printable(o.Key), err)
		}
		s.given[o.Key] = o.Value
	}
	if s.Policy == "" && s.Fleet == nil {
		return nil, errors.New("plugin_opt_policy or plugin_opt_fleet_url is required")
	}
	if s.Count && s.metrics == "" {
		return nil, errors.New("plugin_opt_count needs plugin_opt_metrics, where the counts are read")
	}
	return s, nil
}

func (s *settings) setters() map[string]func(string) error {
	setters := map[string]func(string) error{
		"policy":         text(&s.Policy),
		"users":          text(&s.Users),
		"metrics":        text(&s.metrics),
		"watch":          boolean(&s.Watch),
		"refuse_partial": boolean(&s.RefusePartial),
		"allow_takeover": boolean(&s.AllowTakeover),
		"count":          boolean(&s.Count),
		"missing_else": func(value string) (err error) {
			s.MissingElse, err = program.ParseMissingElse(value)
			return err
		},
	}
	fleet, options := gate.FleetOptions()
	for _, o := range options {
		setters[strings.ReplaceAll(o.Name, "-", "_")] = func(value string) error {
			s.Fleet, *o.Value = fleet, value
			return nil
		}
	}
	return setters
}

func text(field *string) func(string) error {
	return func(value string) error {
		*field = value
		return nil
	}
}

func boolean(field *bool) func(string) error {
	return func(value string) error {
		if value != "true" && value != "false" {
			return errors.New("want true or false")
		}
		*field = value == "true"
		return nil
	}
}
