package plugin

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
)

// A Setup is what an instance must know of the rest of Mosquitto's configuration.
type Setup struct {
	StoresWills  bool // persist-sqlite is loaded
	NoPasswords  bool // nothing can vouch for a user name on any of its listeners
	KeepRetained bool // "check_retain_source false" asks for a revoked sender's messages

	Stances []Stance // in audit mode, in which nothing else here applies
	started *conf

	library  string // the plugin's path
	database string // or ""
	global   bool   // it guards every listener
	ports    []int  // of those that it guards
}

func (s *Setup) guards(port int) bool { return s.global || port != 0 && slices.Contains(s.ports, port) }

// startingSetup returns the setup of the instance with these options, or an error if something
// in the configuration would get round its policy, or be ignored because of it.
func startingSetup(args []string, options map[string]string, v21 bool, log *slog.Logger) (*Setup, error) {
	c, err := readConf(args)
	if err != nil {
		return nil, fmt.Errorf("cannot tell whether anything overrides the policy; let the broker's own user read its configuration: %w", err)
	}
	ours := having(options)
	i := slices.IndexFunc(c.plugins, ours)
	if i < 0 {
		return nil, errors.New("the configuration file does not have this plugin's options; it must be a plain file, and not change during the start")
	}
	if options["audit"] == "true" {
		return c.auditSetup(ours, v21, log), nil
	}
	for _, l := range c.listeners {
		if err := c.answersFirst(l, ours); err != nil {
			return nil, err
		}
		if err := l.checkCertificates(options); err != nil && c.guards(l, ours) {
			return nil, err
		}
	}
	return c.setup(c.plugins[i].path, ours, log)
}

func having(options map[string]string) func(*loaded) bool {
	return func(p *loaded) bool {
		return maps.EqualFunc(p.options, options, func(a, b string) bool { return a == strings.TrimSpace(b) })
	}
}

// reloaded returns the setup after a SIGHUP, at which Mosquitto reads all but the plugins' lines again.
func (s *Setup) reloaded(is *Instances, options map[string]string, log *slog.Logger) (*Setup, error) {
	c, err := readConf(is.Args)
	if err != nil {
		return s, nil //nolint:nilerr // Mosquitto could not read it either.
	}
	if s.Stances != nil {
		return s.restanced(c, options, is.V21, log)
	}
	return c.setup(s.library, func(p *loaded) bool { return p.path == s.library && !is.audits(p) }, log)
}

// chain returns the plugins that a listener asks, in order.
func (c *conf) chain(l *listener) []*loaded { return slices.Concat(c.global.plugins, l.plugins) }

func (c *conf) guards(l *listener, ours func(*loaded) bool) bool {
	unused := l.place == "" && len(l.plugins) == 0 && len(c.listeners) > 1
	return !unused && slices.ContainsFunc(c.chain(l), ours)
}

// answersFirst refuses anything that a listener asks before topicacl. Mosquitto does not say what a
// plugin answers, and even one that only admits clients would let them displace a session.
func (c *conf) answersFirst(l *listener, ours func(*loaded) bool) error {
	chain := c.chain(l)
	i := slices.IndexFunc(chain, ours)
	switch {
	case i < 0:
		return nil
	case i > 0 && chain[0].path == chain[i].path:
		return fmt.Errorf("%s: this topicacl answers first, so the one at %s is never asked; "+
			"give each listener its own, with per_listener_settings or plugin_use", chain[0].place, chain[i].place)
	case i > 0 && chain[0].is("acl_file"):
		return ignoredACL(chain[0].place)
	case i > 0:
		return fmt.Errorf("%s: this plugin would answer before topicacl, and could get round the policy; "+
			"load it after topicacl (%s), and for no more listeners than that", chain[0].place, chain[i].place)
	case len(c.global.plugins) == 0 && c.global.passwordFile != "":
		return fmt.Errorf("%s: password_file would admit clients before a plugin given by plugin_use is asked; "+
			"use Mosquitto's password-file plugin in its place, loaded after topicacl", c.global.passwordFile)
	}
	return nil
}

func ignoredACL(place string) error {
	return fmt.Errorf(`%s: an ACL file and topicacl cannot both decide, so the denials of one would be lost; `+
		`turn the file into rules with "aclctl import mosquitto", and remove this line`, place)
}

func (c *conf) setup(library string, ours func(*loaded) bool, log *slog.Logger) (*Setup, error) {
	sqlite := func(p *loaded) bool { return p.is("persist_sqlite") }
	retainSource := c.values["check_retain_source"]
	s := &Setup{
		StoresWills: slices.ContainsFunc(c.plugins, sqlite), NoPasswords: true, KeepRetained: retainSource != "" && !isTrue(retainSource),
		library: library, database: c.database(), global: slices.ContainsFunc(c.global.plugins, ours),
	}
	for _, l := range c.listeners {
		if !c.guards(l, ours) {
			continue
		}
		chain := c.chain(l)
		if place := cmp.Or(c.global.aclFile, l.aclFile); place != "" {
			return nil, ignoredACL(place)
		}
		if i := slices.IndexFunc(chain, func(p *loaded) bool { return p.is("acl_file") }); i >= 0 {
			return nil, ignoredACL(chain[i].place)
		}
		s.ports = append(s.ports, l.port)
		mayVouch := func(p *loaded) bool { return !ours(p) && !sqlite(p) }
		if c.global.passwordFile != "" || l.passwordFile != "" || l.certificates || slices.ContainsFunc(chain, mayVouch) {
			s.NoPasswords = false
		} else {
			log.Warn("every client that gives a user name will be refused, since no password_file or other plugin vouches for it", "port", l.port)
		}
	}
	return s, nil
}
