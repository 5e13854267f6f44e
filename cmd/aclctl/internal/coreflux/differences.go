package coreflux

import (
	"fmt"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/cmd/aclctl/internal/imported"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

// admits reports whether a rule goes into the policy.
//
// One that the broker would have refused is an error. Either it was never in force or
// the broker was another, and both to keep it and to drop it could allow too much.
func (im *importer) admits(r *rule) bool {
	const older = "; if the files ran on an older broker, add --before-2.14, and otherwise correct the rule"
	switch earlier := im.byName[r.Name]; {
	case earlier != nil && earlier.String() == r.String():
		r.warnf(r.NamePos, "rule %s is left out: it repeats the one at %s", r.Name, earlier.Position())
	case earlier != nil:
		im.failf(r, "another rule is called %s, at %s; Coreflux keeps whichever was deployed first, so remove the other", r.Name, earlier.Position())
	case foreignWord(r) != "":
		im.failf(r, "Coreflux has no %s, so this is a policy for topicacl, and needs no import", foreignWord(r))
	case !im.Before214 && (r.Priority < firstUserPriority || r.Priority > allowPriority):
		im.failf(r, "from 2.14 Coreflux refuses the priority %d, as it takes %d to %d%s", r.Priority, firstUserPriority, allowPriority, older)
	case !im.Before214 && r.Scope.HasTopics() && r.Topic == "":
		im.failf(r, "from 2.14 Coreflux refuses a %s rule without TO TOPIC%s", r.Scope, older)
	case r.Scope != r.EffectiveScope():
		r.warnf(r.NamePos, "rule %s is left out: Coreflux judges $SYS by %s rules alone, while here this one would count", r.Name, r.EffectiveScope())
	default:
		return true
	}
	return false
}

// foreignWord returns a word of r that only topicacl knows, or "".
func foreignWord(r *rule) (word string) {
	if analysis.Refuses(r.Scope) {
		return r.Scope.String()
	}
	for c := range r.Tests() {
		switch {
		case c.Op == dsl.OpAddress:
			return "ADDRESS"
		case slices.ContainsFunc(c.Names(), func(p dsl.Part) bool { return p.Who == dsl.Attribute }):
			return "ATTRIBUTE"
		}
	}
	return ""
}

// compare looks for all that the kept rules would do differently here.
func (im *importer) compare() {
	var kept []*analysis.Rule
	for _, r := range im.kept {
		kept = append(kept, r.Rule)
	}
	im.matcher = analysis.NewMatcher(kept)
	atOwnTopics := map[*analysis.Rule]bool{}
	for _, r := range im.matcher.Candidates(dsl.PublishSys, ownTopics) {
		atOwnTopics[r] = true
	}
	for _, r := range im.kept {
		if !im.Before214 {
			im.checkLocked(r, atOwnTopics[r.Rule])
			im.checkImplied(r)
		}
		im.checkRoot(r)
		im.checkFilters(r)
		im.checkDollar(r)
		for c := range r.Tests() {
			im.checkTest(r, c)
		}
	}
}

// checkLocked is for the rules that a locked built-in one comes before.
func (im *importer) checkLocked(r *rule, atOwnTopics bool) {
	why, topic := "never consults rule "+r.Name+", as a locked rule for "+r.Scope.String()+" comes first", ""
	if atOwnTopics {
		why, topic = "has locked rules under "+ownTopics+" that come before rule "+r.Name, ownTopics
	} else if !isLocked(r.Scope) {
		return
	}
	limited := ""
	if r.CanGive(dsl.Allow) {
		limited = ", and the added rule " + im.lock(r.Scope, topic) + " keeps others out"
	}
	r.warn(imported.Narrower, r.NamePos, "Coreflux "+why+"; here administrators get only what the rule allows"+limited)
}

// rival returns a rule that shares a topic with the pattern and suits, or nil. Of several
// it is the first by name.
func (im *importer) rival(scope dsl.Scope, pattern string, suits func(*analysis.Rule) bool) (found *analysis.Rule) {
	for _, other := range im.matcher.Candidates(scope, pattern) {
		if suits(other) && (found == nil || other.Name < found.Name) {
			found = other
		}
	}
	return found
}

// checkImplied is for an ELSE ALLOW that nobody wrote, where it does more than the built-in
// allows would.
func (im *importer) checkImplied(r *rule) {
	if r.Else != dsl.NoVerdict || r.Otherwise != dsl.Allow || isLocked(r.Scope) {
		return
	}
	const what = "rule %s has no ELSE, so Coreflux allows everyone else, "
	if weaker := im.rival(r.Scope, r.Topic, func(o *analysis.Rule) bool { return o.Priority > r.Priority && o.CanGive(dsl.Deny) }); weaker != nil {
		r.warnf(r.NamePos, what+"ahead of the DENY of rule %s (%s); so does this policy", r.Name, weaker.Name, weaker.Position())
	} else if r.HasBranch(dsl.Allow) || !im.isOpen(r) {
		r.warnf(r.NamePos, what+"as its last verdict is DENY; so does this policy", r.Name)
	}
}

func (im *importer) checkRoot(r *rule) {
	if r.Scope == dsl.Connect && r.CanGive(dsl.Deny) && im.First("root") {
		r.warnf(r.NamePos, "Coreflux exempts root from Connect rules, and so does the added rule %s; "+
			"delete that unless the new broker checks root's password", im.exemptRoot())
	}
}

// checkFilters is for what comes of Coreflux judging a subscription once, by matching its
// filter as if that were a topic.
func (im *importer) checkFilters(r *rule) {
	if r.Scope != dsl.Subscribe && r.Scope != dsl.SubscribeSys {
		return
	}
	if stem, ok := strings.CutSuffix(r.Topic, "+"); ok {
		guards := func(o *analysis.Rule) bool { return o.Topic != r.Topic && o.CanGive(dsl.Deny) }
		kind := imported.Note
		if r.CanGive(dsl.Allow) && (!im.isOpen(r) || im.rival(r.Scope, stem+"#", guards) != nil) {
			kind = imported.Narrower
		}
		r.warn(kind, r.NamePos, fmt.Sprintf("in Coreflux the pattern %s also decides a subscription to %s, and all that it delivers; "+
			"here it neither grants nor guards the levels below, so write %[2]s if they are meant too", textfile.Quote(r.Topic), textfile.Quote(stem+"#")))
	}
	if r.Scope == dsl.SubscribeSys && !im.Before214 {
		return // The rule judged no filter.
	}
	if wider := widerFilter(r); wider != "" && r.CanGive(dsl.Deny) && im.First("wider") {
		r.warnf(r.NamePos, "in Coreflux a wider filter, such as %s, gets past the DENY of rule %s and of later ones; "+
			"here it is only partly covered, so a broker withholds the denied topics or refuses the filter", textfile.Quote(wider), r.Name)
	}
	if deniesByLevel(r) && im.First("level") {
		r.warnf(r.NamePos, "in Coreflux TOPIC POSITION reads a filter's wildcard as text, so in rule %s and later ones it equals no name; "+
			"here it stands for every level, and the filter is only partly covered", r.Name)
	}
}

// widerFilter returns a filter that has the topics of r and more, or "".
func widerFilter(r *rule) string {
	root, rest, _ := strings.Cut(r.Topic, "/")
	switch dollar := strings.HasPrefix(root, "$"); {
	case r.Topic == "", r.Topic == "#", rest == "#" && (root == "+" || dollar):
		return ""
	case r.Scope == dsl.SubscribeSys:
		return "$SYS/#"
	case dollar:
		return root + "/#"
	}
	return "#"
}

// deniesByLevel reports whether a position test of r can count against a client by holding.
func deniesByLevel(r *rule) bool {
	for test, towards := range r.Tests() {
		if test.Level != 0 && towards == dsl.Deny {
			return true
		}
	}
	return false
}

// checkDollar is for a grant on a "$" topic other than $SYS. By MQTT no leading wildcard
// reaches it, but Coreflux does not document that it keeps to this.
func (im *importer) checkDollar(r *rule) {
	if r.Scope != dsl.Publish && r.Scope != dsl.Subscribe || !strings.HasPrefix(r.Topic, "$") || !r.CanGive(dsl.Allow) {
		return
	}
	root, _, _ := strings.Cut(r.Topic, "/")
	stronger := im.rival(r.Scope, "+"+r.Topic[len(root):], func(o *analysis.Rule) bool {
		return strings.IndexAny(o.Topic, "+#") == 0 && o.Priority <= r.Priority && o.CanGive(dsl.Deny)
	})
	if stronger != nil {
		im.failf(r, `it is unclear whether in Coreflux the DENY of rule %s (%s) overrules this rule; here its pattern matches no "$" topic, `+
			"so give this rule the lower priority number, and have it deny those who must stay out", stronger.Name, stronger.Position())
	} else if r.NamesControl() {
		r.warnf(r.NamePos, "in Mosquitto, rule %s grants the commands of plugins, which are under $CONTROL", r.Name)
	}
}

func (im *importer) checkTest(r *rule, c *dsl.Cond) {
	switch {
	case c.Op == dsl.OpHas && !im.Before214 && !slices.Contains(flags, c.Text) && im.First("tag "+c.Text):
		r.warnf(c.Pos, "Coreflux has no flag %s, so there this test never holds; here it does for a user with that tag", textfile.Quote(c.Text))
	case c.Op == dsl.OpIs && c.Who == dsl.User && c.Text == "" && r.Scope == dsl.Publish && im.First("nameless"):
		r.warnf(c.Pos, `in Coreflux USER IS "" also stands for the broker's own routes and PUBLISH MODEL; `+
			"here it is only anonymous clients, so drop the test unless they are meant")
	}
}
