// Package options is the one table of the options that the plugin, aclbroker and aclserver share.
package options

import (
	"errors"
	"fmt"

	"github.com/topicacl/topicacl/broker/internal/source"
	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/fleet"
)

// Settings are what the options set.
type Settings struct {
	source.Config
	Metrics string // an address, or ""
}

// An Option is a flag, or with underscores for its hyphens a "plugin_opt_" line.
type Option struct {
	Name, Help string
	Switch     *bool // what it sets, if it is true or false
	InBroker   bool  // It needs a broker's sessions or deliveries, which aclserver lacks.

	parse func(string) error
	given bool
}

// Table returns the options that set s. Secrets have none, to keep them off command lines. Once any
// option of the fleet is given, the NATS_* variables supply the rest.
func (s *Settings) Table() []*Option {
	f := &fleet.Config{Server: fleet.ServerFromEnv()}
	ofFleet := func(name string, field *string, help string) *Option {
		return &Option{Name: name, Help: help, parse: func(value string) error {
			s.Fleet, *field = f, value
			return nil
		}}
	}
	return []*Option{
		{Name: "refuse-partial", Switch: &s.RefusePartial, InBroker: true, Help: "refuse a subscription that may be received only in part"},
		{Name: "allow-takeover", Switch: &s.AllowTakeover, InBroker: true, Help: "let a user take another's session by giving its client id"},
		Text("policy", &s.Policy, "a .lot or .lotnb `file` of rules"),
		Text("users", &s.Users, "a JSON `file` of users' tags and groups"),
		Text("cert-fields", &s.CertFields, "which `fields` of clients' certificates become which attribute, or groups or tags, as in O=tenant,OU=groups"),
		{Name: "watch", Switch: &s.Watch, Help: "reload the files when they change"},
		{Name: "missing-else", Help: "the `reading` of an IF without ELSE: abstain (the default) or opposite", parse: func(value string) (err error) {
			s.MissingElse, err = decide.ParseMissingElse(value)
			return err
		}},
		Text("metrics", &s.Metrics, "an `address` at which to serve Prometheus metrics"),
		{Name: "count", Switch: &s.Count, Help: "count answers by operation and by rule, for --metrics"},
		{Name: "audit", Switch: &s.Audit, Help: "log what the policy denies, and enforce nothing but rule commands"},
		Text("record", &s.Record, "a `file` to which to add each distinct request, for aclctl learn and replay"),
		ofFleet("fleet-url", &f.Server.URL, "follow a fleet through these NATS `servers`, with commas between them"),
		ofFleet("fleet-cache", &f.CacheDir, "a `directory` for the fleet's last good revision"),
		ofFleet("fleet-name", &f.Name, "the fleet's `name` (default topicacl)"),
		ofFleet("fleet-node", &f.Node, "this broker's `name` in the fleet (default the host's)"),
		ofFleet("fleet-creds", &f.Server.Creds, "a NATS credentials `file`"),
		ofFleet("fleet-nkey", &f.Server.NKey, "a `file` with an NKey seed"),
		ofFleet("fleet-ca", &f.Server.CA, "a PEM `file` of the authorities to trust for NATS"),
		ofFleet("fleet-cert", &f.Server.Cert, "a PEM `file` of a client certificate for NATS"),
		ofFleet("fleet-key", &f.Server.Key, "a PEM `file` of that certificate's key"),
		ofFleet("fleet-inbox-prefix", &f.Server.InboxPrefix, "a `prefix` in place of _INBOX"),
	}
}

// Check is for when all options are set. spell gives a name as the program's users write it.
func (s *Settings) Check(spell func(name string) string) error {
	switch {
	case s.Policy == "" && s.Fleet == nil && !s.Audit:
		return fmt.Errorf("%s or %s is required", spell("policy"), spell("fleet-url"))
	case s.Count && s.Metrics == "":
		return fmt.Errorf("%s needs %s, where the counts are read", spell("count"), spell("metrics"))
	}
	return nil
}

// Text returns an option that sets a string.
func Text(name string, field *string, help string) *Option {
	return &Option{Name: name, Help: help, parse: func(value string) error {
		*field = value
		return nil
	}}
}

// Set refuses a second value, where the first would be dropped in silence, and an empty one.
func (o *Option) Set(value string) error {
	switch {
	case o.given:
		return errors.New("given twice; want one value")
	case value == "":
		return errors.New("the value is empty; want one value")
	case o.Switch != nil && value != "true" && value != "false":
		return errors.New("want true or false")
	}
	if o.given = true; o.Switch != nil {
		*o.Switch = value == "true"
		return nil
	}
	return o.parse(value)
}
