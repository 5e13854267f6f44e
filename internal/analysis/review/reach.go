package review

// How much of a filter one person reaches.

import (
	"iter"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/analysis/logic"
	"github.com/topicacl/topicacl/internal/engine/topic"
	"github.com/topicacl/topicacl/internal/program/request"
)

// A question is an operation on the topics of a filter, or one without topics.
type question struct {
	request.Request // without a client, and without "$share"
	granting        *outcomeList
	refusing        *outcomeList // of the scope that reviews the request
	covering        *outcomeList // the ALLOWs of granting that have all of the filter, once they are asked for
}

func (r *Review) question(req request.Request) *question {
	if req.Op == request.Subscribe {
		req.Topic = topic.Unshare(req.Topic)
	}
	q := &question{Request: req, granting: r.candidates(analysis.ScopeOf(req), req.Topic), refusing: &outcomeList{}}
	if scope := analysis.Review(req); scope != 0 {
		q.refusing = r.candidates(scope, req.Topic)
	}
	return q
}

// within returns the formula that the topic is one of a filter's.
func (r *Review) within(filter string) logic.Formula {
	return r.table.Topics(&dsl.Rule{Scope: dsl.Publish, Topic: filter}, dsl.Allow)
}

// asks returns the formula that a request is one of q's.
func (r *Review) asks(q *question) logic.Formula {
	switch {
	case !q.HasTopic():
		return logic.True
	case q.Op == request.Subscribe && len(q.refusing.all) > 0:
		return r.table.And(r.within(q.Topic), r.table.Filter(q.Topic))
	}
	return r.within(q.Topic)
}

// allows returns the formula that the rules of q let a request of c through.
func (r *Review) allows(q *question, c *logic.Client) logic.Formula {
	if q.Op == dsl.Connect.String() {
		return r.admits(c)
	}
	list := q.granting.all
	if q.granting.indexed() {
		var few bool
		if list, few = r.bearing(q, holdingOf(c)); !few {
			list = r.liveList(q.granting, holdingOf(c))
		}
	}
	granted := r.firstOf(list, dsl.Deny, func(o *outcome) logic.Formula { return r.applies(o, c) })
	return r.table.And(granted, r.allowedBy(q.refusing, dsl.Allow, c))
}

// about returns the request of a client on one topic of q.
func (q *question) about(id decide.Identity, name string) request.Request {
	req := q.By(id)
	if req.HasTopic() {
		req.Topic = name
	}
	if req.Op == request.Subscribe {
		req.Op = request.Receive
	}
	return req
}

// judge returns the engine's decision on one topic of q.
func (r *Review) judge(q *question, id decide.Identity, name string) decide.Decision {
	r.Work -= q.granting.askCost
	d := r.ask(q.about(id, name))
	if q.Op == request.Subscribe && d.Allowed() {
		if denial, refused := r.policy.Client(q.By(id)).RefusesFilter(q.Topic); refused {
			return denial
		}
	}
	return d
}

// A Share is how much of a filter one connection reaches.
type Share struct {
	Coverage decide.Coverage
	// Allow and Deny each decide some topic. Deny is nil for the default. So is Allow for a
	// connection, where there is no Connect rule.
	Allow, Deny *analysis.Rule
}

// share asks the engine, and the solver where the engine has no way to tell.
func (r *Review) share(q *question, c *connection) (s Share, doubt logic.Answer) {
	if !q.HasTopic() {
		d := r.judge(q, c.Identity, "")
		if d.Allowed() {
			return Share{Coverage: decide.CoverageFull, Allow: r.policy.Rule(d.Rule())}, 0
		}
		return Share{Deny: r.policy.Rule(d.Rule())}, 0
	}
	if _, allow, some := r.likely(q, c, true); some {
		if _, deny, rest := r.likely(q, c, false); rest {
			return Share{decide.CoveragePartial, allow, deny}, 0
		}
	}
	if !r.sparse(q, c) {
		var sure bool
		s.Coverage, s.Allow, s.Deny, sure = c.subject.Cover(q.Op == request.Publish, q.Topic)
		if r.Work -= coverCost; hasWildcard(q.Topic) {
			r.Work -= len(q.granting.all)
		}
		if sure && (len(q.refusing.all) == 0 || s.Coverage == decide.CoverageNone) {
			return s, 0
		}
	}
	_, allow, some := r.example(q, c, true)
	_, deny, rest := r.example(q, c, false)
	switch s = (Share{decide.CoveragePartial, allow, deny}); {
	case isDoubt(some):
		return Share{}, some
	case some == logic.None:
		s.Coverage = decide.CoverageNone
	case isDoubt(rest):
		return s, rest
	case rest == logic.None:
		s.Coverage = decide.CoverageFull
	}
	return s, 0
}

const fewRules = 12

