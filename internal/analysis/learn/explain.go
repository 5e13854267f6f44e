package learn

import (
	"fmt"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis/traffic"
	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/program/request"
)

func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// explain says what the rule for some uses rests on, and what its reader should weigh.
func (r *Rule) explain(uses []*use, who audience, as *accounts, tied bool) {
	first := uses[0]
	r.Basis = count(len(uses), "request") + " of " + count(distinct(uses, userOf), "user")
	if first.Topic != r.Topic {
		r.Basis += ", such as " + textfile.Quote(first.Topic)
	}
	for i, v := range first.levels {
		values := func() string { return count(distinct(uses, func(u *use) string { return u.levels[i].text }), "value") }
		switch {
		case slices.ContainsFunc(uses, func(u *use) bool { return u.levels[i].varies }):
			r.Wider = append(r.Wider, fmt.Sprintf("level %d may be anything, and had %s", i+1, values()))
		case v.source != nil && v.source.group:
			r.Wider = append(r.Wider, fmt.Sprintf("level %d may be any group of the client's, and had %s", i+1, values()))
		case v.source != nil:
			r.Wider = append(r.Wider, fmt.Sprintf("level %d follows the client's %s, and had %s", i+1, v.source.name, values()))
		case v.text == "#" && !strings.HasSuffix(first.Topic, "#"):
			r.Wider = append(r.Wider, "the topic has more levels than a pattern may")
		case first.scope == dsl.Publish && len(who.kinds) == 0 && len(uses) == 1 && v.text != "" && v.text != first.Client.User && as.users[v.text]:
			r.Cautions = append(r.Cautions, fmt.Sprintf("level %d is another user's name, so this may be one that poses as another", i+1))
		}
	}
	if len(who.kinds) > 0 {
		whom := "every user of that kind"
		if who.kinds[0] == as.named {
			whom = "every user with a name"
		} else if who.implied {
			whom = "every user that has one"
		}
		r.Wider = append(r.Wider, fmt.Sprintf("it is for %s: new ones, and %d known that did not do this", whom, who.others))
	}
	r.caution(first.coversAll(), "it grants every topic")
	r.caution(strings.HasSuffix(r.Topic, "#") && !first.coversAll(), "it grants # below "+textfile.Quote(strings.TrimSuffix(r.Topic, "#")))
	r.caution(first.scope == dsl.PublishSys || first.scope == dsl.SubscribeSys, "it grants $SYS topics")
	r.caution(strings.HasPrefix(r.Topic, "$CONTROL") || !r.Scope.HasTopics(), "it grants commands")
	r.caution(slices.Contains(who.users, ""), "it is for anonymous clients")
	r.caution(first.has(dsl.ClientID) && !tied, "clients choose their ids, so one can pose as another until a Connect rule ties ids to users")
	had := func(o request.Outcome) bool {
		return slices.ContainsFunc(uses, func(u *use) bool { return u.Outcome == o })
	}
	r.caution(had(request.Unknown), "the broker did not say whether all of this passed")
	r.caution(had(request.Refused) || had(request.Partly), "the broker refused some of this")
}

func (r *Rule) caution(applies bool, text string) {
	if applies {
		r.Cautions = append(r.Cautions, text)
	}
}

// Text returns the policy in the canonical layout.
func (p Policy) Text(t *traffic.Traffic) ([]byte, error) {
	var b strings.Builder
	comment := func(format string, args ...any) {
		b.WriteString("// " + textfile.Printable(fmt.Sprintf(format, args...)) + "\n")
	}
	comment("Learnt from %s. What no rule allows is denied, and the broker decides who may connect.", count(p.Learnt, "distinct request"))
	if p.Refused > 0 {
		comment("Left out: %s that the broker refused, wholly or in part.", count(p.Refused, "request"))
	}
	if len(p.Missed) > 0 {
		comment("CAUTION: no rule can allow %s.", count(len(p.Missed), "other request"))
	}
	if t.Dropped > 0 {
		comment("CAUTION: the broker dropped %s from the record.", count(int(t.Dropped), "request"))
	}
	for _, r := range p.Rules {
		b.WriteString("\n")
		comment("Seen: %s.", r.Basis)
		if len(r.Wider) == 0 {
			comment("No wider than that, for the users that it names.")
		}
		for _, text := range r.Wider {
			comment("Wider: %s.", text)
		}
		for _, text := range r.Cautions {
			comment("CAUTION: %s.", text)
		}
		b.WriteString(r.String() + "\n")
	}
	return dsl.Format("learnt policy", []byte(b.String()))
}
