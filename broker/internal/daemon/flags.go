package daemon

import (
	"github.com/spf13/pflag"

	"github.com/topicacl/topicacl/broker/internal/options"
)

// Register adds the shared options to set: all for a broker, and otherwise those of aclserver.
// Once set is parsed, check finds what is missing.
func Register(set *pflag.FlagSet, s *options.Settings, broker bool) (check func() error) {
	s.Watch = true
	for _, o := range s.Table() {
		switch {
		case o.InBroker && !broker:
		case o.Switch != nil:
			set.BoolVar(o.Switch, o.Name, *o.Switch, o.Help)
		default:
			set.Var(flag{o}, o.Name, o.Help)
		}
	}
	return func() error { return s.Check(func(name string) string { return "--" + name }) }
}

// Text adds a flag that takes one value, which is not empty.
func Text(set *pflag.FlagSet, field *string, name, help string) {
	set.Var(flag{options.Text(name, field, help)}, name, help)
}

// A flag keeps its default, which may hold a secret, out of the help.
type flag struct{ *options.Option }

func (flag) String() string { return "" }
func (flag) Type() string   { return "string" }