// sparse reports whether only a few of a filter's many rules bear on c. The engine must pass over
// the others to find those, so the solver is quicker.
func (r *Review) sparse(q *question, c *connection) bool {
	if !q.granting.indexed() || !hasWildcard(q.Topic) {
		return false
	}
	_, few := r.bearing(q, holdingOf(&c.Client))
	return few
}

// example looks for a topic of q that c is allowed, or denied, and returns it with its rule.
func (r *Review) example(q *question, c *connection, allowed bool) (string, *analysis.Rule, logic.Answer) {
	name := q.Topic
	if guess, rule, ok := r.likely(q, c, allowed); ok {
		return guess, rule, logic.Found
	}
	if hasWildcard(name) && len(q.granting.all) > fewRules && !r.sparse(q, c) { // the solver's examples are plainer, but cost more
		r.Work -= searchCost + len(q.granting.all)
		guess, denied := c.subject.Examples(q.Op == request.Publish, q.Topic)
		if !allowed {
			guess = denied
		}
		guess = strings.ReplaceAll(guess, "+", r.anyLevel)
		if d := r.judge(q, c.Identity, guess); d.Reason() != decide.ReasonInvalid && d.Allowed() == allowed {
			return guess, r.policy.Rule(d.Rule()), logic.Found
		}
	}
	if hasWildcard(name) {
		wanted := r.allows(q, &c.Client)
		if !allowed {
			wanted = wanted.Not()
		}
		if answer := r.solve(r.asks(q), wanted); answer != logic.Found {
			return "", nil, answer
		}
		name = r.solver.Witness().Topic
	}
	switch d := r.judge(q, c.Identity, name); {
	case d.Allowed() == allowed:
		return name, r.policy.Rule(d.Rule()), logic.Found
	case name == q.Topic:
		return "", nil, logic.None
	}
	return "", nil, logic.Opaque
}

// likely is example for a long list of rules, where it tries only the first few ALLOWs, or for a
// denial a topic that no rule mentions.
func (r *Review) likely(q *question, c *connection, allowed bool) (name string, _ *analysis.Rule, ok bool) {
	if !q.granting.indexed() || !hasWildcard(q.Topic) {
		return "", nil, false
	}
	name, tries := strings.NewReplacer("+", r.anyLevel, "#", r.anyLevel).Replace(q.Topic), 0
	for o := range r.live(q.granting, dsl.Allow, holdingOf(&c.Client)) {
		if tries++; !allowed || tries > fewRules {
			break
		}
		if r.solve(r.asks(q), r.applies(o, &c.Client)) == logic.Found {
			name = r.solver.Witness().Topic
			break
		}
	}
	d := r.judge(q, c.Identity, name)
	return name, r.policy.Rule(d.Rule()), d.Allowed() == allowed && d.Reason() != decide.ReasonInvalid
}

func hasWildcard(filter string) bool { return strings.ContainsAny(filter, "+#") }

// A find is a connection that the engine admits, and allows one topic.
type find struct {
	connection
	topic string
	rule  *analysis.Rule
}

// search looks for a connection of p that is admitted, and is allowed a topic of q that suits
// the premises.
func (p *person) search(q *question, premises ...logic.Formula) (*find, logic.Answer) {
	id, w, answer := p.find(append(premises, p.asks(q), p.admitted)...)
	return p.confirmed(q, id, w, answer)
}

// way is search for a topic that o decides.
func (p *person) way(q *question, o *outcome, premises ...logic.Formula) (*find, logic.Answer) {
	if p.Work < 0 {
		return nil, logic.OutOfWork
	}
	if p.applies(o, &p.Client) == logic.False {
		return nil, logic.None
	}
	id, w, answer := p.decidedBy(o, append(premises, p.allowedBy(q.refusing, dsl.Allow, &p.Client), p.asks(q), p.admitted)...)
	return p.confirmed(q, id, w, answer)
}

// gains yields the ALLOWs of q that may give p what its usual connection does not get, as in [Review.live].
func (p *person) gains(q *question) iter.Seq2[*outcome, bool] {
	h := p.holding()
	if p.entry == logic.Found && (q.granting.denying|q.refusing.mentions)&p.Open == 0 {
		h.reading = p.Open
	}
	return p.live(q.granting, dsl.Allow, h)
}

// gain is way for a topic that p's usual connection does not get. Of a long list of rules, it
// rules out one at a time those that give the usual connection what was found.
func (p *person) gain(q *question, o *outcome) (*find, logic.Answer) {
	if near := p.near(q, o); !near.granting.indexed() || p.entry != logic.Found || q.Op == dsl.Connect.String() {
		return p.way(q, o, p.beyondUsual(near))
	}
	for usual, lemmas := &p.usual.Client, []logic.Formula(nil); ; {
		f, answer := p.way(q, o, lemmas...)
		if f == nil {
			return nil, answer
		}
		d := p.judge(q, usual.Identity, f.topic)
		if !d.Allowed() {
			return f, answer
		}
		lemma := p.table.And(p.beats(p.outcomes[p.policy.Rule(d.Rule())][0], usual, false), p.allowedBy(q.refusing, dsl.Allow, usual)).Not()
		if slices.Contains(lemmas, lemma) {
			return nil, logic.Opaque
		}
		lemmas = append(lemmas, lemma)
	}
}

