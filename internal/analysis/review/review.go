// Package review works out who may do what: the clients that may make a request, the
// requests that a user may make, and the table of both.
//
// A person is a client of which some parts are known. A user of the users file has a known
// name and traits, but chooses its client id and address. Each is first asked about with its
// usual connection, which the engine answers. Then the solver looks for a connection that the
// Connect rules admit and that reaches more, and the engine confirms what it finds. So "may"
// comes with a request that works, and "may not" is proved. Anything else is a doubt.
package review

import (
	"cmp"
	"iter"
	"maps"
	"slices"
	"strconv"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/analysis/logic"
	"github.com/topicacl/topicacl/internal/program/request"
)

// Options describe the clients.
type Options struct {
	// Given has the tags, groups and attributes that the broker gives every client, and the
	// id and address of each if Fixed says so.
	Given request.Request
	Fixed logic.Parts
	Work  int // in place of the default, if not 0
	// Progress, unless it is nil, is told how many of the users, rules or cells of the present pass are done.
	Progress func(done, all int)
}

// Work is counted in the solver's steps, so that every machine gives the same answers.
const (
	defaultWork = 2_000_000_000
	searchWork  = 5_000_000 // at most, for one search
	searchCost  = 200       // of setting one up
	nodeCost    = 400       // of a formula that the table must keep, so that the limit bounds memory too
	keepCost    = 40        // likewise, of an outcome in a list that is kept
	cellCost    = 100       // of a cell of the table
	coverCost   = 25        // of a question to the engine
)

// A Review answers questions about a policy and its users, within one limit on its work.
// It is not safe for concurrent use.
type Review struct {
	Options
	Users    analysis.Users // the policy's
	policy   *analysis.Policy
	model    *analysis.Model
	matcher  analysis.Matcher
	table    *logic.Table
	solver   *logic.Solver
	outcomes map[*analysis.Rule][]*outcome
	all      []*outcome // strongest first
	connects *outcomeList
	lists    map[listKey]*outcomeList // the indexed ones
	byID     bool                     // some rule outside Connect looks at the client id
	named    map[string]bool          // users that a rule names, and the file does not list
	stranger string                   // a name that neither has

	anyID, anyLevel string // that no rule mentions
}

// An outcome is a verdict of a rule, with its condition apart from its topics.
type outcome struct {
	*analysis.Outcome
	topics, cond logic.Formula
	rank         int         // in Review.all
	mentions     logic.Parts // that cond looks at
}

func (o *outcome) allows() bool { return o.Verdict == dsl.Allow }

// New returns a review of p.
func New(p *analysis.Policy, opts Options) *Review {
	t := logic.NewTable()
	t.ReadPrefixes, t.ReadLists = true, true
	r := &Review{
		Options: opts, Users: p.Users, policy: p, model: analysis.NewModel(t, p), matcher: analysis.NewMatcher(p.Rules),
		table: t, solver: logic.NewSolver(t), outcomes: map[*analysis.Rule][]*outcome{}, named: map[string]bool{},
		lists: map[listKey]*outcomeList{},
	}
	r.Work = cmp.Or(opts.Work, defaultWork)
	for _, rule := range p.Rules {
		for _, o := range r.model.Outcomes(rule) {
			own := &outcome{Outcome: o, topics: t.Topics(rule.Rule, o.Verdict), cond: r.model.Gives(rule.Branches, rule.Otherwise, o.Verdict)}
			r.all, r.outcomes[rule] = append(r.all, own), append(r.outcomes[rule], own)
		}
		for c := range rule.Tests() {
			if (c.Op == dsl.OpIs || c.Op == dsl.OpMatches) && c.Who == dsl.User && !r.knows(c.Text) {
				r.named[c.Text] = true
			}
		}
	}
	slices.SortFunc(r.all, func(a, b *outcome) int { return analysis.Compare(a.Outcome, b.Outcome) })
	for i, o := range r.all {
		o.rank, o.mentions = i, t.Mentions(o.cond)
		r.byID = r.byID || o.Rule.Scope != dsl.Connect && o.mentions&logic.ID != 0
	}
	r.connects = r.candidates(dsl.Connect, "")
	r.stranger, r.anyID, r.anyLevel = t.Fresh("anyone"), t.Fresh("any-id"), t.Fresh("any")
	for n := 2; r.knows(r.stranger); n++ {
		r.stranger = t.Fresh("anyone" + strconv.Itoa(n))
	}
	t.Seal()
	return r
}

// Stranger returns a user name that neither the users file nor a rule has.
func (r *Review) Stranger() string { return r.stranger }

// Policy returns the policy under review.
func (r *Review) Policy() *analysis.Policy { return r.policy }

// A Kind says how a client is known.
type Kind string

// The kinds. Users' scripts hold these names.
const (
	Listed    Kind = "listed"    // in the users file
	Named     Kind = "named"     // by a rule, and not listed
	Anonymous Kind = "anonymous" // it has no user name
	Unlisted  Kind = "unlisted"  // any other user
	Supplied  Kind = "supplied"  // any client, with traits from its broker
)

