package review

import (
	"slices"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/analysis/logic"
	"github.com/topicacl/topicacl/internal/program/request"
)

// A person is a client with open parts.
type person struct {
	*Review
	logic.Client
	kind Kind
	// admitted is the formula that it may connect.
	admitted logic.Formula
	exempt   bool // from the Connect rules
	// usual is the plainest of its connections that is admitted, if entry is logic.Found.
	// Otherwise it is one that is not.
	usual connection
	entry logic.Answer
	stems []logic.Key // of which each id that it is admitted with has one, if they are known
}

// A connection is a client of which all is known.
type connection struct {
	logic.Client
	subject analysis.Subject
}

func (r *Review) connection(id decide.Identity) connection {
	r.Work -= coverCost
	return connection{logic.Client{Identity: id}, r.policy.Subject(id)}
}

// user returns the person with a name. Its usual connection is that of "aclctl check",
// with no id and no address, unless the Connect rules want more.
func (r *Review) user(name string) *person {
	p := &person{Review: r, kind: r.KindOf(name), entry: logic.Found}
	p.Client = logic.Client{Identity: r.identity(name), Open: (logic.ID | logic.Address) &^ r.Fixed}
	p.admitted = r.admits(&p.Client)
	id := p.Identity
	admittedAs := func(clientID string) bool {
		if id = p.Identity; p.Open&logic.ID != 0 {
			id.ClientID = clientID
		}
		return r.connect(id).Allowed()
	}
	// Unless the rules ask for the name, an id that suits all users keeps them alike.
	if !admittedAs("") && !admittedAs(r.anyID) && (r.table.Mentions(p.admitted)&logic.Name == 0 || !admittedAs(name)) {
		if id, _, p.entry = p.find(p.admitted); p.entry == logic.Found && !r.connect(id).Allowed() {
			p.entry = logic.Opaque
		}
		if isDoubt(p.entry) && admittedAs(name) {
			p.entry = logic.Found
		}
	}
	if p.entry != logic.Found {
		id = p.Identity
	}
	p.usual = r.connection(id)
	return p
}

// unlisted returns the person that stands for every user whom neither the file nor a rule names.
func (r *Review) unlisted() *person {
	p := r.user(r.stranger)
	p.Open |= logic.Name
	p.Excludes = func(part logic.Parts, text string) bool { return part == logic.Name && r.knows(text) }
	p.admitted = r.admits(&p.Client)
	return p
}

// supplied returns p with any more traits, which its broker may give it.
func (p *person) supplied() *person {
	more := *p
	more.kind, more.Excludes = Supplied, nil
	more.Open |= logic.Traits
	more.admitted = p.admits(&more.Client)
	return &more
}

// narrow rules out the ids that p cannot connect with, which spares a search for each rule
// that names one.
func (p *person) narrow() {
	if !p.byID || p.entry != logic.Found || p.table.Mentions(p.admitted)&logic.ID == 0 {
		return
	}
	if p.hasOneID() {
		p.ClientID, p.Open = p.usual.ClientID, p.Open&^logic.ID
		return
	}
	p.stems = p.table.Keys(p.admitted, logic.ID, &p.Client)
	with := logic.Client{Identity: p.Identity, Open: p.Open &^ logic.ID}
	p.Excludes = func(_ logic.Parts, id string) bool {
		p.Work -= 10
		with.ClientID = id
		return p.table.Bind(p.admitted, &with) == logic.False
	}
}

// holding is for the connections of p that are admitted.
func (p *person) holding() holding { return holdingOf(&p.Client).within(logic.ID, p.stems) }

// hasOneID reports whether p is admitted with no id but its usual one.
func (p *person) hasOneID() bool {
	_, _, other := p.find(p.admitted, p.table.Named(dsl.ClientID, p.usual.ClientID).Not())
	return other == logic.None
}

