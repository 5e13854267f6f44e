// Package diff finds the requests that two policies decide differently.
//
// If a request's verdict differs, then in at least one of the policies it is decided
// by an outcome that has changed. So it is enough to take each changed outcome, pair
// it with each way in which the other policy could say the opposite, and search for a
// request that the two decide. The cost follows the size of the change.
//
// A subscription's coverage follows from the verdicts of receive, and from whether
// SubscribeFilter refuses it. That scope and PublishRetained are compared as the others
// are, but a change in them counts only for a request that would otherwise get through.
//
// Other plugins' commands are compared again, as Mosquitto's plugin decides them; see
// [analysis.Control]. There no verdict is a third answer, between DENY and ALLOW.
package diff

import (
	"cmp"
	"slices"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/analysis/logic"
	"github.com/topicacl/topicacl/internal/program/request"
)

// A Change is a request that one engine allowed and the other denied.
type Change struct {
	Request  request.Request
	Gained   bool
	Old, New *analysis.Rule // that decided, or nil
	// Partial says that the side which does not deny a filter allows only a part of it.
	Partial bool
	// NoAddress says that the change hangs on the client's address being unknown.
	NoAddress bool
	// Control says that only Mosquitto's plugin sees the change, in a command for another
	// plugin. The side without a rule leaves the answer to that plugin.
	Control bool
	// Note is set with Control, and where just one of the policies has Connect rules.
	Note string
}

// A Doubt is a changed rule whose effect could not be told in full.
type Doubt struct {
	Rule *analysis.Rule
	Why  logic.Answer
}

// A Report with no changes and no doubts is a proof that the policies are equivalent.
type Report struct {
	Changes []Change // gains first
	Doubts  []Doubt
	Stopped bool // at Options.Limit, with more changes to show
}

// Options bound the comparison.
type Options struct {
	Limit int // on the changes reported, if not 0
	Work  int // in place of the default reserve, if not 0
}

const (
	defaultWork = 1_500_000_000
	// perOutcome keeps one broad rule from crowding out the other changes.
	perOutcome = 3
)

// Compare reports how the policy after differs from the one before.
func Compare(before, after *analysis.Policy, opts Options) Report {
	if opts.Work == 0 {
		opts.Work = defaultWork
	}
	t := logic.NewTable()
	t.ReadPrefixes = true // so that a move to STARTS WITH can be proved harmless
	c := comparison{searcher: analysis.NewSearcher(t, opts.Work), limit: opts.Limit, seen: map[[2]*analysis.Outcome]bool{}}
	models := [2]*analysis.Model{analysis.NewModel(t, before), analysis.NewModel(t, after)}
	readings := []reading{{models: models, matching: match(models, func(*analysis.Rule) bool { return true })}}
	c.controls = slices.ContainsFunc(before.Rules, (*analysis.Rule).NamesControl) || slices.ContainsFunc(after.Rules, (*analysis.Rule).NamesControl)
	if c.controls {
		readings = append(readings, controlReading(models))
	}
	c.compare(readings...)
	c.compareAdmission(t, models)
	slices.SortStableFunc(c.Changes, func(a, b Change) int { return order(b.Gained) - order(a.Gained) })
	return c.Report
}

func order(b bool) int {
	if b {
		return 1
	}
	return 0
}

// The indexes of the two policies.
const (
	oldSide = iota
	newSide
)

type comparison struct {
	Report
	searcher *analysis.Searcher
	limit    int
	controls bool                          // either policy names $CONTROL
	seen     map[[2]*analysis.Outcome]bool // the pairs of deciders that have a change
}

// A reading is one way to put requests to the two policies.
type reading struct {
	models [2]*analysis.Model
	matching
	// control, unless it is nil, confines each question to some commands of other plugins.
	control map[dsl.Scope][]logic.Formula
}

// controlReading is of the commands that both policies allow. Where only one does, the
// first reading has a change.
func controlReading(models [2]*analysis.Model) reading {
	r := reading{control: map[dsl.Scope][]logic.Formula{}}
	for side, m := range models {
		control := m.Control()
		r.models[side] = control.Model
		for question, asked := range control.Asked {
			r.control[question] = append(r.control[question], asked)
		}
	}
	r.matching = match(r.models, (*analysis.Rule).NamesControl)
	return r
}

func (c *comparison) compare(readings ...reading) {
	doubted := map[*analysis.Rule]bool{}
	// Gains come first, so that the limit hides no gain behind a loss.
	for _, step := range []struct {
		side    int
		verdict dsl.Verdict
	}{{newSide, dsl.Allow}, {oldSide, dsl.Deny}, {oldSide, dsl.Allow}, {newSide, dsl.Deny}} {
		for _, in := range readings {
			for _, o := range in.changed[step.side] {
				if o.Verdict != step.verdict || c.Stopped {
					continue
				}
				if why := c.examine(in, step.side, o); why != logic.None && !doubted[o.Rule] {
					c.Doubts, doubted[o.Rule] = append(c.Doubts, Doubt{o.Rule, why}), true
				}
			}
		}
	}
}

