package rabbitmq

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/files/usersfile"
	"github.com/topicacl/topicacl/internal/lastword"
	"github.com/topicacl/topicacl/internal/limit"
)

// limits are what it takes to enforce one load on RabbitMQ. Only their users ever change,
// and they keep nothing of its text alive.
type limits struct {
	faults   dsl.ErrorList // where RabbitMQ would allow what the policy denies
	warnings dsl.ErrorList

	// roots are the first levels with a "$" that a rule names, to grant publishing or to deny
	// subscribing. RabbitMQ's wildcards match "$" topics, so a filter that starts with one
	// must be allowed under each of these. No other is open to publishers, so it has no messages.
	roots map[string]bool

	names soughtNames
	wide  wideDenials
}

// An inspector finds the limits of a load, rule by rule.
type inspector struct {
	*limits
	opposite bool // is the reading of a missing ELSE
	tiesIDs  bool // some Connect rule tests both the client id and whose it is

	edited map[string]*dsl.Source // what last put each rule that was edited, or nil if it was removed

	source *dsl.Source
	rule   *dsl.Rule
}

func inspect(load lastword.Load) (*limits, error) {
	in := inspector{opposite: load.OppositeElse, edited: map[string]*dsl.Source{}, limits: &limits{
		roots: map[string]bool{},
		wide:  wideDenials{grants: map[string]grant{}, regexes: map[string]*regexp.Regexp{}},
	}}
	sources := slices.Clone(load.Policies)
	for _, edit := range load.Edits {
		if edit.Put == nil {
			in.edited[edit.Remove] = nil
		} else if _, err := edit.Put.Scan(func(r *dsl.Rule) bool { in.edited[r.Name] = edit.Put; return true }); err != nil {
			return nil, err
		} else {
			sources = append(sources, edit.Put)
		}
	}
	if err := in.scan(sources, in.add); err != nil {
		return nil, err
	}
	if in.wide.weakest > 0 {
		if err := in.scan(sources, in.addGrant); err != nil {
			return nil, err
		}
	}
	if !in.tiesIDs {
		in.warnings = append(in.warnings, &dsl.Error{Position: dsl.Position{File: load.Policies[len(load.Policies)-1].Name()},
			Msg: "no Connect rule ties client ids to users, so on RabbitMQ one user can take over another's session and read its subscriptions"})
	}
	in.editUsers(load)
	return in.limits, nil
}

// editUsers takes in the users of a load. The directory is the only source of tags, groups and attributes here.
func (l *limits) editUsers(load lastword.Load) {
	if load.Users != nil || len(load.Policies) > 0 {
		l.names.listed, l.wide.users = map[string]string{}, map[string]usersfile.User{}
	}
	set := func(name string, u usersfile.User) {
		if l.names.list(name, u); l.wide.needsUsers {
			l.wide.users[name] = u
		}
	}
	for name, u := range load.Users {
		set(name, u)
	}
	for name, u := range load.UserEdits {
		delete(l.names.listed, name)
		if delete(l.wide.users, name); u != nil {
			set(name, *u)
		}
	}
}

// scan skips the rules that edits have replaced or removed.
func (in *inspector) scan(sources []*dsl.Source, each func(*dsl.Rule) bool) (err error) {
	for _, in.source = range sources {
		if _, err = in.source.Scan(func(r *dsl.Rule) bool {
			last, edited := in.edited[r.Name]
			return edited && last != in.source || each(r)
		}); err != nil {
			return err
		}
	}
	return nil
}

func (in *inspector) addGrant(r *dsl.Rule) bool {
	if in.rule = r; r.Scope.HasTopics() && in.gives(dsl.Allow) {
		in.wide.addGrant(r)
	}
	return true
}

func (in *inspector) add(r *dsl.Rule) bool {
	switch in.rule = r; {
	case r.Scope == dsl.Connect:
		in.addConnect()
	case r.Scope.HasTopics():
		in.addPattern()
		for test, towards := range r.Tests() {
			in.addTest(test, towards == dsl.Deny)
		}
	}
	return true
}

// gives reports whether the rule has this verdict, written or implied.
func (in *inspector) gives(verdict dsl.Verdict) bool {
	for _, branch := range in.rule.Branches {
		if branch.Then == verdict {
			return true
		}
	}
	return in.rule.Else == verdict || in.rule.Else == dsl.NoVerdict && in.opposite
}

func (in *inspector) addConnect() {
	var id, user bool
	for test := range in.rule.Tests() {
		for _, name := range test.Names() {
			id, user = id || name.Who == dsl.ClientID, user || name.Who != dsl.ClientID
		}
	}
	in.tiesIDs = in.tiesIDs || id && user
}

func (in *inspector) addPattern() {
	r, denies := in.rule, in.gives(dsl.Deny)
	if r.Scope == dsl.PublishRetained {
		if denies {
			in.note(r.NamePos, true, "RabbitMQ does not say whether a message is retained")
		}
		return
	}
	if flaw := leadingFlaw(r.Topic); flaw != "" {
		in.note(r.NamePos, denies, "its pattern has "+flaw)
	}
	if denies {
		in.wide.addDenial(r, in.opposite)
	}
	root := dollarRoot(r.Topic)
	if r.Scope == dsl.PublishSys || r.Scope == dsl.SubscribeSys {
		root = "$SYS"
	}
	opens := denies
	if r.Scope == dsl.Publish || r.Scope == dsl.PublishSys {
		opens = in.gives(dsl.Allow)
	}
	if root != "" && opens && !in.roots[root] {
		in.roots[strings.Clone(root)] = true
	}
}

func (in *inspector) addTest(test *dsl.Cond, denies bool) {
	switch test.Op {
	case dsl.OpAddress:
		in.note(test.Pos, false, "RabbitMQ gives the address only to Connect rules, so here it counts against every client")
	case dsl.OpFilterIs:
		if flaw := leadingFlaw(test.Text); flaw != "" {
			in.note(test.Pos, denies, "the filter has "+flaw)
		}
	case dsl.OpInGroupAt:
		if denies {
			in.names.seek(nameKind{group: true}, in.rule.Name)
		}
	case dsl.OpPosition:
		flawOf := flaw
		if test.Level == 1 && len(test.Parts) == 1 {
			flawOf = leadingFlaw
		}
		for _, part := range test.Parts {
			if flaw := flawOf(part.Text); flaw != "" {
				in.note(test.Pos, denies, "the level has "+flaw)
			} else if part.Who != 0 && denies {
				in.names.seek(nameKind{who: part.Who, key: part.Key}, in.rule.Name)
			}
		}
	}
}

// note records a part of the rule that RabbitMQ cannot follow. That is a fault if it disarms a
// denial. Otherwise it only grants less than it says, which is not worth stopping a broker for.
func (in *inspector) note(at dsl.Pos, disarms bool, why string) {
	list, format := &in.warnings, "rule %s allows less on RabbitMQ: %s"
	if disarms {
		list, format = &in.faults, "rule %s cannot be enforced on RabbitMQ: %s"
	}
	if len(*list) < limit.Errors {
		*list = append(*list, in.errorAt(at, fmt.Sprintf(format, in.rule.Name, why)))
	}
}

func (in *inspector) errorAt(at dsl.Pos, msg string) *dsl.Error {
	return &dsl.Error{Position: in.source.Position(at), Msg: msg}
}