// find looks for a client that p may be, and a request of it, that satisfy formulas which
// were filled in for p. The engine has yet to confirm them.
func (p *person) find(premises ...logic.Formula) (decide.Identity, logic.Witness, logic.Answer) {
	if slices.Contains(premises, logic.False) {
		return decide.Identity{}, logic.Witness{}, logic.None
	}
	premises = append([]logic.Formula{p.table.Is(&p.Client)}, premises...)
	for {
		if answer := p.solve(premises...); answer != logic.Found {
			return decide.Identity{}, logic.Witness{}, answer
		}
		w := p.solver.Witness()
		if p.Open&logic.Name == 0 || !p.knows(w.User) {
			return p.complete(w), w, logic.Found
		}
		if p.kind == Supplied { // it may be that user, who has the file's traits too
			listed := p.table.Is(&logic.Client{Identity: p.identity(w.User), Open: p.Open &^ logic.Name})
			if answer := p.solve(append(premises, listed)...); answer == logic.Found {
				return p.complete(p.solver.Witness()), p.solver.Witness(), answer
			} else if isDoubt(answer) {
				return decide.Identity{}, logic.Witness{}, answer
			}
		}
		premises = append(premises, p.table.Named(dsl.User, w.User).Not())
	}
}

// decidedBy is find for a request that o decides, as far as the engine can be asked about one. It
// returns the plainest connection that will do.
func (p *person) decidedBy(o *outcome, premises ...logic.Formula) (decide.Identity, logic.Witness, logic.Answer) {
	for premises = append(premises, p.beats(o, &p.Client, false)); ; {
		id, w, answer := p.find(premises...)
		if answer != logic.Found {
			return id, w, answer
		}
		decider := func(id decide.Identity) *analysis.Rule { return p.policy.Rule(p.ask(o.Request(w).By(id)).Rule()) }
		rule := decider(id)
		if rule == o.Rule {
			plain := id // An address that only keeps other rules out of the way is not needed.
			if plain.Address = p.Address; plain.Address != id.Address && decider(plain) == rule && p.connect(plain).Allowed() {
				id = plain
			}
		}
		if rule == nil || rule == o.Rule || p.outcomes[rule][0].rank > o.rank {
			return id, w, answer
		}
		lemma := p.applies(p.outcomes[rule][0], &p.Client).Not() // a rival that was left out
		if slices.Contains(premises, lemma) {
			return id, w, answer
		}
		premises = append(premises, lemma)
	}
}

// complete takes the open parts of p from a witness.
func (p *person) complete(w logic.Witness) decide.Identity {
	id := p.Identity
	if p.Open&logic.Name != 0 {
		id = p.identity(w.User)
	}
	if p.Open&logic.ID != 0 {
		id.ClientID = w.ClientID
	}
	if p.Open&logic.Address != 0 {
		id.Address = w.Address
	}
	if p.Open&logic.Traits != 0 {
		known := id
		id.Tags, id.Groups, id.Attributes = w.Tags, w.Groups, w.Attributes
		id = analysis.WithTraits(known, id)
	}
	return id
}

// Needs is what a client must have, beyond the users file and [Options.Given], to get a grant.
type Needs struct {
	ClientID   string            `json:"client_id,omitempty"`
	Address    string            `json:"address,omitempty"`
	Tags       []string          `json:"tags,omitempty"`
	Groups     []string          `json:"groups,omitempty"`
	Attributes map[string]string `json:"attributes,omitempty"`
}

// Request returns one that has nothing but n.
func (n Needs) Request() request.Request {
	return request.Request{ClientID: n.ClientID, Address: n.Address, Tags: n.Tags, Groups: n.Groups, Attributes: n.Attributes}
}

func (n Needs) hasTraits() bool { return len(n.Tags)+len(n.Groups)+len(n.Attributes) > 0 }

func (r *Review) needs(id decide.Identity) (n Needs) {
	plain := r.identity(id.User)
	if id.ClientID != plain.ClientID {
		n.ClientID = id.ClientID
	}
	if id.Address != plain.Address && id.Address.IsValid() {
		n.Address = id.Address.String()
	}
	beyond := func(all, known []string) []string {
		return slices.DeleteFunc(slices.Clone(all), func(text string) bool { return slices.Contains(known, text) })
	}
	n.Tags, n.Groups = beyond(id.Tags, plain.Tags), beyond(id.Groups, plain.Groups)
	for key, value := range id.Attributes {
		if _, known := plain.Attributes[key]; !known {
			if n.Attributes == nil {
				n.Attributes = map[string]string{}
			}
			n.Attributes[key] = value
		}
	}
	return n
}
