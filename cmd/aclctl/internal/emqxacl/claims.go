package emqxacl

import (
	"slices"

	"github.com/topicacl/topicacl/cmd/aclctl/internal/imported/cond"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

// A claim is what a rule says about one pattern and one operation. An allow claims no
// more than its rule does in any of the file's versions, and a deny no less, so the
// first claim that matches never allows what the first rule would deny.
type claim struct {
	pattern
	rule     *rule
	at       int
	priority int32
	verdict  dsl.Verdict
	who      *dsl.Cond
	retain   retain
	eq       bool   // it is about one filter with wildcards, and not about topics
	exact    bool   // who is just what the rule says
	suffix   string // of its rules' names, if it only backs up another claim

	onlyUser, onlyID string   // "" unless who admits just one
	topics           []string // its LoT patterns, once its rules are written
}

// meet reports whether c and d can be about the same client and topic.
func (im *importer) meet(c, d *claim) bool {
	differ := func(a, b string) bool { return a != "" && b != "" && a != b }
	if differ(c.onlyUser, d.onlyUser) || differ(c.onlyID, d.onlyID) || im.stopped {
		return false
	}
	if im.work += min(len(c.levels), len(d.levels)); im.work > maxWork {
		im.stopf(c.at, "comparing the denies with the allows takes more than the limit of %d million steps", maxWork/1_000_000)
	}
	return c.overlaps(d.pattern)
}

// EMQX removes these first levels before it asks its rules, and judges the rest of the topic.
var prefixes = []string{"$share", "$queue", "$exclusive", "$delayed"}

// claimRule adds the claims of r.
func (im *importer) claimRule(r *rule) {
	im.current = r
	im.priority += priorityStep - im.priority%priorityStep
	losses, made, unreached := im.losses, im.made, im.unreached
	base := claim{rule: r, verdict: r.verdict, who: im.clients(r, r.verdict), retain: r.retain}
	var earlier []dsl.Part // the names in the rule's topics so far
	for _, t := range r.topics {
		if im.failed() {
			return
		}
		c := base
		c.at = t.at
		replaced := im.setPattern(&c, t)
		names, all := replaced.addNames(nil), replaced.addNames(slices.Clone(earlier))
		if len(all) > maxNames {
			im.errorf(t.at, "the rule has more than the limit of %d different placeholders", maxNames)
			return
		}
		im.claimUnfilled(c, all[len(earlier):])
		if c.who != cond.Never {
			c.who, c.exact = cond.And(c.who, im.stillMatching(c, earlier, names)), im.losses == losses
			im.claimTopic(c, replaced, names)
		}
		if replaced.unknown() != "" && im.fillers.some(version4) && r.verdict == dsl.Allow {
			base.who = cond.Never // EMQX 4 may skip the later topics for a client without that name.
		}
		earlier = all
	}
	if im.made == made && im.unreached > unreached && r != im.noMatch {
		im.warnf(r.at, "this rule is never reached, since an earlier one decides for all clients and topics")
	}
}

// clients returns the condition of r, erring as befits a verdict.
func (im *importer) clients(r *rule, v dsl.Verdict) *dsl.Cond {
	im.denying = v == dsl.Deny
	who := r.who()
	if who != cond.Never && r.qos != everyQoS {
		return cond.And(who, im.unknown(r.at, "a policy cannot test the QoS"))
	}
	return who
}

// setPattern gives c the pattern of t, and returns the placeholders in that.
func (im *importer) setPattern(c *claim, t topicTerm) placeholders {
	switch {
	case t.kind == atomTerm:
		if c.pattern = everything; c.rule != im.noMatch {
			c.pattern = im.reach(c.levels, c.verdict, allReachesDollar)
		}
	case t.eq:
		if stray := strayForm.FindString(t.text); stray != "" {
			im.warnf(t.at, "after eq, EMQX takes %s for plain text, and so does the import", textfile.Quote(stray))
		}
		c.levels = plainLevels(t.text)
		c.eq = slices.ContainsFunc(c.levels, level.wild)
	default:
		levels, replaced := im.levelsOf(t)
		c.pattern = im.reach(levels, c.verdict, wildcardsReachDollar)
		return replaced
	}
	return nil
}

// reach returns the pattern of these levels, given the versions in which a wildcard at
// its start matches a level that starts with "$".
func (im *importer) reach(levels []level, v dsl.Verdict, trait Versions) pattern {
	if !levels[0].wild() {
		return pattern{levels: levels}
	}
	some, all := im.versions.some(trait), im.versions.all(trait)
	return pattern{levels: levels, dollar: all || some && v == dsl.Deny, unsure: some && !all}
}

// claimTopic adds the claims of one topic, whose placeholders have these names.
func (im *importer) claimTopic(c claim, replaced placeholders, names []dsl.Part) {
	unknown := replaced.unknown()
	if unknown != "" {
		if c.verdict == dsl.Allow {
			im.losef(c.at, "a policy does not know a client's %s, so this is not granted", unknown)
			return
		}
		im.losef(c.at, "a policy does not know a client's %s, so the deny covers anything in its place", unknown)
		c.dollar, c.exact = c.levels[0].wild(), false
	}
	for _, p := range replaced {
		if p.name.Who == dsl.Attribute {
			im.usesAttribute(c.at, p.name.Key, !p.isClientAttribute())
		}
	}
	im.warnOfTopic(c)
	im.addIfSound(c)
	switch {
	case len(names) == 0:
	case c.verdict == dsl.Allow:
		im.grantsByName = true
	default:
		im.warnf(c.at, "a deny by placeholder also covers what EMQX makes of a missing name; "+
			`and if a name holds "/", "+" or "#" or starts with "$", all that the topic could stand for`)
		im.claimOddNames(c, names, unknown != "")
		im.claimMissingNames(c, names)
	}
}

// warnOfTopic tells what addIfSound cannot carry over, and what is hardly meant as it is written.
func (im *importer) warnOfTopic(c claim) {
	const wholeLevels = `"+" must be a whole level, and "#" the whole last level`
	switch root, topic := c.levels[0], textfile.Quote(c.written()); {
	case c.hashesAtEnd():
		im.losef(c.at, `%s is no topic filter, yet EMQX matches it with one that ends in "#"; an allow is left out, and a deny covers all below`, topic)
	case !c.valid() && c.hasNames() && c.verdict == dsl.Deny:
		im.losef(c.at, `%s is no topic filter unless a name is odd or empty, and the deny is for those and for missing names: `+wholeLevels, topic)
	case !c.valid():
		im.warnf(c.at, `%s matches nothing, here as in EMQX: `+wholeLevels, topic)
	case root.named() && root.reserved() && c.verdict == dsl.Allow:
		im.losef(c.at, `no LoT pattern matches a first level that starts with "$" and holds a name, so this is not granted`)
	case root.named() && root.reserved():
		im.losef(c.at, `no LoT pattern matches a first level that starts with "$" and holds a name, so the deny covers all below that level`)
	case c.verdict == dsl.Allow && (root.text == "$queue" && im.versions.some(since("6.0.0")) || root.text == "$delayed" && im.versions.some(version4)):
		im.losef(c.at, "%s is a feature of EMQX's own, so this is not granted", root.text)
	case slices.Contains(prefixes, root.text):
		im.warnf(c.at, "EMQX takes the prefix %s off before it asks these rules, so this is left out; write it for the real topic", root.text)
	case c.written() == "$all":
		im.warnf(c.at, `"$all" is one topic of that name, here as in EMQX; every topic is "#"`)
	case root.text == "$CONTROL" && c.verdict == dsl.Allow:
		im.warnf(c.at, "to EMQX this is a topic like any other, but in Mosquitto the grant admits commands to its plugins")
	case c.verdict == dsl.Allow && !c.eq && c.admitsDeeper() && slices.Contains(c.rule.ops, subscribe):
		im.warnf(c.at, `EMQX lets %s admit a subscription with "#" for the last "+", and delivers all below; here it grants only the topics that it matches`, topic)
	}
}

// addIfSound adds c, or what is safe in its place if LoT has no such pattern.
func (im *importer) addIfSound(c claim) {
	deny := c.verdict == dsl.Deny
	if c.hashesAtEnd() && deny {
		c.levels, c.eq, c.exact = c.levels[:len(c.levels)-1], false, false
	}
	switch root := c.levels[0]; {
	case !c.valid():
	case slices.Contains(prefixes, root.text):
	case root.named() && root.reserved():
		if deny {
			c.pattern = everything
			c.root, c.exact = root, false
			im.add(c)
		}
	default:
		im.add(c)
	}
}

// add puts c at the end of the list of each of its rule's operations.
func (im *importer) add(c claim) {
	if im.patterns++; im.patterns > maxPatterns {
		im.stopf(c.at, "the file has more than the limit of %d topics", maxPatterns)
	}
	if c.who == cond.Never || im.failed() {
		return
	}
	c.priority, c.onlyUser, c.onlyID = im.priority, onlyName(c.who, dsl.User), onlyName(c.who, dsl.ClientID)
	for _, op := range c.rule.ops {
		c, l := c, &im.lists[op]
		if op == subscribe {
			c.retain = anyMessage
		}
		switch {
		case c.eq && op == publish: // No message's topic has a wildcard.
		case l.catchAll != nil && (l.catchAll.dollar || !c.reachesDollar()):
			im.leaveOut(&c, l.catchAll)
		default:
			im.made++
			l.claims = append(l.claims, &c)
			if c.exact && c.who == cond.Always && c.whole() && !c.eq && c.retain == anyMessage {
				l.catchAll = &c
			}
		}
	}
}

// leaveOut notes that c comes after a claim that decides all that c could.
func (im *importer) leaveOut(c, catchAll *claim) {
	switch {
	case catchAll.dollar && !catchAll.unsure || !c.reachesDollar() && !c.unsure:
		im.unreached++
	case c.verdict == dsl.Allow && c.unsure:
		im.warnOnce(c.at, versionsDiffer)
	default:
		im.warnIfHidden(catchAll, c)
	}
}

// A list is the claims on one operation, in the file's order.
type list struct {
	claims     []*claim
	catchAll   *claim // the last that decides for all clients and topics, those with "$" perhaps aside
	sysDecided bool   // a rule has been written that decides all of $SYS for all clients
}

// onlyName returns the one user name or client id that can pass c, or "" if that is not plain to see.
func onlyName(c *dsl.Cond, subject dsl.Who) string {
	tests := []*dsl.Cond{c}
	if c.Op == dsl.OpAnd {
		tests = c.Args
	}
	for _, test := range tests {
		if test.Op == dsl.OpIs && test.Who == subject {
			return test.Text
		}
	}
	return ""
}
