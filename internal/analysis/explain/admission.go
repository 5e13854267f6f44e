package explain

import (
	"fmt"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/analysis/logic"
	"github.com/topicacl/topicacl/internal/program/request"
)

// NoConnectRule is the note on a Connect request that no rule allows, and yet a broker would.
const NoConnectRule = "A broker admits everyone while the policy has no Connect rule."

// A Judge answers a request as a broker does, which first asks whether its client may connect.
type Judge struct {
	// Policy is called once at most, for the first client that is refused and is not fully described.
	Policy func() *analysis.Policy

	users  analysis.Users
	table  *logic.Table
	solver *logic.Solver
	admits logic.Formula
}

// Ask returns the decision on a request of c. It is that of the Connect rules if they refuse c,
// whatever the user, client id and address that req leaves out. If those could get c in, the
// other rules decide, and the note says what that rests on.
func (j *Judge) Ask(c *decide.Client, req request.Request) (d decide.Decision, refused bool, note string) {
	entry := c.Connect()
	if req.Op == dsl.Connect.String() && entry.Allowed() && entry.Reason() == decide.ReasonDefault {
		return req.Ask(c), false, NoConnectRule
	}
	if entry.Allowed() || req.Op == dsl.Connect.String() {
		return req.Ask(c), false, ""
	}
	if !j.mayOpen(req) {
		return entry, true, ""
	}
	if d = req.Ask(c); d.Coverage() != decide.CoverageNone {
		why := "no Connect rule admits"
		if entry.Rule() != "" {
			why = "rule " + entry.Rule() + " refuses"
		}
		note = fmt.Sprintf("This holds only if the client can connect: %s it without the user, client id or address that the request leaves out.", why)
	}
	return d, false, note
}

// mayOpen is false if it is proved that nothing which req leaves out gets its client admitted.
func (j *Judge) mayOpen(req request.Request) bool {
	var c logic.Client
	if req.User == "" && !req.EmptyUser {
		c.Open |= logic.Name
	}
	if req.ClientID == "" && !req.EmptyClientID {
		c.Open |= logic.ID
	}
	if req.Address == "" {
		c.Open |= logic.Address
	}
	if c.Open == 0 {
		return false
	}
	if j.table == nil {
		j.build()
	}
	if c.Identity = j.users.Identity(req.Identity()); c.Open&logic.Name != 0 && len(j.users) > 0 {
		c.Open, c.Attributes = c.Open|logic.Traits, nil // A name brings its traits, and the file's attributes win.
	}
	admits := j.table.Bind(j.admits, &c)
	if admits == logic.False {
		return false
	}
	const work = 1_000_000
	j.solver.Work = work
	return j.solver.Refute(j.table.Is(&c), admits) != logic.None
}

func (j *Judge) build() {
	p, t := j.Policy(), logic.NewTable()
	t.ReadPrefixes, t.ReadLists = true, true
	j.users, j.table, j.solver = p.Users, t, logic.NewSolver(t)
	j.admits = analysis.NewModel(t, p).Allows(func(r *analysis.Rule) bool { return r.Scope == dsl.Connect })
}
