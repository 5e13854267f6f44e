// Package learn writes a policy that allows recorded traffic, and little else.
//
// It turns each topic into a shape, in which a level that comes from the client's identity is a
// test and one that varies is a "+". Then it gives each shape, widest first, to an audience.
package learn

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/analysis/traffic"
	"github.com/topicacl/topicacl/internal/program/request"
)

// A Rule is a grant, and why it is there.
type Rule struct {
	*dsl.Rule
	Basis    string   // what it rests on
	Wider    []string // how it allows more than was seen
	Cautions []string
}

// A Policy is what was learnt.
type Policy struct {
	Rules   []Rule
	Learnt  int               // distinct requests
	Refused int               // those that are left out because all or part of them was refused
	Missed  []traffic.Request // are not valid, or have text that no rule can hold
}

// A use is a request on its way to a rule.
type use struct {
	*traffic.Request
	account *account
	scope   dsl.Scope
	levels  []level
}

type learner struct {
	accounts *accounts
	clients  map[*traffic.Client]*decide.Client
	engine   *decide.Engine // has the rules so far
	names    map[string]int
	rules    []Rule
	waiting  []byte // the text of those that the engine is yet to get
}

func newLearner(as *accounts) *learner {
	return &learner{accounts: as, clients: map[*traffic.Client]*decide.Client{}, engine: decide.New(), names: map[string]int{}}
}

// Learn leaves out what was refused, unless refusedToo is set. The engine has confirmed that the
// policy allows all the rest, but for [Policy.Missed].
func Learn(t *traffic.Traffic, refusedToo bool) Policy {
	var p Policy
	var subscribed, delivered, others []*traffic.Request
	for i := range t.Requests {
		switch r := &t.Requests[i]; {
		case !refusedToo && (r.Outcome == request.Refused || r.Outcome == request.Partly):
			p.Refused++
		case r.Outcome == request.Unknown && analysis.IsControl(r.Topic):
			// Another plugin decided, and goes on doing so unless a rule overrides it.
		case r.Op == request.Receive:
			delivered = append(delivered, r)
		case r.Op == request.Subscribe:
			subscribed = append(subscribed, r)
		default:
			others = append(others, r)
		}
	}
	wanted := slices.Concat(subscribed, delivered, others)
	accounts := newAccounts(t)
	l := newLearner(accounts)
	l.learn(subscribed)
	// Most deliveries come through a recorded subscription, and say nothing more.
	if delivered = slices.DeleteFunc(delivered, l.allows); len(delivered) > 0 {
		l = newLearner(accounts)
		l.learn(append(subscribed, delivered...))
	}
	l.learn(others)
	for _, r := range wanted {
		if !l.allows(r) {
			p.Missed = append(p.Missed, *r)
		}
	}
	p.Learnt, p.Rules = len(wanted)-len(p.Missed), l.rules
	slices.SortStableFunc(p.Rules, func(a, b Rule) int { return cmp.Or(cmp.Compare(a.Scope, b.Scope), cmp.Compare(a.Topic, b.Topic)) })
	return p
}

// allows asks the rules so far. None is for Connect, which leaves admission to the broker.
func (l *learner) allows(r *traffic.Request) bool {
	c := l.clients[r.Client]
	if c == nil {
		c = l.engine.SmallClient(r.Client.Identity())
		l.clients[r.Client] = c
	}
	return r.Op == decide.Connect.String() || r.Whole().Ask(c).Allowed()
}

