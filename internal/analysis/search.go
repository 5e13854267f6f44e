package analysis

import (
	"slices"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis/logic"
	"github.com/topicacl/topicacl/internal/program/request"
)

// Work is counted in the solver's steps and not in time, so that every machine gives
// the same answers.
const (
	allowance = 4_000 // that each question adds to the reserve
	askCost   = 200   // of a decision by the engine
	traitCost = 20    // more, for each tag, group and attribute
	stepCost  = 10    // of a step through a trie
)

// A Searcher looks for requests, within a limit on its work.
//
// It never writes a whole policy as one formula. It asks the solver for any request
// that suits a rule, and then asks the engine who decides that request. If a stronger
// rule does, "that rule does not apply" is added to the formula, and it tries again.
// So a request that it finds has been confirmed by the engine, and a proof that there
// is none names the few rules that are in the way.
type Searcher struct {
	table   *logic.Table
	solver  *logic.Solver
	reserve int
	shadows []shadow
}

// NewSearcher returns a searcher for the models of a table, with a reserve of work
// for the questions that need more than their allowance.
func NewSearcher(t *logic.Table, reserve int) *Searcher {
	return &Searcher{table: t, solver: logic.NewSolver(t), reserve: reserve}
}

// NextQuestion grants work to the searches up to the next call: an allowance, and a
// share of the reserve that leaves most of it to later questions.
func (s *Searcher) NextQuestion() {
	s.reserve = max(s.reserve+min(s.solver.Work, maxReserve-s.reserve), 0)
	share := s.reserve / 4
	s.reserve -= share
	s.solver.Work = allowance + share
}

const maxReserve = 2_000_000_000 // fits an int everywhere

// Possible says whether some request satisfies all the formulas.
func (s *Searcher) Possible(formulas ...logic.Formula) logic.Answer {
	return s.solver.Solve(formulas...)
}

// A Claim says which outcome decides a request in a model. Nil is the default, in
// the scope of the query's first claim.
type Claim struct {
	Model   *Model
	Outcome *Outcome
}

// A Query describes a request.
type Query struct {
	Claims []Claim // one or more, the first with an outcome
	Given  []logic.Formula
	Plain  bool // as in [logic.Solver]
	// Granted is for claims in a scope that can only refuse. Unless it is nil, the other
	// scopes of this model must allow the message, or some topic of the filter.
	Granted *Model
	// Client, unless it is nil, makes the request. Its traits are not open, and its id and its
	// address are. If its name is open, a result may have one that it excludes.
	Client *logic.Client

	WantBlockers bool
}

// A Result is the end of a search.
type Result struct {
	Answer  logic.Answer
	Request request.Request // if one was found
	// NoAddress says that the request is what it is because its address is unknown.
	NoAddress bool
	// Grant is an outcome that satisfies Query.Granted.
	Grant *Outcome
	// Blockers come with a proof, strongest first: one of them applies to each request
	// that the query would describe if stronger outcomes did not matter.
	Blockers []*Outcome
}

// A search is the state of one query.
type search struct {
	*Searcher
	Query
	premises []logic.Formula // the query's own, then one for each blocker
	own      int
	blockers []Claim
}

// Find looks for a request that q describes.
func (s *Searcher) Find(q Query) Result {
	r := s.findGranted(q)
	if r.NoAddress { // which makes a puzzling example
		q.Given = append(slices.Clip(q.Given), s.table.AddressKnown())
		if known := s.findGranted(q); known.Answer == logic.Found {
			return known
		}
	}
	return r
}

// findGranted tries each grant in turn as one more claim.
func (s *Searcher) findGranted(q Query) Result {
	r, first := s.find(q), q.Claims[0].Outcome
	if r.Answer != logic.Found || q.Granted == nil || !Refuses(first.Rule.Scope) {
		return r
	}
	r = Result{Answer: logic.None}
	try := func(grant *Outcome) bool {
		granted := q
		granted.Claims, granted.WantBlockers = append(slices.Clip(q.Claims), Claim{q.Granted, grant}), false
		switch next := s.find(granted); {
		case next.Answer == logic.None:
		case next.Answer != logic.Found:
			r = next
		case q.borneOut(next.Request):
			r = next
			r.Grant = grant
		default:
			r.Answer = logic.Opaque
		}
		return r.Answer != logic.Found
	}
	if !s.grants(q.Granted, first, try) && r.Answer != logic.Found {
		r.Answer = logic.OutOfWork
	}
	return r
}

