package review

import (
	"slices"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/analysis/logic"
	"github.com/topicacl/topicacl/internal/program/request"
)

// An Extent is the topics on which a rule gives one connection a verdict.
type Extent struct {
	Rule    *analysis.Rule
	Filters []string // none in a scope without topics
	// Partial says that the rule's condition holds for only some topics of the filters.
	Partial bool
	// Example is a request that the rule decides.
	Example request.Request
	// Other is set for a Chosen grant that gives yet another connection more, and for a refusal
	// that some connection escapes.
	Other *Other
}

// An Other is a request that gets through with another client id or address.
type Other struct {
	Needs   Needs           `json:"needs"`
	Example request.Request `json:"example"`
}

// Needing says what it takes for a user to get a grant.
type Needing string

// The cases. Users' scripts hold these names.
const (
	Usual   Needing = "usual"    // nothing but to connect
	Chosen  Needing = "chosen"   // another client id or address
	Traited Needing = "supplied" // traits from the broker
	Stopped Needing = "stopped"  // the user cannot connect
)

// A Grant is what one rule allows a user.
type Grant struct {
	Extent
	When   Needing
	Needs  Needs
	Except []Extent // the stronger rules that deny a part of it to the same connection
}

// Held reports whether the user can have the grant by its own choice of connection.
func (g Grant) Held() bool { return g.When == Usual || g.When == Chosen }

// Access is the answer to [Review.Access]. Unless there are doubts, each request that the user
// can get through is decided by the rule of some grant, or is allowed by a grant that needs less.
type Access struct {
	Client request.Request // the usual connection, or one that is not admitted
	// Entry is logic.Found if the user can connect without more traits.
	Entry     logic.Answer
	EntryRule *analysis.Rule // that decides on Client, or nil
	Needs     Needs          // of Client
	Grants    []Grant
	// Refusals are the rules of PublishRetained and SubscribeFilter that refuse the usual
	// connection something which it is granted.
	Refusals []Extent
	Doubts   []Doubt
	Notes    []string // what a reader should know
}

// Access finds all that a user may do.
func (r *Review) Access(name string) Access {
	p := r.user(name)
	a := access{person: p, Access: Access{
		Client: request.Request{Op: dsl.Connect.String()}.By(p.usual.Identity), Entry: p.entry,
		EntryRule: r.policy.Rule(r.connect(p.usual.Identity).Rule()), Needs: r.needs(p.usual.Identity),
	}}
	a.note(nil, p.entry)
	more := p.supplied()
	for _, rule := range paced(r, r.policy.Rules) {
		for _, o := range r.outcomes[rule] {
			switch refusing := analysis.Refuses(rule.Scope); {
			case rule.Scope == dsl.Connect || o.allows() == refusing:
			case r.Work < 0:
				a.note(rule, logic.OutOfWork)
			case refusing:
				a.addRefusal(o)
			default:
				a.addGrants(o, more)
			}
		}
	}
	a.Notes = r.accessNotes(a.Grants)
	return a.Access
}

type access struct {
	*person
	Access
}

func (a *access) note(rule *analysis.Rule, answer logic.Answer) {
	if d := (Doubt{a.kind, a.User, rule, answer}); isDoubt(answer) && !slices.Contains(a.Doubts[max(len(a.Doubts)-1, 0):], d) {
		a.Doubts = append(a.Doubts, d)
	}
}

// addGrants takes the user with open traits too.
func (a *access) addGrants(o *outcome, more *person) {
	if a.applies(o, &more.Client) == logic.False {
		return
	}
	q := &question{Request: o.Request(logic.Witness{}), granting: a.candidates(o.Rule.EffectiveScope(), o.Rule.Topic), refusing: &outcomeList{}}
	if e, ok := a.decided(o, &a.usual.Client); ok && a.entry == logic.Found {
		a.addGrant(o, Usual, e, &a.usual.Client)
	} else if ok && a.entry == logic.None {
		a.addGrant(o, Stopped, e, &a.usual.Client)
	}
	// The same connection with fewer traits must not do, or the grant would be listed twice.
	enough := a.pinned(a.table.And(a.allows(q, &a.person.Client), a.admitted), &a.person.Client)
	beyond := a.beyondUsual(q)
	for _, try := range []struct {
		when    Needing
		person  *person
		premise logic.Formula
	}{{Chosen, a.person, beyond}, {Traited, more, a.table.And(beyond, enough.Not())}} {
		id, w, answer := try.person.decidedBy(o, try.person.admitted, try.premise)
		if answer == logic.Found {
			c := &logic.Client{Identity: id}
			if e, ok := a.confirm(o, c, w); ok && a.connect(id).Allowed() {
				if try.when == Chosen {
					e.Other = a.other(o, a.decides(o, &a.person.Client), beyond, a.allows(q, c).Not())
				}
				a.addGrant(o, try.when, e, c)
				continue
			}
			answer = logic.Opaque
		}
		a.note(o.Rule, answer)
	}
}

