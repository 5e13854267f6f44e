package plugin

import (
	"cmp"
	"debug/elf"
	"errors"
	"log/slog"
	"slices"
)

// A Stance is how one line that loads the plugin in audit mode stays out of Mosquitto's way.
//
// It takes no part in authentication, where even to defer changes who is admitted. But it must
// answer each ACL check, and once a plugin has deferred, Mosquitto denies unless another allows.
type Stance struct {
	Answer Answer
	Alone  bool // Nothing else has an ACL, so all that is asked passes.
	Named  bool // Something vouches for user names, so rule commands can go by them.
}

// An Answer is what the plugin says to every ACL check.
type Answer int

// The answers.
const (
	Allow  Answer = iota // as 2.0 does when there is no ACL
	Defer                // to the ACL that there is
	Ignore               // is 2.1's word for no opinion
	Absent               // No answer is safe, so the plugin is not asked.
)

// harmless are those of Mosquitto's plugins that have no ACL.
var harmless = []string{"password_file", "persist_sqlite", "sparkplug_aware", "message_timestamp", "payload_modification"}

func (p *loaded) hasACL() bool { return p.is("dynamic_security") || p.is("acl_file") || p.hasOldACL() }

func (p *loaded) mayHaveACL() bool { return !slices.ContainsFunc(harmless, p.is) }

func (p *loaded) vouches() bool {
	return p.is("dynamic_security") || p.is("password_file") || p.hasOldACL()
}

// hasOldACL reports whether p has the interface of Mosquitto 1, in which every plugin has an ACL and passwords.
func (p *loaded) hasOldACL() bool {
	file, err := elf.Open(p.path)
	if err != nil {
		return false
	}
	defer file.Close() //nolint:errcheck // It is only read.
	symbols, _ := file.DynamicSymbols()
	defines := func(name string) bool {
		return slices.ContainsFunc(symbols, func(s elf.Symbol) bool { return s.Name == name && s.Section != elf.SHN_UNDEF })
	}
	return defines("mosquitto_auth_acl_check") && !defines("mosquitto_plugin_version")
}

// auditSetup has a stance for each of our lines, in the order in which Mosquitto loads them.
func (c *conf) auditSetup(ours func(*loaded) bool, v21 bool, log *slog.Logger) *Setup {
	s := &Setup{started: c}
	lines := slices.DeleteFunc(slices.Clone(c.plugins), func(p *loaded) bool { return !ours(p) })
	if !v21 && len(lines) > 0 && slices.Contains(c.listeners[0].plugins, lines[0]) { // The default listener is made last.
		lines = append(lines[1:], lines[0])
	}
	for _, line := range lines {
		s.Stances = append(s.Stances, c.stance(line, v21, log))
	}
	return s
}

// restanced is for a SIGHUP, which can bring or take an acl_file or a password_file. It loads no plugin,
// so the stances go by the plugins of the start.
func (s *Setup) restanced(now *conf, options map[string]string, v21 bool, log *slog.Logger) (*Setup, error) {
	c := s.started
	if len(now.listeners) != len(c.listeners) && isTrue(c.values["per_listener_settings"]) {
		return nil, errors.New("the listeners have changed, so audit mode cannot tell which have an acl_file; restart the broker")
	}
	c.global.aclFile, c.global.passwordFile = now.global.aclFile, now.global.passwordFile
	for i, l := range now.listeners[:min(len(now.listeners), len(c.listeners))] {
		c.listeners[i].aclFile, c.listeners[i].passwordFile = l.aclFile, l.passwordFile
	}
	return c.auditSetup(having(options), v21, log), nil
}

func (c *conf) stance(line *loaded, v21 bool, log *slog.Logger) Stance {
	s := Stance{Named: true}
	var before, others []*loaded
	aclFile := ""
	for _, l := range c.listeners {
		chain := c.chain(l)
		i := slices.Index(chain, line)
		if unused := l.place == "" && len(l.plugins) == 0 && len(c.listeners) > 1; unused || i < 0 {
			continue
		}
		before, others = append(before, chain[:i]...), slices.Concat(others, chain[:i], chain[i+1:])
		aclFile = cmp.Or(aclFile, c.global.aclFile, l.aclFile)
		s.Named = s.Named && (c.global.passwordFile != "" || l.passwordFile != "" || l.certificates || slices.ContainsFunc(chain, (*loaded).vouches))
	}
	s.Alone = aclFile == "" && !slices.ContainsFunc(others, (*loaded).mayHaveACL)
	earlier := slices.IndexFunc(before, (*loaded).mayHaveACL)
	switch {
	case v21 && earlier < 0: // After one that has deferred, 2.1 would take Ignore for the answer of both.
		s.Answer = Ignore
	case s.Alone:
		s.Answer = Allow
	case slices.ContainsFunc(before, (*loaded).hasACL), !v21 && (aclFile != "" || slices.ContainsFunc(others, (*loaded).hasACL)):
		s.Answer = Defer
	default:
		s.Answer = Absent
		log.Warn("audit mode cannot tell whether another plugin has an ACL, so it sees no deliveries, on 2.0 no subscriptions either, and takes no rule commands",
			"plugin", others[slices.IndexFunc(others, (*loaded).mayHaveACL)].place)
	}
	if earlier >= 0 && s.Answer != Absent {
		log.Warn("audit mode misses the subscriptions and deliveries that an earlier plugin decides; load topicacl first", "plugin", before[earlier].place)
	}
	if aclFile != "" {
		log.Warn(`Mosquitto does not tell which deliveries acl_file withholds, so "aclctl import mosquitto" gives a tighter policy than "aclctl learn"`)
	}
	return s
}

// audits reports whether a line is that of an instance in audit mode.
func (is *Instances) audits(line *loaded) bool {
	return slices.ContainsFunc(is.all, func(in *instance) bool { return in.gate.Audit && having(in.options)(line) })
}
