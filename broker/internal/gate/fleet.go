package gate

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/fleet"
	"github.com/topicacl/topicacl/internal/files/lotedit"
)

// firstRevisionWait is how long a broker with no cached revision holds back its start,
// so that its first clients are not refused for want of a policy.
const firstRevisionWait = 2 * time.Second

type fleetSource struct{ *fleet.Follower }

func (fleetSource) Reload() error { return nil }

func (fleetSource) Edit(func() (lotedit.Change, error)) error {
	return errors.New("this broker follows a fleet; change the policy with `aclfleet push`")
}

func (g *Gate) openFleet(config Config) (source, error) {
	if config.Policy != "" || config.Users != "" {
		return nil, errors.New("give a fleet or files, not both")
	}
	if config.MissingElse != decide.Abstain {
		return nil, errors.New("a fleet's revisions have their own missing-else reading; give it to `aclfleet push`")
	}
	follow, opened := *config.Fleet, make(chan struct{})
	follow.Logger = cmp.Or(follow.Logger, g.log)
	onApply := follow.OnApply
	follow.OnApply = func(revision uint64) {
		<-opened
		g.changed()
		g.ready.Store(true)
		if onApply != nil {
			onApply(revision)
		}
	}
	follower, err := fleet.FollowWith(follow, config.Vet)
	if err != nil {
		return nil, err
	}
	g.engine = follower.Engine()
	g.changed() // It may have a revision from its cache.
	close(opened)

	ctx, cancel := context.WithTimeout(context.Background(), firstRevisionWait)
	defer cancel()
	if err := follower.Wait(ctx, 1); err != nil {
		g.log.Error("denying everything until the fleet gives a policy", "error", err)
	} else {
		g.ready.Store(true)
	}
	return fleetSource{follower}, nil
}

// FleetStatus returns the follower's state, or false if the policy comes from files.
func (g *Gate) FleetStatus() (fleet.Status, bool) {
	if source, ok := g.source.(fleetSource); ok {
		return source.Status(), true
	}
	return fleet.Status{}, false
}

// A FleetOption is a text setting of a follower, by the name that users give it.
type FleetOption struct {
	Name, Help string
	Value      *string
}

// FleetOptions returns a configuration from the NATS_* variables, and the options
// that change it. Secrets have no option, to keep them off command lines.
func FleetOptions() (*fleet.Config, []FleetOption) {
	c := &fleet.Config{Server: fleet.ServerFromEnv()}
	return c, []FleetOption{
		{"fleet-url", "follow a fleet through these NATS `servers`, with commas between them", &c.Server.URL},
		{"fleet-cache", "a `directory` for the fleet's last good revision", &c.CacheDir},
		{"fleet-name", "the fleet's `name` (default topicacl)", &c.Name},
		{"fleet-node", "this broker's `name` in the fleet (default the host's)", &c.Node},
		{"fleet-creds", "a NATS credentials `file`", &c.Server.Creds},
		{"fleet-nkey", "a `file` with an NKey seed", &c.Server.NKey},
		{"fleet-ca", "a PEM `file` of the authorities to trust for NATS", &c.Server.CA},
		{"fleet-cert", "a PEM `file` of a client certificate for NATS", &c.Server.Cert},
		{"fleet-key", "a PEM `file` of that certificate's key", &c.Server.Key},
		{"fleet-inbox-prefix", "a `prefix` in place of _INBOX", &c.Server.InboxPrefix},
	}
}
