// Package replay puts recorded traffic to a policy.
package replay

import (
	"cmp"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/analysis/traffic"
	"github.com/topicacl/topicacl/internal/program/request"
)

// A Change is how a policy's answer differs from what happened.
type Change uint8

// The changes.
const (
	Denied   Change = iota + 1 // It passed, or may have.
	Narrowed                   // A subscription would be accepted, and some of its topics withheld.
	Allowed                    // It was refused, or passed only in part.
)

// A Group is the requests of one client that one rule changes in one way.
type Group struct {
	Change         Change
	User, ClientID string
	Rule           *analysis.Rule // or nil for the default
	Requests       []traffic.Request
}

// A Report has its groups in the order of their changes, clients and rules.
type Report struct {
	Groups []*Group
	Unused []*analysis.Rule // decided no request
}

// Run judges each request as a broker does. A partial subscription is accepted only where brokers
// accept it: without refusePartial, outside a shared group, and if the record shows that deliveries
// are checked.
func Run(p *analysis.Policy, t *traffic.Traffic, refusePartial bool) Report {
	type key struct {
		change         Change
		user, id, rule string
	}
	refusePartial = refusePartial || !slices.ContainsFunc(t.Requests, func(r traffic.Request) bool { return r.Op == request.Receive })
	var report Report
	groups, used := map[key]*Group{}, map[string]bool{}
	for _, r := range t.Requests {
		d, decided := judge(p, r.Whole(), used)
		change := compare(r, d, refusePartial || strings.HasPrefix(r.Topic, "$share/"))
		if !decided || change == 0 {
			continue
		}
		k := key{change, r.Client.User, r.Client.ClientID, d.Rule()}
		if groups[k] == nil {
			groups[k] = &Group{Change: change, User: k.user, ClientID: k.id, Rule: p.Rule(k.rule)}
			report.Groups = append(report.Groups, groups[k])
		}
		groups[k].Requests = append(groups[k].Requests, r)
	}
	slices.SortStableFunc(report.Groups, func(a, b *Group) int {
		return cmp.Or(cmp.Compare(a.Change, b.Change), cmp.Compare(a.User, b.User), cmp.Compare(a.ClientID, b.ClientID))
	})
	report.Unused = slices.DeleteFunc(slices.Clone(p.Rules), func(r *analysis.Rule) bool { return used[r.Name] })
	return report
}

// judge notes the rules that had a part. A command for another plugin may be left undecided.
func judge(p *analysis.Policy, req request.Request, used map[string]bool) (d decide.Decision, decided bool) {
	c := p.Client(req)
	d = c.Connect()
	if used[d.Rule()] = true; !d.Allowed() || req.Op == decide.Connect.String() {
		return d, true
	}
	d = req.Ask(c)
	used[d.Rule()] = true
	if exemption := p.Exemption(req); exemption != nil {
		used[exemption.Name] = true
	}
	if !analysis.IsControl(req.Topic) {
		return d, true
	}
	if d.Allowed() && !strings.ContainsAny(req.Topic, "+#") {
		d = analysis.AskControl(c, req)
		used[d.Rule()] = true
	}
	return d, d.Reason() != decide.ReasonDefault
}

func compare(r traffic.Request, d decide.Decision, whole bool) Change {
	coverage := d.Coverage()
	if coverage == decide.CoveragePartial && whole && r.Outcome != request.Partly {
		coverage = decide.CoverageNone
	}
	switch refused := r.Outcome == request.Refused; {
	case coverage == decide.CoverageNone && !refused:
		return Denied
	case coverage != decide.CoverageNone && refused, coverage == decide.CoverageFull && r.Outcome == request.Partly:
		return Allowed
	case coverage == decide.CoveragePartial && r.Outcome != request.Partly:
		return Narrowed
	}
	return 0
}
