package mosquittoacl

import (
	"fmt"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/cmd/aclctl/internal/imported"
	"github.com/topicacl/topicacl/cmd/aclctl/internal/imported/cond"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

// The priorities follow the order in which Mosquitto looks for a verdict.
const (
	userDenies    = 100
	userGrants    = 200
	wildcardNames = 300 // With "+" or "#" in a name, no pattern line applies.
	patternDenies = 400
	patternGrants = 500
)

var user, clientID = dsl.Part{Who: dsl.User}, dsl.Part{Who: dsl.ClientID}

func (im *importer) forUser(priority int32, v dsl.Verdict) dsl.Rule {
	return cond.Rule(priority, cond.Is(user, im.line.user), v)
}

// rules returns the rules of a topic line or a pattern line.
func (im *importer) rules(t target) []*dsl.Rule {
	l := &im.line
	if t.variableRoot() && t.first[0] == '$' {
		return im.dollarRoot(t)
	}
	where := places(t.levels, l.access)
	switch {
	case l.access == deny:
	case strings.HasPrefix(t.first, "$share"):
		im.warn(imported.Note, "Mosquitto refuses topics that start with $share, so the line grants nothing")
	case l.access&write != 0 && strings.HasPrefix(t.first, "$SYS") && bridgeState(t.levels) != strings.Join(t.levels, "/"):
		im.warn(imported.Note, "Mosquitto refuses writes to $SYS, except to $SYS/broker/connection/+/state; so do these rules")
	}
	im.warnOfOddNames(t)
	switch {
	case l.kind == topicLine && l.access == deny:
		return im.at(where, "", im.forUser(userDenies, dsl.Deny))
	case l.kind == topicLine:
		return im.at(where, "", im.forUser(userGrants, dsl.Allow))
	case l.access == deny:
		return append(im.at(where, "", cond.Rule(patternDenies, t.condition(), dsl.Deny)), im.oddNames(t)...)
	}
	for _, p := range where {
		if !slices.Contains(im.granted, p.scope) {
			im.granted = append(im.granted, p.scope)
		}
	}
	return im.at(where, "", cond.Rule(patternGrants, t.condition(), dsl.Allow))
}

// warnOfOddNames is for the clients that get less from a pattern than in Mosquitto. Few
// brokers have any, so it takes a deny, which locks them out of more, or a user line that
// names one. Otherwise the policy has a comment.
func (im *importer) warnOfOddNames(t target) {
	if len(t.tests) == 0 {
		return
	}
	say := func(name, msg string) {
		named := name != "" && slices.Contains(t.names, user)
		if named {
			msg += ", as the user " + textfile.Quote(name) + " does"
		}
		switch warns := named || im.line.access == deny; {
		case warns && im.First(msg):
			im.warn(imported.Note, msg)
		case !warns && im.First("Note: "+msg):
			im.comment("Note: " + msg)
		}
	}
	say(im.slashUser, `here and in later pattern lines, %u or %c stands for one level, while Mosquitto lets a name `+
		`with "/" span several; such a client never gets more than in Mosquitto, but may get less`)
	if t.variableRoot() {
		say(im.dollarUser, `here and in later pattern lines that start with %u or %c, a client whose name starts with "$" `+
			`never gets more than in Mosquitto, but may get less`)
	}
}

var everywhere = []place{{scope: dsl.Publish}, {scope: dsl.Subscribe}, {scope: dsl.PublishSys}, {scope: dsl.SubscribeSys}}

// oddNames backs up a pattern's deny for the names that a TOPIC POSITION test cannot
// match, which would otherwise slip past it to a grant. It denies them everything
// that the pattern could stand for.
func (im *importer) oddNames(t target) []*dsl.Rule {
	if len(t.tests) == 0 {
		return nil
	}
	where, odd := everywhere, `^\$|/`
	if !t.variableRoot() {
		fixed := t.levels[:t.tests[0].Level-1]
		where, odd = places(slices.Concat(fixed, []string{"+", "+", "#"}), deny), `/`
	}
	return im.at(where, "OddNames", cond.Rule(patternDenies, cond.Matches(odd, t.names...), dsl.Deny))
}

// dollarRoot handles a first level such as "$dev-%c", which "+" does not match. A
// rule without a pattern does, but cannot tell the levels after it.
func (im *importer) dollarRoot(t target) []*dsl.Rule {
	const why = `no LoT pattern matches a first level that starts with "$" and holds a name`
	if im.line.access != deny {
		im.warn(imported.Narrower, why+"; the grant is left out")
		return nil
	}
	im.warn(imported.Narrower, why+"; the deny covers everything below that level")
	either := cond.Or(t.tests[0], cond.Matches(`/`, t.names...))
	return im.at(everywhere, "", cond.Rule(patternDenies, either, dsl.Deny))
}

// at returns a copy of r for each place, named after the current line.
func (im *importer) at(where []place, suffix string, r dsl.Rule) []*dsl.Rule {
	rules := make([]*dsl.Rule, len(where))
	for i, p := range where {
		placed := r
		placed.Name = fmt.Sprintf("Line%d%s%s", im.line.number, p.scope, suffix)
		placed.Scope, placed.Topic = p.scope, p.topic
		rules[i] = &placed
	}
	return rules
}
