package plugin

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
)

// A Setup is what the plugin must know of the rest of Mosquitto's configuration.
type Setup struct {
	StoresWills bool // persist-sqlite is loaded
}

// Vet reads the configuration of the Mosquitto 2.1 that has these arguments, and
// returns an error if something in it would get round an instance's policy.
func (is *Instances) Vet(h Handle, args []string, log *slog.Logger) (Setup, error) {
	var c conf
	err := c.read(confPath(args), false)
	found := false
	for i, p := range c.plugins {
		same := maps.EqualFunc(p.options, is.all[h-1].options, func(a, b string) bool { return a == strings.TrimSpace(b) })
		if !same {
			continue
		}
		found = true
		if err := c.vet(i, log); err != nil {
			return Setup{}, err
		}
	}
	if err == nil && !found {
		err = errors.New("it does not have this plugin's present options")
	}
	if err != nil {
		log.Warn("cannot check Mosquitto's configuration for what would override the policy", "error", err)
	}
	return Setup{StoresWills: slices.ContainsFunc(c.plugins, func(p *loaded) bool { return p.is("persist_sqlite") })}, nil
}

// vet looks at what Mosquitto asks before the i-th plugin, which is topicacl.
func (c *conf) vet(i int, log *slog.Logger) error {
	us := c.plugins[i]
	for j, p := range c.plugins {
		if first := j != i && c.global(p) && (j < i || !c.global(us)); !first {
			continue
		}
		switch {
		case p.path == us.path && !maps.Equal(p.options, us.options):
			return fmt.Errorf("%s: this topicacl serves every listener, so the one at %s is never asked; "+
				"give each listener its own with plugin_load and plugin_use", p.place, us.place)
		case p.is("acl_file"):
			return fmt.Errorf("%s: this ACL would answer in place of the policy; remove it", p.place)
		case p.is("persist_sqlite"):
			return fmt.Errorf("%s: after a restart this plugin would publish wills that the policy denies; "+
				`load topicacl before it and for every listener, or use "persistence true" instead`, p.place)
		}
	}
	if c.global(us) || c.perListener {
		return nil
	}
	if c.aclFile != "" {
		return fmt.Errorf("%s: acl_file would answer in place of a plugin given by plugin_use; remove it", c.aclFile)
	}
	if c.passwordFile != "" {
		log.Warn("password_file answers before a plugin given by plugin_use, so a client that Connect rules deny "+
			"is disconnected only after it has connected", "place", c.passwordFile)
	}
	return nil
}
