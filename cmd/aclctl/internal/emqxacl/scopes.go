package emqxacl

import (
	"slices"

	"github.com/topicacl/topicacl/cmd/aclctl/internal/imported/cond"
	"github.com/topicacl/topicacl/dsl"
)

const (
	sysRoot     = "$SYS"
	nameVersion = "name the version with --emqx-version"
)

var (
	plainScope = [...]dsl.Scope{publish: dsl.Publish, subscribe: dsl.Subscribe}
	sysScope   = [...]dsl.Scope{publish: dsl.PublishSys, subscribe: dsl.SubscribeSys}
)

// writeGrants writes the claims on an operation as rules of its two scopes, and sets their topics.
//
// No LoT pattern matches every first level that starts with "$", though a rule without
// one does. So a deny such as "+/x" is repeated under each such level that a later
// allow names, and after it no allow may go without a pattern.
func (im *importer) writeGrants(op operation) {
	claims := im.lists[op].claims
	var dollarGrants []*claim // those still to come
	for _, c := range claims {
		if c.verdict == dsl.Allow && c.reachesDollar() {
			dollarGrants = append(dollarGrants, c)
		}
	}
	patternsOnly, guarded := false, false
	for _, c := range claims {
		if im.failed() {
			return
		}
		if len(dollarGrants) > 0 && dollarGrants[0] == c {
			dollarGrants = dollarGrants[1:]
		}
		im.current = c.rule
		switch {
		case c.eq:
			continue // See writeFilters.
		case c.verdict == dsl.Allow:
			c.topics = im.grantedTopics(c, patternsOnly)
		default:
			c.topics = im.deniedTopics(c, dollarGrants)
			patternsOnly = patternsOnly || c.dollar && !c.whole()
		}
		if c.retain != onlyRetained {
			im.writeTopics(c, op, c.who)
		}
		if c.verdict == dsl.Allow && c.topics[0] == "" && !guarded {
			guarded = true
			im.writePrefixGuard(op)
		}
	}
}

// writeTopics writes a rule for each of c's topics.
func (im *importer) writeTopics(c *claim, op operation, who *dsl.Cond) {
	for _, topic := range c.topics {
		scope := plainScope[op]
		if plainLevels(topic)[0].text == sysRoot {
			scope = sysScope[op]
		}
		test, l := cond.And(who, c.tests()), &im.lists[op]
		if c.dollar && scope == sysScope[op] && l.sysDecided {
			continue // The file does not name $SYS here, and the rule would never decide.
		}
		l.sysDecided = l.sysDecided || topic == sysRoot+"/#" && test == cond.Always
		im.write(c, scope, topic, test, c.verdict)
	}
}

// grantedTopics returns the LoT patterns of an allow. The empty one is that of a rule without any.
func (im *importer) grantedTopics(c *claim, patternsOnly bool) []string {
	switch {
	case c.unsure:
		im.warnOnce(c.at, versionsDiffer)
	case c.dollar && c.whole() && !patternsOnly:
		return []string{"", sysRoot + "/#"}
	case c.dollar:
		im.warnOnce(c.at, `in EMQX this also reaches topics that start with "$"; `+
			`here and below such an allow grants only those under $SYS, so give the others rules that name them`)
		return []string{c.String(), c.under(sysRoot)}
	}
	return []string{c.String()}
}

// deniedTopics returns the LoT patterns of a deny, given the later allows of topics that start with "$".
func (im *importer) deniedTopics(c *claim, later []*claim) []string {
	topics := []string{c.String()}
	if !c.dollar {
		return topics
	}
	roots := map[string]bool{}
	for _, grant := range later {
		if !im.meet(c, grant) {
			continue
		}
		im.warnIfHidden(c, grant)
		root := sysRoot
		if !grant.dollar {
			root = grant.levels[0].text
		}
		if !roots[root] {
			roots[root], topics = true, append(topics, c.under(root))
		}
	}
	if c.whole() && (len(roots) > 0 || c.rule.coversAll()) {
		return []string{"", sysRoot + "/#"}
	}
	return topics
}

func (r *rule) coversAll() bool { return r.topics[0].kind == atomTerm }

// warnIfHidden warns if c hides a later allow only because the versions differ about "$".
func (im *importer) warnIfHidden(c, later *claim) {
	switch {
	case !c.unsure || !c.dollar || later.verdict != dsl.Allow || !later.reachesDollar() || c.suffix != "":
	case later.dollar:
		im.warnOnce(c.at, versionsDiffer)
	default:
		im.losef(c.at, `in some of EMQX's versions line %d does not reach the topics with "$" that line %d grants, but here it denies them; `+nameVersion,
			im.Line(c.at), im.Line(later.at))
	}
}

const versionsDiffer = `EMQX's versions differ on whether "#", "+" and all reach topics that start with "$", such as $SYS; ` +
	`here and below they deny those and do not grant them; ` + nameVersion

// writePrefixGuard keeps a grant without a pattern from being a way round the denies.
func (im *importer) writePrefixGuard(op operation) {
	var tests []*dsl.Cond
	for _, prefix := range prefixes {
		tests = append(tests, &dsl.Cond{Op: dsl.OpPosition, Level: 1, Parts: []dsl.Part{{Text: prefix}}})
	}
	guard := cond.Rule(1, cond.Or(tests...), dsl.Deny)
	guard.Name, guard.Scope = "Prefixes"+plainScope[op].String(), plainScope[op]
	im.guards = append(im.guards, guard.String())
}

// writeRefusal writes c as a rule of a scope that can only refuse.
func (im *importer) writeRefusal(c *claim, scope dsl.Scope) {
	topics := c.topics
	if topics[0] == "" { // There that covers $SYS too.
		topics = topics[:1]
	}
	for _, topic := range topics {
		im.write(c, scope, topic, cond.And(c.who, c.tests()), c.verdict)
	}
}

// writeRetained writes the rules for retained messages. The Publish rules are those for
// other messages, which a retained one must pass too.
func (im *importer) writeRetained() {
	claims := im.lists[publish].claims
	// After an allow that is not for retained messages, the rest of the list must be asked again.
	again := slices.ContainsFunc(claims, func(c *claim) bool { return c.verdict == dsl.Allow && c.retain == onlyUnretained })
	var refusals []*claim // those still to come
	for _, c := range claims {
		if c.verdict == dsl.Deny && c.retain == onlyRetained {
			refusals = append(refusals, c)
		}
	}
	for _, c := range claims {
		if im.failed() {
			return
		}
		im.current = c.rule
		if c.retain == onlyRetained && c.verdict == dsl.Allow || c.retain == onlyUnretained && c.verdict == dsl.Deny {
			im.losef(c.at, "a policy allows a retained message only where it allows one that is not, so this may deny more than EMQX did")
		}
		switch {
		case len(refusals) > 0 && refusals[0] == c:
			refusals = refusals[1:]
		case c.retain == onlyUnretained:
			continue
		case !again && (c.verdict == dsl.Deny || !slices.ContainsFunc(refusals, func(d *claim) bool { return im.meet(c, d) })):
			continue
		}
		im.writeRefusal(c, dsl.PublishRetained)
	}
	if again {
		im.write(im.lastResort(), dsl.PublishRetained, "", cond.Always, dsl.Deny)
	}
}

// lastResort returns a claim that comes after all the others.
func (im *importer) lastResort() *claim {
	return &claim{rule: im.noMatch, at: im.noMatch.at, priority: im.priority + 1}
}
