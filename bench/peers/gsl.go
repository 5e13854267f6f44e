package main

import (
	"cmp"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats-server/v2/server/gsl"

	"github.com/topicacl/topicacl/bench/internal/measure"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/fuzz"
	"github.com/topicacl/topicacl/internal/workload"
)

// gslPeer is the subject trie of the NATS server. It finds the patterns that
// match, and its callback keeps the strongest verdict.
var gslPeer = measure.Contender{Name: "gsl", Prepare: prepareGSL, Spell: subject, TopicsOnly: true, Budget: 3 * time.Second}

// A gslValue is the rules of one pattern. gsl keeps a node's values in a Go
// map, so one value with a sorted list is much faster than a value for each
// rule. The strongest rule is in the value itself, which spares a cache miss.
type gslValue struct {
	first    rule
	from, to int32 // the rest, in gslPolicy.rest
}

// A gslPolicy is all that can be worked out before the first insert.
type gslPolicy struct {
	*conditions
	w        *workload.Workload
	subjects []string
	values   []gslValue
	rest     []rule
	// The rules for every topic need no match. They stay out of the trie, where they would
	// cost each request a pass over a Go map.
	everywhere []rule
	extra      string
}

func prepareGSL(w *workload.Workload, rules []*dsl.Rule) (measure.Build, error) {
	p := &gslPolicy{conditions: newConditions(), w: w, extra: subject(workload.ExtraPattern)}
	var lists [][]rule
	place := make(map[string]int, len(rules))
	for _, r := range rules {
		compiled, err := p.rule(r)
		if err != nil {
			return nil, err
		}
		if r.Topic == "" || r.Topic == "#" {
			p.everywhere = append(p.everywhere, compiled)
			continue
		}
		i, seen := place[r.Topic]
		if !seen {
			i, place[r.Topic] = len(lists), len(lists)
			lists, p.subjects = append(lists, nil), append(p.subjects, subject(r.Topic))
		}
		lists[i] = append(lists[i], compiled)
	}
	for _, list := range lists {
		slices.SortFunc(list, func(a, b rule) int { return cmp.Compare(a.priority, b.priority) })
		from := len(p.rest)
		p.rest = append(p.rest, list[1:]...)
		p.values = append(p.values, gslValue{list[0], int32(from), int32(len(p.rest))})
	}
	return p.build, nil
}

// subject spells a pattern or a topic as gsl does. Swapping dots with slashes
// loses nothing, and a NUL, which no topic holds, marks the levels that gsl
// would refuse or take for wildcards.
func subject(topic string) string {
	levels := strings.Split(topic, "/")
	for i, level := range levels {
		switch level {
		case "+":
			levels[i] = "*"
		case "#":
			levels[i] = ">"
		case "", "*", ">":
			levels[i] = "\x00" + level
		default:
			levels[i] = strings.ReplaceAll(level, ".", "/")
		}
	}
	return strings.Join(levels, ".")
}

type gslIndex struct {
	*gslPolicy
	trie    *gsl.GenericSublist[gslValue]
	clients []client
}

// build is gsl's load time: one insert for each pattern, and nothing else.
func (p *gslPolicy) build() (measure.Index, error) {
	trie := gsl.NewSublist[gslValue]()
	for i, s := range p.subjects {
		if err := trie.Insert(s, p.values[i]); err != nil {
			return nil, err
		}
	}
	return &gslIndex{gslPolicy: p, trie: trie}, nil
}

func (x *gslIndex) Put() error    { return x.trie.Insert(x.extra, gslValue{}) }
func (x *gslIndex) Remove() error { return x.trie.Remove(x.extra, gslValue{}) }

// insertParent makes a/# match a, which a.> does not. It is left out of build
// so that gsl's time and memory are not charged for a difference in dialect.
func insertParent[V comparable](trie *gsl.GenericSublist[V], subject string, value V) error {
	if parent, ok := strings.CutSuffix(subject, ".>"); ok {
		return trie.Insert(parent, value)
	}
	return nil
}

func (x *gslIndex) Bind(ring workload.Ring, _ []fuzz.Answer) (measure.Loop, error) {
	for i, s := range x.subjects {
		if err := insertParent(x.trie, s, x.values[i]); err != nil {
			return nil, err
		}
	}
	x.clients = x.conditions.clients(x.w.Clients, subject)
	requests := make([]request, len(ring.Requests))
	for i, r := range ring.Requests {
		requests[i] = request{&x.clients[r.Client], r.Topic, '.'}
	}
	return func(lo, hi int) (allowed int) {
		for i := lo; i < hi; i++ {
			allowed += measure.Count(x.allowed(&requests[i]))
		}
		return allowed
	}, nil
}

// allowed looks for the lowest rank.
func (x *gslIndex) allowed(req *request) bool {
	best := int64(math.MaxInt64 - 1) // even, so no verdict denies
	x.trie.Match(req.topic, func(v gslValue) {
		for r, next := &v.first, v.from; 2*int64(r.priority) < best; r, next = &x.rest[next], next+1 {
			if verdict := x.verdict(r, req); verdict != dsl.NoVerdict {
				best = min(best, r.rank(verdict))
			}
			if next == v.to {
				break
			}
		}
	})
	for i := range x.everywhere {
		if r := &x.everywhere[i]; 2*int64(r.priority) < best {
			if verdict := x.verdict(r, req); verdict != dsl.NoVerdict {
				best = min(best, r.rank(verdict))
			}
		}
	}
	return best%2 == 1
}

// rank is twice the priority, plus one for an allow.
func (r *rule) rank(verdict dsl.Verdict) int64 {
	return 2*int64(r.priority) + int64(measure.Count(verdict == dsl.Allow))
}
