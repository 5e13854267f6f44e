package main

import (
	"math"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats-server/v2/server/gsl"

	"github.com/topicacl/topicacl/bench/internal/measure"
	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/fuzz"
	"github.com/topicacl/topicacl/internal/workload"
)

// cachedPeer is a NATS server's check of a publish, after pubAllowedFullCheck in its
// server/client.go. Each connection remembers verdicts, in front of an allow and a deny
// sublist that hold only its own patterns, with its name filled in.
var cachedPeer = measure.Contender{Name: "nats-cached", Prepare: prepareCached, Spell: subject, TopicsOnly: true, Budget: 3 * time.Second}

const errCachedPolicy = measure.UnsupportedError("its lists have no AND, OR, NOT or rule without a topic, and a deny always wins")

// The server's maxPermCacheSize and pruneSize.
const maxVerdicts, pruned = 128, 32

// permissions are those of one connection.
type permissions struct {
	allow, deny *gsl.SimpleSublist // nil if empty
	verdicts    sync.Map
	size        atomic.Int32
	pruning     atomic.Bool
}

func (p *permissions) allowed(subject string) bool {
	if v, ok := p.verdicts.Load(subject); ok {
		return v.(bool)
	}
	allowed := p.allow != nil && p.allow.HasInterest(subject) && (p.deny == nil || !p.deny.HasInterest(subject))
	p.verdicts.Store(strings.Clone(subject), allowed) // the subject is a view of the packet
	if p.size.Add(1) > maxVerdicts && p.pruning.CompareAndSwap(false, true) {
		dropped := int32(0)
		p.verdicts.Range(func(key, _ any) bool {
			p.verdicts.Delete(key)
			dropped++
			return dropped < pruned
		})
		p.size.Add(-dropped)
		p.pruning.Store(false)
	}
	return allowed
}

type cachedIndex struct {
	w           *workload.Workload
	named       map[role][]*dsl.Rule // the zero role has the rules for everyone
	connections []atomic.Pointer[permissions]
}

// prepareCached sorts the rules by whom they name. An ELSE DENY is left to the default,
// which the check of the answers shows to be right.
func prepareCached(w *workload.Workload, rules []*dsl.Rule) (measure.Build, error) {
	named := make(map[role][]*dsl.Rule, len(rules))
	strongestAllow, weakestDeny := int32(math.MaxInt32), int32(math.MinInt32)
	for _, r := range rules {
		if r.Topic == "" {
			return nil, errCachedPolicy
		}
		var who role
		if len(r.Branches) > 0 {
			switch c := r.Branches[0].If; {
			case len(r.Branches) > 1 || r.Else == dsl.Allow:
				return nil, errCachedPolicy
			case c.Op == dsl.OpHas || c.Op == dsl.OpInGroup || c.Op == dsl.OpIs && c.Who == dsl.User:
				who = role{c.Op, c.Text}
			case c.Op != dsl.OpPosition || len(c.Parts) != 1 || int(c.Level) > strings.Count(r.Topic, "/"):
				return nil, errCachedPolicy
			}
		}
		named[who] = append(named[who], r)
		if firstVerdict(r) == dsl.Allow {
			strongestAllow = min(strongestAllow, r.Priority)
		} else {
			weakestDeny = max(weakestDeny, r.Priority)
		}
	}
	if strongestAllow < weakestDeny {
		return nil, errCachedPolicy
	}
	return func() (measure.Index, error) { return &cachedIndex{w: w, named: named}, nil }, nil
}

// patternFor returns a rule's pattern, with the client's name at the level that must bear it.
func patternFor(r *dsl.Rule, id decide.Identity) string {
	if len(r.Branches) == 0 || r.Branches[0].If.Op != dsl.OpPosition {
		return r.Topic
	}
	c, levels := r.Branches[0].If, strings.Split(r.Topic, "/")
	if levels[c.Level-1] = id.User; c.Parts[0].Who == dsl.ClientID {
		levels[c.Level-1] = id.ClientID
	}
	return strings.Join(levels, "/")
}

// connect gives a client new lists, and so no verdicts.
func (x *cachedIndex) connect(client int) error {
	id, p := x.w.Clients[client], new(permissions)
	for _, who := range slices.Concat(rolesOf(id), []role{{dsl.OpIs, id.User}, {}}) {
		for _, r := range x.named[who] {
			list := &p.deny
			if firstVerdict(r) == dsl.Allow {
				list = &p.allow
			}
			if *list == nil {
				*list = gsl.NewSimpleSublist()
			}
			s := subject(patternFor(r, id))
			if err := (*list).Insert(s, struct{}{}); err != nil {
				return err
			}
			if err := insertParent(*list, s, struct{}{}); err != nil {
				return err
			}
		}
	}
	x.connections[client].Store(p)
	return nil
}

// Reload leaves out the reading of a configuration.
func (x *cachedIndex) Reload() error {
	for client := range x.connections {
		if err := x.connect(client); err != nil {
			return err
		}
	}
	return nil
}

// ChangeUser cannot fail, since Bind has made the same lists.
func (x *cachedIndex) ChangeUser(client int) { _ = x.connect(client) }

func (x *cachedIndex) Bind(ring workload.Ring, _ []fuzz.Answer) (measure.Loop, error) {
	x.connections = make([]atomic.Pointer[permissions], len(x.w.Clients))
	return func(lo, hi int) (allowed int) {
		for _, r := range ring.Requests[lo:hi] {
			allowed += measure.Count(x.connections[r.Client].Load().allowed(r.Topic))
		}
		return allowed
	}, x.Reload()
}
