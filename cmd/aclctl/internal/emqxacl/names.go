package emqxacl

import (
	"slices"

	"github.com/topicacl/topicacl/cmd/aclctl/internal/imported"
	"github.com/topicacl/topicacl/cmd/aclctl/internal/imported/cond"
	"github.com/topicacl/topicacl/dsl"
)

// A policy compares a name with one level. EMQX puts it into the topic, where one that is
// missing or is more than a level's text does other things, from version to version.

// oddName finds the names that are more than one level's text when they are put into a topic.
const oddName = `[/+#]`

// stillMatching returns the condition that EMQX gets as far as c's topic, past those
// with the earlier names. The test of a name in that topic itself already says so.
func (im *importer) stillMatching(c claim, earlier, own []dsl.Part) *dsl.Cond {
	earlier = slices.DeleteFunc(slices.Clone(earlier), func(name dsl.Part) bool { return slices.Contains(own, name) })
	const stops = "since 4.3.16 and 4.4.5, EMQX 4 skips for anonymous clients the topics that follow one with %u; "
	switch anonymous := slices.Contains(earlier, user) && im.fillers.some(version4); {
	case anonymous && c.verdict == dsl.Deny:
		im.losef(c.at, "%sthey are denied them here", stops)
	case anonymous:
		im.warnOnce(c.at, stops+"here and below so does the import")
		return cond.Not(cond.Is(user, ""))
	case c.verdict == dsl.Allow && im.fillers.some(oddNameEndsRule) && len(earlier) > 0:
		if !im.fillers.all(oddNameEndsRule) {
			im.warnOnce(c.at, `EMQX 6.3 skips the topics that follow a placeholder if that name holds "/", "+" or "#"; here and below so does the import; `+nameVersion)
		}
		return cond.Not(cond.Matches(oddName, earlier...))
	}
	return cond.Always
}

// claimUnfilled denies, as the hardened profile does, a client for which these names
// cannot be put into a topic. It comes between the rule's earlier topics and the rest.
//
// That locks such a client out of all later rules, which would spoil the usual file of
// EMQX 5. So an unknown profile counts as hardened only where EMQX is sure to have profiles.
func (im *importer) claimUnfilled(c claim, names []dsl.Part) {
	switch {
	case im.Profile == Legacy || !im.fillers.some(oddNameEndsRule) || len(names) == 0:
		return
	case im.Profile == "" && !im.versions.all(hasProfiles):
		im.takesLegacy = true
		if slices.ContainsFunc(names, func(name dsl.Part) bool { return name.Who == dsl.Attribute }) && im.First("profile") {
			im.warn(imported.Wider, c.at, "the profile is guessed to be legacy: from 6.3 the hardened one denies a client without this attribute, "+
				"to which later rules here may grant more; give --emqx-version or --security-profile")
		}
		return
	case im.Profile == "":
		im.warnOnce(c.at, `from 6.3 the hardened profile denies a client at a placeholder if that name holds "/", "+" or "#"; `+
			"here and below so does the import, unless --security-profile is legacy")
	}
	unfilled := cond.Matches(oddName, names...)
	for _, name := range names {
		if name.Who == dsl.Attribute {
			unfilled = cond.Or(unfilled, cond.Is(name, ""))
			if im.Profile == "" || !im.fillers.all(oddNameEndsRule) {
				im.losef(c.at, "from 6.3 the hardened profile denies a client without %s here, and so does the import; "+
					"give both --emqx-version and --security-profile", name)
			}
		}
	}
	if c.verdict == dsl.Allow {
		c.who = im.clients(c.rule, dsl.Deny)
	}
	c.pattern, c.verdict, c.who, c.suffix = everything, dsl.Deny, cond.And(c.who, unfilled), "Unfilled"
	im.priority++
	im.add(c)
	im.priority++
}

// claimOddNames backs up a deny for the names that no test of a level can match, which would
// otherwise slip past it to a grant. It denies them all that the topic could stand for.
func (im *importer) claimOddNames(c claim, names []dsl.Part, hasUnknown bool) {
	levels := c.levels
	fixed := slices.IndexFunc(levels, func(l level) bool { return l.named() || l.text == "#" })
	if hasUnknown {
		fixed = 0
	}
	odd := cond.Never
	if im.fillers.some(namesSpanLevels) {
		odd = cond.Matches(oddName, names...)
	}
	c.pattern = im.reach(append(levels[:fixed:fixed], level{text: "#"}), dsl.Deny, wildcardsReachDollar)
	if fixed == 0 {
		c.pattern, odd = everything, cond.Or(odd, cond.Matches(`^\$`, names...))
	}
	c.who, c.suffix = cond.And(c.who, odd), "OddNames"
	im.addIfSound(c)
}

// claimMissingNames backs up a deny for the clients that lack one or more of the names.
func (im *importer) claimMissingNames(c claim, names []dsl.Part) {
	for i, name := range names {
		for _, text := range im.standIns(name) {
			c := c
			c.who, c.suffix = cond.And(c.who, cond.Is(name, "")), "NoName"
			if dollar := c.dollar; !im.failed() {
				c.pattern = im.reach(fillIn(c.levels, name, text), dsl.Deny, wildcardsReachDollar)
				c.dollar = c.dollar || dollar
				im.addIfSound(c)
				im.claimMissingNames(c, names[i+1:])
			}
		}
	}
}