// learn adds the rules for all the requests of some scopes.
func (l *learner) learn(requests []*traffic.Request) {
	var uses []*use
	for _, r := range requests {
		if u := newUse(r, l.accounts.of[r.Client]); u != nil {
			uses = append(uses, u)
		}
	}
	for _, kind := range groupBy(uses, func(u *use) dsl.Scope { return u.scope }) {
		findOwnLevels(kind, 0)
		findVaryingLevels(kind)
		shapes := groupBy(kind, func(u *use) string { return u.shape(func(_ int, v level) string { return v.key() }) })
		slices.SortStableFunc(shapes, func(a, b []*use) int { return widerFirst(a[0].levels, b[0].levels) })
		for _, shape := range shapes {
			if needy := slices.DeleteFunc(slices.Clone(shape), func(u *use) bool { return l.allows(u.Request) }); len(needy) > 0 {
				l.grant(shape, needy)
			}
			// A rule for one topic bears on no other shape, and there may be very many of those.
			if slices.ContainsFunc(shape[0].levels, func(v level) bool { return !v.isPlain() }) {
				l.load()
			}
		}
		l.load()
	}
}

// grant adds the rule for uses of one shape, if the language can say it. The needy ones are
// those that no wider rule allows.
func (l *learner) grant(uses, needy []*use) {
	first := uses[0]
	r := Rule{Rule: &dsl.Rule{Priority: 100, Scope: first.scope, Topic: first.pattern()}}
	who := l.accounts.audience(uses, needy)
	var tests []*dsl.Cond
	for i, v := range first.levels {
		if v.source != nil {
			tests = append(tests, v.source.test(i))
		}
	}
	tie := tieOfIDs(uses)
	r.Branches = []dsl.Branch{{If: join(dsl.OpAnd, slices.Concat(tests, tie, who.tests())), Then: dsl.Allow}}
	r.explain(uses, who, l.accounts, tie != nil)

	r.Name = first.name()
	if l.names[r.Name]++; l.names[r.Name] > 1 {
		r.Name = fmt.Sprintf("%s.%d", r.Name, l.names[r.Name])
	}
	text := []byte(r.String() + "\n")
	if _, err := dsl.Parse("", text); err == nil {
		l.rules, l.waiting = append(l.rules, r), append(l.waiting, text...)
	}
}

// load drops the waiting rules if they pass a limit of the engine's. Their requests are then missed.
func (l *learner) load() {
	if len(l.waiting) > 0 && l.engine.Put("", l.waiting) != nil {
		l.rules = l.rules[:l.engine.Stats().Rules]
	}
	l.waiting = l.waiting[:0]
}

// tieOfIDs returns a test that keeps users from each other's ids, if a level is the id and all
// the ids pass one.
func tieOfIDs(uses []*use) []*dsl.Cond {
	c := uses[0].Client
	if !uses[0].has(dsl.ClientID) || c.User == "" || len(c.ClientID) <= len(c.User) || !isSeparator(c.ClientID[len(c.User)]) {
		return nil
	}
	separator := c.ClientID[len(c.User):][:1]
	for _, u := range uses {
		if u.Client.User == "" || !strings.HasPrefix(u.Client.ClientID, u.Client.User+separator) {
			return nil
		}
	}
	return []*dsl.Cond{{Op: dsl.OpStartsWith, Who: dsl.ClientID, Parts: []dsl.Part{{Who: dsl.User}, {Text: separator}}}}
}

func join(op dsl.Op, tests []*dsl.Cond) *dsl.Cond {
	if len(tests) == 1 {
		return tests[0]
	}
	return &dsl.Cond{Op: op, Args: tests}
}

// groupBy keeps the order of the items, and of each group's first.
func groupBy[T any, K comparable](items []T, key func(T) K) (groups [][]T) {
	if len(items) == 1 {
		return [][]T{items}
	}
	index := map[K]int{}
	for _, item := range items {
		k := key(item)
		i, known := index[k]
		if !known {
			i, groups = len(groups), append(groups, nil)
			index[k] = i
		}
		groups[i] = append(groups[i], item)
	}
	return groups
}

func distinct[K comparable](uses []*use, key func(*use) K) int {
	if len(uses) < 2 {
		return len(uses)
	}
	seen := map[K]struct{}{}
	for _, u := range uses {
		seen[key(u)] = struct{}{}
	}
	return len(seen)
}

func userOf(u *use) string { return u.Client.User }
