// Package decide answers, for an MQTT broker, "may this client do this on this
// topic?".
//
// An [Engine] holds a policy of LoT rules and a directory of users. A broker makes
// one [Client] for each connection and asks it about each message. A decision takes
// no lock and allocates nothing, and it sees the policy and the users as they were
// at one moment. A change is in force for every decision that starts after the call
// that made it has returned.
//
// The engine fails closed. It denies a malformed request, and any request that no
// rule decides. A change with any error in it changes nothing.
package decide

import (
	"iter"
	"sync"
	"sync/atomic"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/compile"
	"github.com/topicacl/topicacl/internal/engine/verdicts"
	"github.com/topicacl/topicacl/internal/inside"
)

// An Engine holds a policy and users. Make one with [New]. It is safe for
// concurrent use: writers take turns, and readers never wait.
type Engine struct {
	state atomic.Pointer[state]

	options compile.Options
	warn    func(*dsl.Error)
	small   bool // see WithSmallClients

	_        [64]byte // keeps writers off the cache line that every decision reads
	writing  sync.Mutex
	changes  verdicts.Version // the number of the last
	watchers watchers
	engineVet
	engineInside
}

// nextChange numbers a change. The caller holds e.writing.
func (e *Engine) nextChange() verdicts.Version {
	e.changes++
	return e.changes
}

// A state is what one decision sees. It is replaced, never changed.
type state struct {
	policy  *compile.Snapshot
	users   *directory // nil until there are users
	changed verdicts.Version
	open    bool // a policy has been given, and it has no Connect rule
}

// An Option configures an [Engine].
type Option func(*Engine)

// MissingElse says what an IF without an ELSE gives when no condition holds.
type MissingElse uint8

const (
	// Abstain gives no verdict, and leaves the request to other rules. It is the
	// default.
	Abstain MissingElse = iota
	// Opposite gives the opposite of the rule's last verdict, as Coreflux brokers
	// do from 2.14 on. So "IF … THEN DENY" allows everyone else.
	Opposite
)

// WithMissingElse selects the reading of an IF without an ELSE.
func WithMissingElse(m MissingElse) Option {
	return func(e *Engine) { e.options.OppositeElse = m == Opposite }
}

// WithWarnings has warn called with each warning of a change that succeeded,
// before the call that made the change returns.
func WithWarnings(warn func(*dsl.Error)) Option {
	return func(e *Engine) { e.warn = warn }
}

// WithSmallClients makes [Engine.Client] the same as [Engine.SmallClient]. It is for a server that
// has package gate make a client for each request.
func WithSmallClients() Option {
	return func(e *Engine) { e.small = true }
}

var noRules = sync.OnceValue(new(compile.Rules).Compile)

// New returns an engine that denies everything until a policy is loaded.
func New(options ...Option) *Engine {
	e := new(Engine)
	inside.Open(&e.engineInside, access{e})
	for _, set := range options {
		set(e)
	}
	e.state.Store(&state{policy: noRules(), changed: e.nextChange()})
	return e
}

// HasRule reports whether the policy has a rule of this name.
func (e *Engine) HasRule(name string) bool { return e.state.Load().policy.Has(name) }

// RuleNames yields the names of the policy's rules in bytewise order. Like
// [Decision.Rule], it copies no name.
func (e *Engine) RuleNames() iter.Seq[string] { return e.state.Load().policy.Names() }

// Stats describes what an engine holds.
type Stats struct {
	Rules int
	Users int // in the directory

	// IndexBytes is the size of the tries and conditions that decisions read.
	// TotalBytes adds the table of rules that names them and serves [Engine.Put].
	// Neither counts users or compiled regular expressions. Both count a rule that was
	// removed or replaced, until the rules beside it are compiled again.
	IndexBytes, TotalBytes int

	// RegexSize is the instructions of the regular expressions, perhaps with some that were
	// lately removed. A client costs at most that times the length of its names, once after
	// each change of the rules.
	RegexSize int

	// Fingerprint is a hash of the rules that ignores their order, layout and
	// comments. It may differ between releases, and is no defence against forgery.
	Fingerprint uint64
}

// Stats describes the engine's present policy and users. It reads none of the rules.
func (e *Engine) Stats() Stats {
	st := e.state.Load()
	stats := Stats{Rules: st.policy.Len(), RegexSize: st.policy.RegexSize(), Fingerprint: st.policy.Fingerprint()}
	stats.IndexBytes, stats.TotalBytes = st.policy.Size()
	if st.users != nil {
		stats.Users = st.users.records.Size()
	}
	return stats
}