// firstGain is gain by any rule. It tries a long list of them one by one, as the first will usually do.
func (p *person) firstGain(q *question) (f *find, answer logic.Answer) {
	if !q.granting.indexed() || q.Op == dsl.Connect.String() {
		return p.search(q, p.allows(q, &p.Client), p.beyondUsual(q))
	}
	answer = logic.None
	for o := range p.gains(q) {
		if f, next := p.gain(q, o); f != nil || p.Work < 0 {
			return f, next
		} else if isDoubt(next) {
			answer = next
		}
	}
	return nil, answer
}

// confirmed asks the engine about what was found.
func (p *person) confirmed(q *question, id decide.Identity, w logic.Witness, answer logic.Answer) (*find, logic.Answer) {
	if answer != logic.Found {
		return nil, answer
	}
	d := p.judge(q, id, w.Topic)
	if !d.Allowed() || !p.exempt && !p.connect(id).Allowed() {
		return nil, logic.Opaque
	}
	return &find{p.connection(id), w.Topic, p.policy.Rule(d.Rule())}, logic.Found
}

// beyondUsual returns the formula that p's usual connection does not get a request of q through.
func (p *person) beyondUsual(q *question) logic.Formula {
	if p.entry != logic.Found {
		return logic.True
	}
	return p.allows(q, &p.usual.Client).Not()
}

// A reach is what a person gets of a question.
type reach struct {
	usual Share
	// other, unless it is nil, is a connection that reaches a topic which the usual one does not.
	other      *find
	otherShare Share
	doubt      logic.Answer // why there may be more, or 0
}

// reach takes whether any rule of q may look at an open part of p.
func (p *person) reach(q *question, varies bool) (r reach) {
	if p.entry == logic.Found {
		if r.usual, r.doubt = p.share(q, &p.usual); r.usual.Coverage == decide.CoverageFull || !varies {
			return r
		}
	}
	other, answer := p.firstGain(q)
	if isDoubt(answer) {
		r.doubt = answer
	}
	if other == nil {
		return r
	}
	r.other, r.otherShare = other, p.shareOf(q, other)
	if r.otherShare.Coverage != decide.CoverageFull && p.mayCover(q) {
		if all, _ := p.search(q, p.allows(q, &p.Client), p.throughout(q)); all != nil {
			if s := p.shareOf(q, all); s.Coverage == decide.CoverageFull {
				r.other, r.otherShare = all, s
			}
		}
	}
	return r
}

// shareOf returns the share of a connection that is known to have one.
func (r *Review) shareOf(q *question, f *find) Share {
	s, _ := r.share(q, &f.connection)
	if s.Coverage != decide.CoverageFull {
		s.Coverage, s.Allow = decide.CoveragePartial, f.rule
	}
	return s
}

// mayCover reports whether some ALLOW that p may get has all the topics of q.
func (p *person) mayCover(q *question) bool {
	if q.covering == nil {
		q.covering = p.newList(q.Topic, slices.DeleteFunc(slices.Clone(q.granting.all), func(o *outcome) bool {
			return !o.allows() || !covers(patternOf(o.Rule), q.Topic)
		}))
	}
	for o := range p.live(q.covering, dsl.Allow, p.holding()) {
		if p.applies(o, &p.Client) != logic.False {
			return true
		}
	}
	return false
}

// throughout returns a formula that is likely to hold only for a connection that is allowed
// all of q: one rule allows the filter, with no help from the names of its levels, and the
// condition of no stronger DENY holds.
func (p *person) throughout(q *question) logic.Formula {
	applies := func(o *outcome) logic.Formula {
		if o.allows() && !covers(patternOf(o.Rule), q.Topic) {
			return logic.False
		}
		return p.table.Fill(o.cond, &p.Client)
	}
	list := p.liveList(q.granting, p.holding())
	p.Work -= 4 * len(list)
	fresh := p.anyLevel
	return p.table.And(p.firstOf(list, dsl.Deny, applies), p.within(strings.NewReplacer("+", fresh, "#", fresh).Replace(q.Topic)),
		p.table.Named(dsl.ClientID, fresh).Not(), p.table.Named(dsl.User, fresh).Not())
}

// varies reports whether a rule of q may look at an open part of p, once the rest is known.
func (p *person) varies(q *question) bool {
	looks := func(o *outcome) bool {
		p.Work -= 2
		return p.table.Mentions(p.table.Bind(o.cond, &p.Client))&p.Open != 0
	}
	return slices.ContainsFunc([]*outcomeList{q.granting, q.refusing}, func(l *outcomeList) bool {
		return l.mentions&p.Open != 0 && (l.indexed() || slices.ContainsFunc(l.all, looks))
	})
}
