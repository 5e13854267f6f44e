// Package gate is the part of a broker adapter that is the same for every broker:
// the checks, the policy's source, rule commands, the log of denials and the counters.
// An adapter only turns its broker's events into calls on a [Client].
package gate

import (
	"errors"
	"log/slog"
	"sync/atomic"

	"github.com/puzpuzpuz/xsync/v3"

	"github.com/topicacl/topicacl/broker/internal/store"
	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/fleet"
	"github.com/topicacl/topicacl/internal/files/lotedit"
	"github.com/topicacl/topicacl/internal/program"
)

// Config says where the policy comes from and how to apply it.
type Config struct {
	Policy, Users string // paths; Users may be ""
	Watch         bool
	Fleet         *fleet.Config // in place of the files

	MissingElse   decide.MissingElse
	RefusePartial bool
	Count         bool
	AllowTakeover bool // lets one user take another's session

	// WholeGroups is for a broker that picks a shared group's member before it asks, and so loses
	// what that one may not receive. A member must then be allowed all of the filter.
	WholeGroups bool

	// Claims, if set, reports whether the broker may itself give clients tags, groups and
	// attributes. If not, and there is no users file, a denial that needs one is refused.
	Claims func() bool
	// Changed, if set, is called after each change to the policy or the users, the first
	// load included, and on any goroutine.
	Changed func()
	// Vet, if set, sees each load of the files and each revision, but no rule command.
	Vet program.Vet
}

// Topics are where a broker takes commands and gives replies. Both start with "$", or
// else both are empty, for a broker that takes none.
type Topics struct{ Command, Reply string }

// isTopic reports whether text is the given one of the [Topics].
func isTopic(text, topic string) bool { return text == topic && topic != "" }

// A source keeps the engine's policy and users.
type source interface {
	Reload() error
	Edit(choose func() (lotedit.Change, error)) error
	Close()
}

// A Gate applies one policy to a broker. It is safe for concurrent use.
type Gate struct {
	engine        *decide.Engine
	topics        Topics
	refusePartial bool
	allowTakeover bool
	wholeGroups   bool
	labels        labelSources
	counters      *counters // nil unless asked for
	source        source
	onChange      func()
	regexSize     atomic.Int64 // of the policy in force
	ready         atomic.Bool
	log           *slog.Logger

	_       [64]byte // keeps the denials' writes off the lines that every check reads
	denials [operations]Limiter
	_       [64]byte
	clients clients
}

// Open loads the policy. If it fails, the broker must not start.
func Open(config Config, topics Topics, log *slog.Logger) (*Gate, error) {
	g := &Gate{
		topics: topics, onChange: config.Changed, log: log,
		refusePartial: config.RefusePartial, allowTakeover: config.AllowTakeover, wholeGroups: config.WholeGroups,
	}
	g.clients.byID = xsync.NewMapOf[string, *Client]()
	if config.Count {
		g.counters = newCounters()
	}
	for op := range operations {
		g.denials[op].log, g.denials[op].op = log, op.String()
	}
	open := g.openFiles
	if config.Fleet != nil {
		open = g.openFleet
	}
	var err error
	if g.source, err = open(config); err != nil {
		return nil, err
	}
	return g, nil
}

func (g *Gate) openFiles(config Config) (source, error) {
	if config.Policy == "" {
		return nil, errors.New("no policy: give a policy file or a fleet")
	}
	g.engine = decide.New(decide.WithMissingElse(config.MissingElse), decide.WithWarnings(func(w *dsl.Error) {
		g.log.Warn("policy warning", "warning", store.Faults(w)[0])
	}))
	g.labels.users, g.labels.claims = config.Users, config.Claims
	files := &store.Files{
		Policy: config.Policy, Users: config.Users, Engine: g.engine, Log: g.log, Applied: g.changed,
		Vet: g.labels.before(config.Vet), MissingElse: config.MissingElse, Watch: config.Watch,
	}
	err := files.Reload()
	g.ready.Store(true)
	return files, err
}

func (g *Gate) changed() {
	g.regexSize.Store(int64(g.engine.Stats().RegexSize))
	g.dropRemovedRules()
	if g.onChange != nil {
		g.onChange()
	}
}

// Reload reads the files again. On an error, which it also logs, nothing changes.
func (g *Gate) Reload() error {
	err := g.source.Reload()
	if err != nil {
		store.LogRefusal(g.log, err)
	}
	return err
}

// Ready reports whether there is a policy. Only a fleet's follower can be without one.
func (g *Gate) Ready() bool { return g.ready.Load() }

// Stats describes the policy in force.
func (g *Gate) Stats() decide.Stats { return g.engine.Stats() }

// Close stops following the source. The last policy stays in force.
func (g *Gate) Close() { g.source.Close() }
