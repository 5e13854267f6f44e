package daemon

import (
	"errors"
	"fmt"

	"github.com/spf13/pflag"

	"github.com/topicacl/topicacl/broker/internal/gate"
	"github.com/topicacl/topicacl/internal/program"
)

// PolicyFlags say where the policy comes from, and where to show what it decides.
type PolicyFlags struct {
	Gate    gate.Config
	Metrics string // an address, or ""
}

// Register adds the flags to set. Once that is parsed, finish checks them and completes f.
func (f *PolicyFlags) Register(set *pflag.FlagSet) (finish func() error) {
	set.Var(Once(&f.Gate.Policy), "policy", "a .lot or .lotnb `file` of rules")
	set.Var(Once(&f.Gate.Users), "users", "a JSON `file` of users' tags and groups")
	set.BoolVar(&f.Gate.Watch, "watch", true, "reload the files when they change")
	missingElse := set.String("missing-else", "abstain", "the `reading` of an IF without ELSE: abstain or opposite")
	set.StringVar(&f.Metrics, "metrics", "", "an `address` at which to serve Prometheus metrics")
	set.BoolVar(&f.Gate.Count, "count", false, "count answers by operation and by rule, for --metrics")
	fleet, fleetOptions := gate.FleetOptions()
	for _, o := range fleetOptions {
		set.Var(Once(o.Value), o.Name, o.Help)
	}

	return func() (err error) {
		for _, o := range fleetOptions {
			if set.Changed(o.Name) {
				f.Gate.Fleet = fleet
			}
		}
		switch f.Gate.MissingElse, err = program.ParseMissingElse(*missingElse); {
		case err != nil:
			return fmt.Errorf("--missing-else: %w", err)
		case f.Gate.Policy == "" && f.Gate.Fleet == nil:
			return errors.New("--policy or --fleet-url is required")
		case f.Gate.Count && f.Metrics == "":
			return errors.New("--count needs --metrics, where the counts are read")
		}
		return nil
	}
}

// Once returns a flag that refuses a second value, where the first would be dropped in
// silence, and an empty one. Its default, which may hold a secret, stays out of the help.
func Once(value *string) pflag.Value { return &onceFlag{value: value} }

type onceFlag struct {
	value *string
	given bool
}

func (*onceFlag) String() string { return "" }
func (*onceFlag) Type() string   { return "string" }

func (o *onceFlag) Set(value string) error {
	if o.given || value == "" {
		return errors.New("want one value that is not empty")
	}
	*o.value, o.given = value, true
	return nil
}
