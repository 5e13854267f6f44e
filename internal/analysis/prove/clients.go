package prove

// This file confines a search to the clients that a proof is about.

import (
	"maps"
	"slices"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/analysis/logic"
)

// users are those of a file, when they alone have traits.
type users struct {
	analysis.Users
	names   []string
	holders logic.Holders
}

func newUsers(t *logic.Table, listed analysis.Users) *users {
	u := &users{listed, slices.Sorted(maps.Keys(listed)), logic.NewHolders(t)}
	for _, name := range u.names {
		u.holders.Add(u.confine(decide.Identity{User: name}))
	}
	return u
}

func (u *users) lists(name string) bool {
	_, listed := u.Users[name]
	return listed
}

// confine gives id the traits of its user, and no others.
func (u *users) confine(id decide.Identity) decide.Identity {
	entry := u.Users[id.User]
	id.Tags, id.Groups, id.Attributes = entry.Tags, entry.Groups, entry.Attributes
	return id
}

// either sums up searches of which one must succeed. It starts as a proof that none does.
type either struct{ analysis.Result }

func newEither() either { return either{analysis.Result{Answer: logic.None}} }

// add reports whether r has found a request.
func (e *either) add(r analysis.Result) bool {
	if r.Answer != logic.None {
		e.Result = r
	}
	return r.Answer == logic.Found
}

// applies returns the formula that the outcomes of all the claims apply.
func (a *attempt) applies(claims []analysis.Claim, more ...logic.Formula) logic.Formula {
	for _, c := range claims {
		if c.Outcome != nil {
			more = append(more, c.Outcome.Applies)
		}
	}
	return a.table.And(more...)
}

// A finder is [attempt.find] or [attempt.findAdmitted].
type finder func(analysis.Query) analysis.Result

// amongClients looks for a request that meets the claims, by any client that the proof is about.
//
// To ask about each user for each rule would take too long. The form of a rule often shows who could
// meet it. If not, the rules may still leave few, as when one names a client id that Connect ties
// to a user. So it lets the solver suggest clients, and rules out the users that are like each.
func (a *attempt) amongClients(claims []analysis.Claim, find finder) analysis.Result {
	anyone := analysis.Query{Claims: claims}
	suggested := find(anyone)
	if a.users == nil || suggested.Answer == logic.None {
		return suggested
	}
	names, bounded := a.users.holders.Of(a.applies(claims))
	if !bounded {
		names = a.users.names
	}
	const few, growth = 4, 8
	all := newEither()
	for most := 1; suggested.Answer == logic.Found && few*most < len(names); most *= growth {
		alike, others := a.users.holders.Like(suggested.Request.Identity(), most)
		if all.add(a.amongUsers(claims, alike, find)) {
			return all.Result
		}
		anyone.Given = append(anyone.Given, others)
		if suggested = find(anyone); suggested.Answer == logic.None {
			return all.Result
		}
	}
	if !all.add(a.amongUsers(claims, names, find)) && !bounded {
		all.add(a.amongUnlisted(claims, find))
	}
	return all.Result
}

func (a *attempt) amongUsers(claims []analysis.Claim, names []string, find finder) analysis.Result {
	all := newEither()
	for _, name := range names {
		client := logic.Client{Identity: a.users.confine(decide.Identity{User: name}), Open: logic.ID | logic.Address}
		if all.add(find(analysis.Query{Claims: claims, Client: &client})) || a.searches > maxSearches {
			return cutShort(all.Result)
		}
	}
	return all.Result
}

// cutShort returns the sum of searches of which some were left out, which is no proof.
func cutShort(r analysis.Result) analysis.Result {
	if r.Answer != logic.Found {
		r.Answer = logic.OutOfWork
	}
	return r
}

func (a *attempt) amongUnlisted(claims []analysis.Claim, find finder) analysis.Result {
	q := analysis.Query{Claims: claims, Client: &logic.Client{
		Open:     logic.Name | logic.ID | logic.Address,
		Excludes: func(part logic.Parts, name string) bool { return part == logic.Name && a.users.lists(name) },
	}}
	for { // Each round rules out one of the listed names.
		r := find(q)
		if r.Answer != logic.Found || !a.users.lists(r.Request.User) {
			return r
		}
		q.Given = append(q.Given, a.table.Named(dsl.User, r.Request.User).Not())
	}
}

// findAdmitted looks for a request whose client the Connect rules admit.
func (a *attempt) findAdmitted(q analysis.Query) analysis.Result {
	r := a.find(q)
	if r.Answer == logic.None || !a.asksConnect() || r.Answer == logic.Found && a.model.Client(r.Request).Connect().Allowed() {
		return r
	}
	client := logic.True
	if q.Client != nil {
		client = a.table.Is(q.Client)
	}
	var admissions []*analysis.Outcome
	a.searcher.NextQuestion()
	finished := a.searcher.Admissions(a.model, a.applies(q.Claims, client), func(o *analysis.Outcome) bool {
		admissions = append(admissions, o)
		return true
	})
	all, claims := newEither(), q.Claims
	for _, o := range admissions {
		q.Claims = slices.Concat(claims, []analysis.Claim{{Model: a.model, Outcome: o}})
		if all.add(a.find(q)) {
			break
		}
	}
	if !finished {
		return cutShort(all.Result)
	}
	a.admitted = a.admitted || all.Answer == logic.None
	return all.Result
}

// asksConnect reports whether a client could be kept from making a request of the invariant's scope.
func (a *attempt) asksConnect() bool {
	return a.model.Has(dsl.Connect) && a.denial.Outcome.Question() != dsl.Connect
}

func (a *attempt) find(q analysis.Query) analysis.Result {
	if a.searches++; a.searches > maxSearches {
		return analysis.Result{Answer: logic.OutOfWork}
	}
	a.searcher.NextQuestion()
	return a.searcher.Find(q)
}