// KindOf returns the kind of the user with a name.
func (r *Review) KindOf(name string) Kind {
	switch _, listed := r.Users[name]; {
	case name == "":
		return Anonymous
	case listed:
		return Listed
	case r.named[name]:
		return Named
	}
	return Unlisted
}

func (r *Review) knows(name string) bool { return r.KindOf(name) != Unlisted }

// Names returns those of the users that are reviewed one by one, and last "".
func (r *Review) Names() []string {
	listed := slices.DeleteFunc(slices.SortedFunc(maps.Keys(r.Users), compareNames), func(name string) bool { return name == "" })
	return slices.Concat(listed, slices.SortedFunc(maps.Keys(r.named), compareNames), []string{""})
}

// paced yields items to work on, and reports progress. It takes away what is left of the work as
// soon as the cost of the latest items shows that it will not do for the rest.
func paced[T any](r *Review, items []T) iter.Seq2[int, T] {
	const batch, outliers = 32, 4
	return func(yield func(int, T) bool) {
		var costs [batch]int
		patience := r.Work - r.Work/20
		for i, item := range items {
			if r.Progress != nil {
				r.Progress(i, len(items))
			}
			before := r.Work
			if !yield(i, item) {
				return
			}
			if costs[i%batch] = before - r.Work; i%batch < batch-1 || r.Work > patience {
				continue
			}
			slices.Sort(costs[:])
			usual := 0
			for _, cost := range costs[:batch-outliers] {
				usual += cost
			}
			if usual/batch > r.Work/(len(items)-i) {
				r.Work = -1
			}
		}
	}
}

// identity returns a user with its traits.
func (r *Review) identity(name string) decide.Identity {
	id := r.Given.Identity()
	id.User = name
	return r.Users.Identity(id)
}

// applies returns the formula that o gives its verdict to c.
func (r *Review) applies(o *outcome, c *logic.Client) logic.Formula {
	nodes, f := r.table.Len(), r.table.Fill(o.cond, c)
	if r.Work -= 2; f != logic.False {
		f = r.table.And(o.topics, f)
		r.Work -= 10 + nodeCost*(r.table.Len()-nodes)
	}
	return f
}

// allowedBy returns the formula that outcomes of one question let a request of c through.
func (r *Review) allowedBy(l *outcomeList, otherwise dsl.Verdict, c *logic.Client) logic.Formula {
	list := l.all
	if l.indexed() {
		list = r.liveList(l, holdingOf(c))
	}
	return r.firstOf(list, otherwise, func(o *outcome) logic.Formula { return r.applies(o, c) })
}

func (r *Review) firstOf(list []*outcome, otherwise dsl.Verdict, applies func(*outcome) logic.Formula) logic.Formula {
	var formulas []logic.Formula
	var verdicts []dsl.Verdict
	for _, o := range list {
		if f := applies(o); f != logic.False {
			formulas, verdicts = append(formulas, f), append(verdicts, o.Verdict)
		}
	}
	return r.model.FirstMatch(len(formulas), func(i int) (logic.Formula, dsl.Verdict) { return formulas[i], verdicts[i] }, otherwise, dsl.Allow)
}

// decides returns the formula that o decides a request of c.
func (r *Review) decides(o *outcome, c *logic.Client) logic.Formula { return r.beats(o, c, true) }

// beats returns the formula that o applies to c, and none of [Review.rivals] does.
func (r *Review) beats(o *outcome, c *logic.Client, allRivals bool) logic.Formula {
	all := []logic.Formula{r.applies(o, c)}
	if all[0] == logic.False {
		return logic.False
	}
	for _, rival := range r.rivals(o, c, allRivals) {
		all = append(all, r.applies(rival, c).Not())
	}
	return r.table.And(all...)
}

// admits returns the formula that c may connect. With no Connect rule, brokers admit everyone.
func (r *Review) admits(c *logic.Client) logic.Formula {
	if len(r.connects.all) == 0 {
		return logic.True
	}
	return r.allowedBy(r.connects, dsl.Deny, c)
}

// pinned takes a formula that was filled in for c, for a search among clients with more traits.
// A test that joins an attribute with an open name is still in it, and must not see those.
func (r *Review) pinned(f logic.Formula, c *logic.Client) logic.Formula {
	if r.table.Mentions(f)&logic.Traits == 0 {
		return f
	}
	return r.table.And(f, r.table.Is(c))
}

func (r *Review) solve(premises ...logic.Formula) logic.Answer {
	if slices.Contains(premises, logic.False) {
		return logic.None
	}
	granted := min(r.Work, searchWork)
	r.solver.Work = granted - searchCost
	answer := r.solver.Solve(premises...)
	r.Work = max(r.Work-(granted-r.solver.Work), -1)
	return answer
}

// connect returns the engine's decision on a connection.
func (r *Review) connect(id decide.Identity) decide.Decision {
	r.Work -= coverCost
	return r.policy.Client(request.Request{}.By(id)).Connect()
}

// ask returns the decision that a broker would get.
func (r *Review) ask(req request.Request) decide.Decision {
	if req.Op == dsl.Connect.String() {
		return r.connect(req.Identity())
	}
	r.Work -= coverCost
	return r.policy.Ask(req)
}

func isDoubt(a logic.Answer) bool { return a == logic.Opaque || a == logic.OutOfWork }
