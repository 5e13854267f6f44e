// Package source opens a gate on what an adapter's options name: files, a fleet or an engine.
package source

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/fleet"
	"github.com/topicacl/topicacl/gate"
)

// firstRevisionWait is how long a broker with no cached revision holds back its start,
// so that its first clients are not refused for want of a policy.
const firstRevisionWait = 2 * time.Second

// Config says where the policy comes from and how to apply it. Log is required.
type Config struct {
	gate.Options
	Fleet       *fleet.Config  // in place of the files
	Engine      *decide.Engine // or nil for that of [Config.NewEngine]
	MissingElse decide.MissingElse
}

// NewEngine returns an engine with the reading of a missing ELSE, which logs the files' warnings.
func (c *Config) NewEngine(options ...decide.Option) *decide.Engine {
	if c.Fleet != nil {
		return cmp.Or(c.Fleet.Engine, decide.New(options...))
	}
	return decide.New(append(options, decide.WithMissingElse(c.MissingElse), decide.WithWarnings(func(w *dsl.Error) {
		c.Log.Warn("policy warning", "warning", fmt.Sprintf("%s: %s", w.Position, w.Msg))
	}))...)
}

// A Gate is a gate with the follower that may feed it.
type Gate struct {
	*gate.Gate
	Follower *fleet.Follower // or nil
	Audit    bool

	ready atomic.Bool
}

// Open loads the policy. If it fails, the broker must not start.
func Open(c Config) (*Gate, error) {
	switch {
	case c.Fleet == nil && c.Engine == nil && c.Policy == "" && !c.Audit:
		return nil, errors.New("no policy: give a policy file, a fleet or an engine")
	case c.Fleet != nil && (c.Policy != "" || c.Users != ""):
		return nil, errors.New("give a fleet or files, not both")
	case c.Fleet != nil && c.MissingElse != decide.Abstain:
		return nil, errors.New("a fleet's revisions have their own missing-else reading; give it to `aclfleet push`")
	case c.Engine == nil:
		c.Engine = c.NewEngine()
	}
	opened, err := gate.New(c.Engine, c.Options)
	if err != nil {
		return nil, err
	}
	g := &Gate{Gate: opened, Audit: c.Audit}
	if c.Fleet == nil {
		return g, nil
	}
	follow := *c.Fleet
	follow.Engine, follow.Logger = c.Engine, cmp.Or(follow.Logger, c.Log)
	if g.Follower, err = fleet.Follow(follow); err != nil {
		g.Close()
		return nil, err
	}
	ctx, cancel := context.WithTimeout(context.Background(), firstRevisionWait)
	defer cancel()
	if err := g.Follower.Wait(ctx, 1); err != nil && !c.Audit {
		c.Log.Error("denying everything until the fleet gives a policy", "error", err)
	}
	return g, nil
}

// Ready reports whether there is a policy. Only a fleet's follower can be without one, and an audit needs none.
func (g *Gate) Ready() bool {
	if !g.ready.Load() && (g.Follower == nil || g.Audit || g.Follower.Status().Revision > 0) {
		g.ready.Store(true)
	}
	return g.ready.Load()
}

// Close stops following the source. The last policy stays in force.
func (g *Gate) Close() {
	if g.Follower != nil {
		g.Follower.Close()
	}
	g.Gate.Close()
}