func (a *access) addGrant(o *outcome, when Needing, e Extent, c *logic.Client) {
	g := Grant{Extent: e, When: when, Needs: a.needs(c.Identity)}
	for _, rival := range a.rivals(o, c, false) {
		if rival.allows() {
			continue
		}
		if except, ok := a.decided(rival, c, a.applies(o, c)); ok {
			except.Filters = narrow(except.Filters, e.Filters)
			g.Except = append(g.Except, except)
		}
	}
	a.Grants = append(a.Grants, g)
}

func (a *access) addRefusal(o *outcome) {
	if a.entry != logic.Found {
		return
	}
	granted := func(c *logic.Client) logic.Formula {
		var each []logic.Formula
		for _, scope := range analysis.Granting(o.Rule.Scope) {
			each = append(each, a.allowedBy(a.candidates(scope, ""), dsl.Deny, c))
		}
		return a.table.Or(each...)
	}
	usual, open := &a.usual.Client, &a.person.Client
	if e, ok := a.decided(o, usual, granted(usual)); ok {
		e.Other = a.other(o, a.decides(o, usual), granted(open), a.allowedBy(a.candidates(o.Rule.Scope, ""), dsl.Allow, open))
		a.Refusals = append(a.Refusals, e)
	}
}

// other looks for a connection, and a request of o's kind that gets through, which suit the premises.
func (a *access) other(o *outcome, premises ...logic.Formula) *Other {
	id, w, answer := a.find(append(premises, a.admitted)...)
	if answer == logic.Found {
		if req := o.Request(w).By(id); a.connect(id).Allowed() && a.ask(req).Coverage() != decide.CoverageNone {
			return &Other{a.needs(id), req}
		}
		answer = logic.Opaque
	}
	a.note(o.Rule, answer)
	return nil
}

// decided looks for a request of a connection that o decides.
func (a *access) decided(o *outcome, c *logic.Client, premises ...logic.Formula) (Extent, bool) {
	answer := a.solve(append(premises, a.decides(o, c))...)
	if answer == logic.Found {
		if e, ok := a.confirm(o, c, a.solver.Witness()); ok {
			return e, true
		}
		answer = logic.Opaque
	}
	a.note(o.Rule, answer)
	return Extent{}, false
}

// confirm asks the engine whether o decides the request of a witness.
func (a *access) confirm(o *outcome, c *logic.Client, w logic.Witness) (Extent, bool) {
	e := Extent{Rule: o.Rule, Example: o.Request(w).By(c.Identity)}
	if e.Example.Op == request.Subscribe {
		e.Filters = []string{patternOf(o.Rule)}
	} else if e.Example.HasTopic() {
		e.Filters, e.Partial = a.extent(o, c)
	}
	d := a.ask(e.Example)
	return e, d.Rule() == o.Rule.Name && (d.Coverage() != decide.CoverageNone) == o.allows()
}

// extent returns filters that hold just the topics of o's pattern on which its condition holds
// for a connection, or else the pattern.
func (a *access) extent(o *outcome, c *logic.Client) (filters []string, partial bool) {
	pattern, cond := patternOf(o.Rule), a.table.Fill(o.cond, c)
	left := []logic.Formula{a.within(pattern), cond}
	for _, s := range shapes(o.Rule) {
		texts, _ := s.filters(&c.Identity)
		for _, filter := range texts {
			in := a.within(filter)
			if a.solve(in, cond.Not()) == logic.None && a.solve(append(left, in)...) == logic.Found {
				filters, left = append(filters, filter), append(left, in.Not())
			}
		}
	}
	if len(filters) == 0 || a.solve(left...) != logic.None {
		return []string{pattern}, cond != logic.True
	}
	return filters, false
}
