// Package gate is what an MQTT broker or gateway needs around a [decide.Engine]: the checks as a
// broker meets them, limits on what a client can cost, a log of denials, and word of what a change
// has revoked.
//
// Make one [Gate], and one [Client] for each connection once you have authenticated it. Ask the
// client about each packet, and call [Client.Watch] to learn when to cut it off.
//
// The policy is whatever the engine holds. Name files in [Options], and the gate loads and reloads
// them and takes rule commands. Or give it the engine of a fleet's follower, or one that you change
// yourself.
//
// Everything here but [Deliveries] is safe for concurrent use. A malformed topic or filter is denied.
// A check takes no lock and allocates nothing, except a denial that is logged, a rule's first with
// [Options.Count], a request that is new to [Options.Record], and a client's first of each regular expression.
package gate

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"strings"

	"github.com/puzpuzpuz/xsync/v3"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/loglimit"
	"github.com/topicacl/topicacl/internal/record"
	"github.com/topicacl/topicacl/internal/store"
)

// Options configure a [Gate]. The zero value leaves the engine's policy and users to its owner.
type Options struct {
	// Policy is the path of a .lot file or a .lotnb notebook, to load in place of the engine's rules.
	// Users is that of a users file, and needs Policy.
	Policy, Users string
	// Watch reloads those files when they change.
	Watch bool
	// GivesClaims, if set, reports whether the broker gives clients [Claims]. Unless it does, or there
	// is a users file, a Policy is refused if a denial in it needs a tag, a group or an attribute.
	GivesClaims func() bool
	// CertFields, such as "O=tenant,OU=groups", says which fields of a client's certificate become which
	// attribute, or its groups or tags. The fields are CN, O, OU and serialNumber of the subject, serial,
	// DNS and URI. Each client then needs the claims of [Gate.Certify], and denials may rely on those.
	CertFields string

	// RefusePartial refuses a filter of which only a part may be received. A broker that cannot ask
	// [Client.Receive] about each delivery must set it.
	RefusePartial bool
	// WholeGroups does so for shared subscriptions alone. It is for a broker that picks a group's
	// member before it asks, and so would lose what that one may not receive.
	WholeGroups bool
	// AllowTakeover lets one user take another's session; see [Client.Take].
	AllowTakeover bool

	// CommandTopic and ReplyTopic are where the broker takes a [Client.Command] and answers it. Both
	// start with "$", or both are empty. No rule opens them to messages.
	CommandTopic, ReplyTopic string

	// Log gets loads, commands and denials: for each [Op], ten a second of one client's and a hundred in
	// all, and then a count. The default is [slog.Default].
	Log *slog.Logger
	// Count turns on [Gate.Counts].
	Count bool

	// Audit has every check say yes, and [Client.Control] leave it to others. Denials are logged and
	// counted all the same, and nothing is revoked. Rule commands and their topics stay guarded.
	Audit bool
	// Record is the path of a file to which each distinct request is added, for "aclctl learn" and
	// "aclctl replay". It is complete after [Gate.Close].
	Record string
	// Outcome is what that says of the requests that the checks let by, unless [Client.WithOutcome]
	// does. The default is [Passed].
	Outcome Outcome
}

// A Gate applies one engine's policy to a broker.
type Gate struct {
	engine   *decide.Engine
	plain    bool             // Nothing takes note of an allow.
	counters *counters        // nil unless asked for
	recorder *record.Recorder // or nil
	options  Options
	files    *store.Files // or nil
	watched  *xsync.MapOf[*watch, struct{}]
	stops    []func()

	certFields []certMapping // or nil

	_       [64]byte // keeps the denials' writes off the lines that every check reads
	denials [ops]loglimit.Limiter
}

// New returns a gate on an engine, after loading any files into that. If it fails, the broker must
// not start. It waits up to ten seconds for a program that is writing one of the files.
func New(engine *decide.Engine, o Options) (*Gate, error) {
	switch commands := o.CommandTopic != "" || o.ReplyTopic != ""; {
	case engine == nil:
		return nil, errors.New("no engine: make one with decide.New")
	case o.Policy == "" && o.Users != "":
		return nil, errors.New("a users file needs a policy file")
	case commands && (!strings.HasPrefix(o.CommandTopic, "$") || !strings.HasPrefix(o.ReplyTopic, "$")):
		return nil, errors.New(`the command topic and the reply topic must both start with "$"`)
	}
	o.Log, o.Outcome = cmp.Or(o.Log, slog.Default()), min(o.Outcome, Pending)
	g := &Gate{engine: engine, plain: !o.Count && o.Record == "", options: o, watched: xsync.NewMapOf[*watch, struct{}]()}
	for op := range ops {
		g.denials[op].Log, g.denials[op].Op = o.Log, op.String()
	}
	var err error
	if g.certFields, err = parseCertFields(o.CertFields); err != nil {
		return nil, err
	}
	if o.Policy != "" {
		g.files = &store.Files{Policy: o.Policy, Users: o.Users, Watch: o.Watch, Claims: o.GivesClaims, Given: g.certifies, Engine: engine, Log: o.Log}
		if err := g.files.Reload(); err != nil {
			return nil, err
		}
		g.stops = append(g.stops, g.files.Close)
	}
	if o.Record != "" {
		if g.recorder, err = record.Open(o.Record, o.Log); err != nil {
			g.Close()
			return nil, fmt.Errorf("open the record: %w", err)
		}
		g.stops = append(g.stops, g.recorder.Close)
		o.Log.Info("recording traffic", "file", o.Record)
	}
	if o.Audit {
		o.Log.Warn("audit mode: the policy is NOT enforced, except on rule commands")
	}
	if o.Count {
		g.counters = newCounters()
		g.stops = append(g.stops, engine.OnChange(g.dropRemovedRules))
	}
	// Filters can take long to judge, and the next change's bans do not wait for that.
	g.stops = append(g.stops, engine.OnChange(g.review((*watch).connection)), engine.OnChange(g.review((*watch).filters)))
	return g, nil
}

// Engine returns the engine that the gate was made on.
func (g *Gate) Engine() *decide.Engine { return g.engine }

// Reload reads the files again, if there are any, and applies them as one. After an error, which it
// also logs, the old ones stay in force. If a writer has a file open, the load follows its close.
func (g *Gate) Reload() error {
	if g.files == nil {
		return nil
	}
	err := g.files.Reload()
	if err != nil {
		store.LogRefusal(g.options.Log, err)
	}
	return err
}

// Close stops watching the files and the engine, and ends the record. Checks go on working.
func (g *Gate) Close() {
	for _, stop := range g.stops {
		stop()
	}
}
