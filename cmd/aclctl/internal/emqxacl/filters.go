package emqxacl

import (
	"slices"

	"github.com/topicacl/topicacl/cmd/aclctl/internal/imported/cond"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

// EMQX judges a subscription by matching its filter as if it were a topic, and then delivers
// all that follows. A policy allows a filter if it allows all its topics. One of those has
// a level that no rule names in the place of each wildcard, and that topic meets the same
// rules as the filter does in EMQX. So a policy is the stricter, but for the eq rules,
// which are about one filter and no topic. They become SubscribeFilter rules.

// A refusal is a SubscribeFilter rule that denies, from which earlier allows must be exempt.
type refusal struct {
	eq       *claim
	priority int32
}

// writeFilters writes the eq rules with wildcards.
func (im *importer) writeFilters() {
	claims := im.lists[subscribe].claims
	var refusals []refusal
	for i, c := range claims {
		if im.failed() {
			return
		}
		im.current = c.rule
		switch {
		case c.eq && c.verdict == dsl.Deny:
			im.write(c, dsl.SubscribeFilter, "", cond.And(c.who, filterIs(c)), dsl.Deny)
			refusals = append(refusals, refusal{c, c.priority})
		case c.eq:
			refusals = append(refusals, im.writeFilterGrant(c, claims[:i], claims[i+1:])...)
		case c.verdict == dsl.Deny && c.suffix == "":
			im.warnIfEvaded(c, claims[i+1:])
		}
	}
	for _, c := range claims {
		if c.verdict == dsl.Allow && !c.eq && !im.failed() {
			im.current = c.rule
			im.writeExemption(c, refusals)
		}
	}
}

func filterIs(c *claim) *dsl.Cond { return &dsl.Cond{Op: dsl.OpFilterIs, Text: c.String()} }

// writeFilterGrant lets c's clients receive the topics of its filter. Since that alone would
// admit every narrower filter, it refuses the others that no allow has admitted by the time
// that EMQX could deny them.
func (im *importer) writeFilterGrant(c *claim, earlier, later []*claim) []refusal {
	conds := []*dsl.Cond{c.who}
	for _, d := range earlier {
		if d.verdict == dsl.Deny && im.meet(d, c) && (d.eq && d.String() == c.String() || !d.eq && d.admits(c.pattern)) {
			conds = append(conds, cond.Not(d.who))
			if d.hasNames() && d.suffix == "" {
				im.losef(c.at, "the deny by placeholder of line %d cannot be tried on a filter, so it takes this grant from all its clients", im.Line(d.at))
			}
		}
	}
	who := cond.And(conds...)
	c.topics = []string{c.String()}
	im.writeTopics(c, subscribe, who)
	im.write(c, dsl.SubscribeFilter, "", cond.And(who, filterIs(c)), dsl.Allow)

	others := *c
	others.priority, others.suffix = im.lastResort().priority, "Others"
	if i := slices.IndexFunc(later, func(d *claim) bool { return d.verdict == dsl.Deny && !d.eq && im.meet(d, c) }); i >= 0 {
		others.priority = later[i].priority
		if slices.ContainsFunc(later[i:], func(a *claim) bool { return a.verdict == dsl.Allow && im.meet(a, c) }) {
			im.losef(c.at, "to grant this filter alone, others that share a topic with it are refused to these clients, unless allowed before line %d",
				im.Line(later[i].at))
		}
	}
	im.write(&others, dsl.SubscribeFilter, c.String(), who, dsl.Deny)
	return []refusal{{c, others.priority}}
}

// writeExemption exempts the filters that c allows from the refusals that come after it.
func (im *importer) writeExemption(c *claim, refusals []refusal) {
	i := slices.IndexFunc(refusals, func(r refusal) bool {
		return c.priority < r.priority && im.meet(c, r.eq) && (r.eq.verdict == dsl.Allow || c.admits(r.eq.pattern))
	})
	switch {
	case i < 0:
	case c.hasNames():
		im.losef(c.at, "a placeholder cannot be tried on a filter, so the eq of line %d may refuse subscriptions that this allows", im.Line(refusals[i].eq.at))
	default:
		im.writeRefusal(c, dsl.SubscribeFilter)
	}
}

// warnIfEvaded warns if a later allow lets a wider filter past the deny c.
func (im *importer) warnIfEvaded(c *claim, later []*claim) {
	i := slices.IndexFunc(later, func(a *claim) bool { return a.verdict == dsl.Allow && im.meet(a, c) && a.evades(c.pattern) })
	if i >= 0 {
		im.losef(c.at, "in EMQX a wider subscription gets past the deny on %s, and receives its topics; here that subscription is partial, and does not",
			textfile.Quote(c.written()))
	}
}
