package analysis

// This file is all that the analysis knows of the engine's insides.

import (
	"cmp"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/compile"
	"github.com/topicacl/topicacl/internal/engine/arena"
	"github.com/topicacl/topicacl/internal/engine/coverage"
	"github.com/topicacl/topicacl/internal/engine/guard"
	"github.com/topicacl/topicacl/internal/engine/index"
	"github.com/topicacl/topicacl/internal/engine/rank"
	"github.com/topicacl/topicacl/internal/engine/topic"
	"github.com/topicacl/topicacl/internal/engine/trie"
	"github.com/topicacl/topicacl/internal/inside"
	"github.com/topicacl/topicacl/internal/program/request"
)

// A patternIndex holds groups of items, each group in a trie of its own. In it a
// wildcard matches "$" levels too, and the pattern "" is "#".
type patternIndex[Key comparable, Item any] struct {
	mem   arena.Arena
	tries map[Key]trie.Trie
	lists [][]Item // a trie's list n is lists[n-1]
}

func newPatternIndex[Key comparable, Item any](groups map[Key][]Item, pattern func(Item) string) *patternIndex[Key, Item] {
	x := &patternIndex[Key, Item]{tries: make(map[Key]trie.Trie, len(groups))}
	mem := arena.NewBuilder(0)
	for key, items := range groups {
		patternOf := func(i uint32) string { return cmp.Or(pattern(items[i]), "#") }
		x.tries[key] = trie.Build(mem, len(items), patternOf, func(members []uint32) (arena.Ref, rank.Pair) {
			list := make([]Item, len(members))
			for i, m := range members {
				list[i] = items[m]
			}
			x.lists = append(x.lists, list)
			return arena.Ref(len(x.lists)), rank.Pair{rank.New(0, rank.Deny), rank.New(0, rank.Allow)}
		})
	}
	x.mem = mem.Finish()
	return x
}

// overlapping visits the items of a group whose patterns share a topic with a valid
// filter, until visit returns false or it has taken so many steps.
func (x *patternIndex[Key, Item]) overlapping(key Key, filter string, budget int, visit func(Item) bool) (steps int, finished bool) {
	t, ok := x.tries[key]
	levels := topic.Levels{Text: cmp.Or(filter, "#")}
	if !ok || !levels.SplitFilter() {
		return 1, !ok
	}
	search := trie.Search{Limit: rank.None, Budget: budget}
	finished = t.Overlaps(x.mem, &levels, &search, func(list arena.Ref, _ rank.Rank) bool {
		for _, item := range x.lists[list-1] {
			if !visit(item) {
				return false
			}
		}
		return true
	})
	return budget - search.Budget, finished
}

// compile gives p its snapshot, and an engine that shares it.
func (p *Policy) compile(missingElse decide.MissingElse, files []*dsl.File) error {
	rules, warnings, err := compile.Lower(compile.Options{OppositeElse: missingElse == decide.Opposite}, files...)
	if err != nil {
		return err
	}
	p.Warnings, p.snapshot, p.engine = warnings, rules.Compile(), decide.New()
	inside.Of(p.engine).Adopt(p.snapshot)
	return nil
}

func (p *Policy) eval(id decide.Identity) *guard.Eval {
	var subject guard.Subject
	subject.Init(id.User, id.ClientID, id.Tags, id.Groups, id.Attributes, id.Address)
	return &guard.Eval{Code: &p.snapshot.Index().Base.Code, Subject: &subject}
}

// A Subject is a client, for questions about whole filters.
type Subject struct {
	policy *Policy
	eval   *guard.Eval
}

// Subject returns the subject with an identity.
func (p *Policy) Subject(id decide.Identity) Subject { return Subject{p, p.eval(id)} }

func (s Subject) rules(publishing bool, filter string) index.Rules {
	direction := index.Subscribing
	if publishing {
		direction = index.Publishing
	}
	return s.policy.snapshot.Index().Rules(direction, filter)
}

// Examples returns an allowed and a denied topic of a filter without "$share", or ""
// where it finds none. A level "+" in them stands for text that no rule mentions.
func (s Subject) Examples(publishing bool, filter string) (allowed, denied string) {
	var t guard.Topic
	if t.Text = filter; !t.SplitFilter() {
		return "", ""
	}
	e := *s.eval
	_, topics := coverage.Examples(s.rules(publishing, filter), &e, &t)
	return topics[rank.Allow], topics[rank.Deny]
}

// Cover is [decide.Client.Subscribe] for publishing too, and without the scopes that can only
// refuse. It takes a filter without "$share", and returns a rule for each verdict that
// its topics get, or nil for the default. If the engine's work limit cuts it short, it is not sure.
func (s Subject) Cover(publishing bool, filter string) (_ decide.Coverage, allow, deny *Rule, sure bool) {
	var t guard.Topic
	if t.Text = filter; !t.SplitFilter() {
		return decide.CoverageNone, nil, nil, true
	}
	snapshot, e := s.policy.snapshot, *s.eval
	a := coverage.Of(s.rules(publishing, filter), &e, &t)
	if a.Denied.Seen {
		deny = s.policy.Rule(snapshot.RuleName(a.Denied.Rank))
	}
	if !a.Allowed.Seen {
		return decide.CoverageNone, nil, deny, !a.Cut
	}
	if allow = s.policy.Rule(snapshot.RuleName(a.Allowed.Rank)); a.Denied.Seen {
		return decide.CoveragePartial, allow, deny, allow != nil
	}
	return decide.CoverageFull, allow, nil, !a.Cut
}

// Judge returns the rule that wins and its verdict, or nil. If a scope reviews the request,
// that is the winner there, whatever the other scopes say; a decision would name no
// exemption. A filter that is refused at the work limit gets a DENY with no rule.
func (p *Policy) Judge(req request.Request) (*Rule, dsl.Verdict) {
	var t guard.Topic
	best := rank.None
	switch Review(req) {
	case dsl.PublishRetained:
		if t.Text = req.Topic; t.SplitName() {
			best = p.snapshot.Index().Rules(index.Retaining, t.Text).Lookup(p.eval(req.Identity()), &t, rank.None).Best
		}
	case dsl.SubscribeFilter:
		if t.Text = topic.Unshare(req.Topic); t.SplitFilter() {
			x, e := p.snapshot.Index(), p.eval(req.Identity())
			if refusal, refused := coverage.Refusal(x, e, &t); refused {
				return p.Rule(p.snapshot.RuleName(refusal)), dsl.Deny
			}
			best = x.Rules(index.FilterAllows, t.Text).Lookup(e, &t, rank.None).Best
		}
	default:
		d := p.Ask(req)
		return p.verdictOf(d.Rule(), d.Allowed())
	}
	return p.verdictOf(p.snapshot.RuleName(best), best.Verdict() == rank.Allow)
}

func (p *Policy) verdictOf(rule string, allows bool) (*Rule, dsl.Verdict) {
	switch r := p.Rule(rule); {
	case r == nil:
		return nil, dsl.NoVerdict
	case allows:
		return r, dsl.Allow
	default:
		return r, dsl.Deny
	}
}