// borneOut reports whether a broker would get the answers that the claims and the grant
// add up to.
func (q Query) borneOut(req request.Request) bool {
	return !slices.ContainsFunc(q.Claims, func(c Claim) bool {
		d, refused := c.Model.Ask(req), c.Outcome != nil && c.Outcome.Verdict == dsl.Deny
		return (refused || c.Model == q.Granted) && refused != (d.Coverage() == decide.CoverageNone)
	})
}

func (s *Searcher) find(q Query) Result {
	s.solver.Plain = q.Plain
	defer func() { s.solver.Plain = false }()
	f := search{Searcher: s, Query: q, premises: slices.Clone(q.Given)}
	if q.Client != nil {
		f.premises = append(f.premises, s.table.Is(q.Client))
	}
	for _, c := range q.Claims {
		if c.Outcome != nil {
			f.premises = append(f.premises, f.applies(c.Outcome))
		}
	}
	f.own = len(f.premises)

	for recalled, blockedAll := false, false; ; {
		if !recalled && len(f.blockers) >= recallAt {
			if sh := f.recall(); sh != nil {
				return f.proved(sh)
			}
			recalled = true
		}
		switch answer := s.solver.Solve(f.premises...); {
		case answer == logic.None:
			sh := f.used()
			if recalled {
				sh = f.trim(sh)
				s.keep(sh)
			}
			return f.proved(sh)
		case answer == logic.Found:
			w, before := s.solver.Witness(), len(f.blockers)
			if c := q.Client; c != nil {
				w.Tags, w.Groups, w.Attributes = c.Tags, c.Groups, c.Attributes
			}
			if f.confirm(w) {
				return f.found(w)
			}
			if len(f.blockers) == before { // the engine and the formulas disagree
				return Result{Answer: logic.Opaque}
			}
		case answer == logic.Opaque && !blockedAll:
			// With no request to ask the engine about, rule out all that could win.
			f.blockAll()
			blockedAll = true
		default:
			return Result{Answer: answer}
		}
	}
}

// applies returns the formula that o applies to the query's client.
func (f *search) applies(o *Outcome) logic.Formula {
	if f.Client == nil {
		return o.Applies
	}
	return f.table.Fill(o.Applies, f.Client)
}

func (f *search) found(w logic.Witness) Result {
	r := Result{Answer: logic.Found, Request: f.Claims[0].Outcome.Request(w).By(w.Identity)}
	if !w.Address.IsValid() {
		w.Address = f.table.AnyAddress()
		r.NoAddress = w.Address.IsValid() && !f.confirm(w)
	}
	return r
}

func (f *search) proved(sh shadow) Result {
	r := Result{Answer: logic.None}
	if f.WantBlockers {
		for _, b := range f.trim(sh) {
			r.Blockers = append(r.Blockers, b.Outcome)
		}
	}
	return r
}

// subject returns an outcome that applies to the request, in the scope of a claim.
func (f *search) subject(c Claim) *Outcome {
	if first := f.Claims[0].Outcome; c.Outcome == nil || c.Outcome.Question() == first.Question() {
		return first
	}
	return c.Outcome
}

// confirm reports whether the engines bear out every claim, and blocks the outcomes
// that beat one.
func (f *search) confirm(w logic.Witness) bool {
	confirmed := true
	for _, c := range f.Claims {
		f.solver.Work -= askCost + traitCost*(len(w.Tags)+len(w.Groups)+len(w.Attributes))
		decider := c.Model.decider(f.subject(c).Request(w).By(w.Identity))
		if Compare(decider, c.Outcome) < 0 {
			f.block(c.Model, decider)
		}
		confirmed = confirmed && decider == c.Outcome
	}
	return confirmed
}

func (f *search) block(m *Model, o *Outcome) {
	f.blockers, f.premises = append(f.blockers, Claim{m, o}), append(f.premises, f.applies(o).Not())
}

func (f *search) blockAll() {
	for _, c := range f.Claims {
		for _, v := range []dsl.Verdict{dsl.Deny, dsl.Allow} {
			f.Rivals(c.Model, f.subject(c), v, func(rival *Outcome) bool {
				if Compare(rival, c.Outcome) < 0 {
					f.block(c.Model, rival)
				}
				return true
			})
		}
	}
}