// examine finds changes that o decides on its side. It returns why it may have missed
// them all, or logic.None.
func (c *comparison) examine(in reading, side int, o *analysis.Outcome) logic.Answer {
	models, control := in.models, in.control[o.Question()]
	own, other := analysis.Claim{Model: models[side], Outcome: o}, models[1-side]
	c.searcher.NextQuestion()
	if c.searcher.Find(analysis.Query{Claims: []analysis.Claim{own}, Given: control}).Answer == logic.None {
		return logic.None
	}

	allowing := side
	if o.Verdict == dsl.Deny {
		allowing = 1 - side
	}
	found, doubt := 0, logic.None
	against := func(rival *analysis.Outcome) bool {
		if twin := in.twins[rival]; twin != nil && analysis.Compare(twin, o) < 0 {
			return true // wherever the rival applies, o loses on its own side
		}
		var pair [2]*analysis.Outcome
		pair[side], pair[1-side] = o, rival
		if c.seen[pair] {
			found++
			return true
		}
		claims := []analysis.Claim{own, {Model: other, Outcome: rival}}
		switch r := c.searcher.Find(analysis.Query{Claims: claims, Given: control, Granted: models[allowing]}); r.Answer {
		case logic.Found:
			found++
			c.add(pair, allowing, models[allowing], r, control != nil)
		case logic.Opaque, logic.OutOfWork:
			doubt = r.Answer
		}
		return found < perOutcome && !c.Stopped
	}
	finished := (o.Verdict == o.Default() || against(nil)) && c.searcher.Rivals(other, o, analysis.Opposite(o.Verdict), against)
	if c.controls && found == 0 && o.Verdict == dsl.Deny && o.Rule.ReachesControl() {
		// It may still stop a command that would be left to another plugin.
		control = append(slices.Clip(control), other.ControlTopics())
		against(nil)
	}
	switch {
	case found > 0:
		return logic.None
	case !finished:
		return logic.OutOfWork
	}
	return doubt
}

// add takes the side that allows the request, and its model.
func (c *comparison) add(pair [2]*analysis.Outcome, allowing int, m *analysis.Model, r analysis.Result, control bool) {
	if c.Stopped = c.limit > 0 && len(c.Changes) == c.limit; c.Stopped {
		return
	}
	c.seen[pair] = true
	change := Change{Request: r.Request, Gained: allowing == newSide, NoAddress: r.NoAddress, Control: control}
	if control {
		change.Note = "in Mosquitto's plugin only: aclctl check and test cannot replay this, as they give one verdict under both policies"
	}
	if r.Grant != nil {
		pair[allowing], change.Partial = cmp.Or(pair[allowing], r.Grant), !m.Ask(r.Request).Allowed()
	}
	if o := pair[oldSide]; o != nil {
		change.Old = o.Rule
	}
	if o := pair[newSide]; o != nil {
		change.New = o.Rule
	}
	c.Changes = append(c.Changes, change)
}

// compareAdmission covers the second reading of Connect. Where a policy has no Connect
// rule, Client.Can denies everyone, which compare has dealt with, and Client.Connect
// admits everyone.
func (c *comparison) compareAdmission(t *logic.Table, models [2]*analysis.Model) {
	open := newSide
	switch before, after := models[oldSide].Has(dsl.Connect), models[newSide].Has(dsl.Connect); {
	case before == after:
		return
	case after:
		open = oldSide
	}
	prefix := [...]string{oldSide: "the old", newSide: "the new"}[open] + " policy has no Connect rule: "
	for i := range c.Changes {
		if c.Changes[i].Request.Op == dsl.Connect.String() {
			c.Changes[i].Note = prefix + "aclctl check denies this, but a broker admits everyone"
		}
	}

	everyone, _ := analysis.Load(decide.Abstain, decide.File{ // The text is sound.
		Name: "(no Connect rule)",
		Data: []byte("DEFINE RULE AdmitEveryone WITH PRIORITY 0 FOR Connect ALLOW"),
	})
	models[open] = analysis.NewModel(t, everyone)
	first := len(c.Changes)
	c.compare(reading{models: models, matching: match(models, func(r *analysis.Rule) bool { return r.Scope == dsl.Connect })})
	for i := range c.Changes[first:] {
		change := &c.Changes[first+i]
		change.Note = prefix + "a broker admits everyone, though aclctl check denies this"
		if open == oldSide {
			change.Old = nil
		} else {
			change.New = nil
		}
	}
}
