package plugin

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/broker/internal/options"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

// An Option is a line "plugin_opt_<Key> <Value>" of Mosquitto's configuration.
type Option struct{ Key, Value string }

type settings struct {
	options.Settings
	given map[string]string
}

func keyOf(name string) string { return strings.ReplaceAll(name, "-", "_") }

// parse refuses what it does not know, since a misspelt "users" would lose every
// deny that goes by a tag.
func parse(lines []Option) (*settings, error) {
	s, known := &settings{given: map[string]string{}}, map[string]*options.Option{}
	for _, o := range s.Table() {
		known[keyOf(o.Name)] = o
	}
	for _, line := range lines {
		err := fmt.Errorf("unknown option; there are %s", strings.Join(slices.Sorted(maps.Keys(known)), ", "))
		if o := known[line.Key]; o != nil {
			err = o.Set(line.Value)
		}
		if err != nil {
			return nil, fmt.Errorf("plugin_opt_%s: %w", textfile.Printable(line.Key), err)
		}
		s.given[line.Key] = line.Value
	}
	return s, s.Check(func(name string) string { return "plugin_opt_" + keyOf(name) })
}
