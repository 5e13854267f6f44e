package analysis

import (
	"slices"

	"github.com/topicacl/topicacl/cmd/aclctl/internal/logic"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/program/request"
)

// Work is counted in the solver's steps and not in time, so that every machine gives
// the same answers.
const (
	allowance = 4_000 // that each question adds to the reserve
	askCost   = 200   // of a decision by the engine
	traitCost = 20    // more, for each tag and group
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
	solver  *logic.Solver
	reserve int
	shadows []shadow
}

// NewSearcher returns a searcher for the models of a table, with a reserve of work
// for the questions that need more than their allowance.
func NewSearcher(t *logic.Table, reserve int) *Searcher {
	return &Searcher{solver: logic.NewSolver(t), reserve: reserve}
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

// A Claim says which outcome decides a request in a model. Nil is the default deny.
type Claim struct {
	Model   *Model
	Outcome *Outcome
}

// A Query describes a request.
type Query struct {
	Claims []Claim // one or more, the first with an outcome
	Given  []logic.Formula
	Plain  bool // as in [logic.Solver]

	WantBlockers bool
}

// A Result is the end of a search.
type Result struct {
	Answer  logic.Answer
	Request request.Request // if one was found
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
	s.solver.Plain = q.Plain
	defer func() { s.solver.Plain = false }()
	f := search{Searcher: s, Query: q, premises: slices.Clone(q.Given)}
	for _, c := range q.Claims {
		if c.Outcome != nil {
			f.premises = append(f.premises, c.Outcome.Applies)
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
			req, before := f.request(), len(f.blockers)
			if f.confirm(req) {
				return Result{Answer: answer, Request: req}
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

func (f *search) proved(sh shadow) Result {
	r := Result{Answer: logic.None}
	if f.WantBlockers {
		for _, b := range f.trim(sh) {
			r.Blockers = append(r.Blockers, b.Outcome)
		}
	}
	return r
}

func (f *search) request() request.Request {
	w := f.solver.Witness()
	req := request.Request{Op: f.Claims[0].Outcome.Op(), User: w.User, ClientID: w.ClientID, Tags: w.Tags, Groups: w.Groups}
	if req.HasTopic() {
		req.Topic = w.Topic
	}
	return req
}

// confirm reports whether the engines bear out every claim, and blocks the outcomes
// that beat one.
func (f *search) confirm(req request.Request) bool {
	confirmed := true
	for _, c := range f.Claims {
		f.solver.Work -= askCost + traitCost*(len(req.Tags)+len(req.Groups))
		decider := c.Model.decider(req)
		if Compare(decider, c.Outcome) < 0 {
			f.block(c.Model, decider)
		}
		confirmed = confirmed && decider == c.Outcome
	}
	return confirmed
}

func (f *search) block(m *Model, o *Outcome) {
	f.blockers, f.premises = append(f.blockers, Claim{m, o}), append(f.premises, o.Applies.Not())
}

func (f *search) blockAll() {
	for _, c := range f.Claims {
		for _, v := range []dsl.Verdict{dsl.Deny, dsl.Allow} {
			f.Rivals(c.Model, f.Claims[0].Outcome, v, func(rival *Outcome) bool {
				if Compare(rival, c.Outcome) < 0 {
					f.block(c.Model, rival)
				}
				return true
			})
		}
	}
}
