package gen

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/limit"
)

// PlainScopes are the scopes without topics that generated rules use.
var PlainScopes = []dsl.Scope{dsl.Connect, dsl.UserManagementCreation, dsl.ShellCommand}

// Policy returns valid rules with distinct names. Most are in the topic scopes
// that go with base, which is [dsl.Publish] or [dsl.Subscribe].
func (g *Gen) Policy(base dsl.Scope) []*dsl.Rule {
	if g.site {
		return g.sitePolicy(base)
	}
	var rules []*dsl.Rule
	for range 1 + g.Intn(Pick(g, 3, 8, 8, 20, 60)) {
		r := g.Rule(base)
		rules = append(rules, r)
		if g.OneIn(20) {
			rules = append(rules, g.onOnePattern(r)...)
		}
		if r.Topic != "" && g.OneIn(30) {
			rules = append(rules, g.siblings(r)...)
		}
		if r.Topic != "" && g.OneIn(80) {
			rules = append(rules, g.inManyShapes(r)...)
		}
	}
	if g.OneIn(3) { // without something to fall back on, most answers are the default
		rules = append(rules, &dsl.Rule{Name: g.ruleName(), Priority: 9, Scope: base, Else: dsl.Allow})
	}
	return rules
}

// Rule returns a valid rule with a name that no earlier one has.
func (g *Gen) Rule(base dsl.Scope) *dsl.Rule {
	if g.extended() && g.OneIn(5) {
		return g.refusingRule(base)
	}
	r := &dsl.Rule{Scope: base}
	switch g.Intn(16) {
	case 15:
		r.Scope = Pick(g, PlainScopes...)
	case 14:
		r.Scope = Pick(g, dsl.Publish, dsl.Subscribe)
	case 13, 12:
		r.Scope = dsl.PublishSys
		if base == dsl.Subscribe {
			r.Scope = dsl.SubscribeSys
		}
	}
	if r.Scope.HasTopics() && !g.OneIn(16) {
		r.Topic = g.pattern(r.Scope == dsl.PublishSys || r.Scope == dsl.SubscribeSys)
	}
	g.finish(r)
	return r
}

// Rival returns a valid rule with a new name, and with like's scope and pattern. Half the
// time it has like's priority, and one time in six all of its body too.
func (g *Gen) Rival(like *dsl.Rule) *dsl.Rule {
	r := &dsl.Rule{Scope: like.Scope, Topic: like.Topic}
	if g.finish(r); g.OneIn(2) {
		r.Priority = like.Priority
		if g.OneIn(3) {
			r.Branches, r.Else = like.Branches, like.Else
		}
	}
	return r
}

// onOnePattern returns enough rules on like's pattern for the engine to index them.
func (g *Gen) onOnePattern(like *dsl.Rule) []*dsl.Rule {
	rules := make([]*dsl.Rule, 6+g.Intn(20))
	for i := range rules {
		r := &dsl.Rule{Scope: like.Scope, Topic: like.Topic}
		g.finish(r)
		if !g.OneIn(8) { // one that always gives a verdict hides all below it
			r.Else = dsl.NoVerdict
			r.Branches = []dsl.Branch{{If: g.cond(r, g.Intn(2)), Then: g.verdict()}}
		}
		rules[i] = r
	}
	return rules
}

// siblings returns rules whose patterns differ from like's in one level, enough of
// them to overflow a bucket of the engine's hash tables.
func (g *Gen) siblings(like *dsl.Rule) []*dsl.Rule {
	levels := strings.Split(like.Topic, "/")
	at := g.Intn(len(levels))
	if at == 0 && (like.Scope == dsl.PublishSys || like.Scope == dsl.SubscribeSys) {
		return nil
	}
	var rules []*dsl.Rule
	for _, levels[at] = range numbered(Pick(g, g.levels...), 5+g.Intn(20)) {
		r := &dsl.Rule{Scope: like.Scope, Topic: strings.Join(levels, "/")}
		g.finish(r)
		rules = append(rules, r)
	}
	return rules
}

// inManyShapes returns rules whose patterns start as like's does and then have "+" in so
// many different places that the engine puts them in a bitmap.
func (g *Gen) inManyShapes(like *dsl.Rule) []*dsl.Rule {
	root := strings.Split(strings.Replace(like.Topic, "#", "+", 1), "/")
	root = root[:1+g.Intn(min(len(root), 3))]
	words := append(numbered("w", 3), g.levels...)
	rules := make([]*dsl.Rule, 25+g.Intn(50))
	for i := range rules {
		levels := slices.Clone(root)
		for range Pick(g, 4, 5, 5, 6, 9) {
			levels = append(levels, Pick(g, "+", Pick(g, words...)))
		}
		if g.OneIn(4) {
			levels[len(levels)-1] = "#"
		}
		rules[i] = &dsl.Rule{Scope: like.Scope, Topic: strings.Join(levels, "/")}
		g.finish(rules[i])
	}
	return rules
}

// finish gives r a name, a priority and a body.
func (g *Gen) finish(r *dsl.Rule) {
	r.Name = g.ruleName()
	r.Priority = int32(g.Intn(4))
	if g.OneIn(16) {
		r.Priority = Pick[int32](g, 255, 256, 65536, 1<<30, math.MaxInt32-1, math.MaxInt32)
	}
	if g.OneIn(20) {
		who := g.who()
		for range 6 + g.Intn(10) {
			r.Branches = append(r.Branches, dsl.Branch{If: g.mostlyNameTest(r, who, 2), Then: g.verdict()})
		}
	} else {
		for range Pick(g, 0, 0, 1, 1, 1, 1, 2, 3) {
			r.Branches = append(r.Branches, dsl.Branch{If: g.cond(r, g.Intn(4)), Then: g.verdict()})
		}
	}
	if len(r.Branches) == 0 || g.OneIn(4) {
		r.Else = g.verdict()
	}
}

// ruleName returns a new name, whose order has nothing to do with its age.
func (g *Gen) ruleName() string {
	g.rules++
	return Pick(g, "r", "R", "_", "é", "r.", "a-long-common-prefix-", "a-long-common-prefix-z") + strconv.Itoa(g.rules)
}

func (g *Gen) verdict() dsl.Verdict { return Pick(g, dsl.Allow, dsl.Deny, dsl.Allow) }
func (g *Gen) who() dsl.Who         { return Pick(g, dsl.User, dsl.ClientID, dsl.User) }

// pattern returns a valid pattern, most often a relative of an earlier one.
func (g *Gen) pattern(sys bool) string {
	var levels []string
	if len(g.patterns) > 0 && !g.OneIn(4) {
		levels = slices.Clone(Pick(g, g.patterns...))
		if g.OneIn(2) {
			levels = levels[:1+g.Intn(len(levels))]
		}
		if g.OneIn(2) {
			levels[g.Intn(len(levels))] = g.patternLevel()
		}
	}
	more := g.Intn(3)
	if levels == nil {
		more = 1 + g.Intn(4)
		if g.OneIn(16) {
			more = Pick(g, 7, 9, 16, 31, 33, 62, 63, 64)
		}
	}
	for range more {
		levels = append(levels, g.patternLevel())
	}
	levels = levels[:min(len(levels), limit.Levels)]
	if levels[0] == "$share" || len(levels) == 1 && levels[0] == "" {
		levels[0] = "+"
	}
	if sys && levels[0] != "+" {
		levels[0] = "$SYS"
	}
	g.patterns = append(g.patterns, levels)

	switch {
	case g.OneIn(24):
		return "#"
	case len(levels) < limit.Levels && g.OneIn(3):
		return strings.Join(levels, "/") + "/#"
	}
	return strings.Join(levels, "/")
}

func (g *Gen) patternLevel() string {
	if g.OneIn(3) {
		return "+"
	}
	return Pick(g, g.levels...)
}

// cond returns a condition for r, at most depth operators deep.
func (g *Gen) cond(r *dsl.Rule, depth int) *dsl.Cond {
	if depth == 0 {
		return g.test(r)
	}
	c := &dsl.Cond{Op: Pick(g, dsl.OpOr, dsl.OpAnd)}
	switch g.Intn(8) {
	case 0, 1:
		return not(g.cond(r, depth-1))
	case 7: // a list of names, long enough to become a table
		who, negate := g.who(), (c.Op == dsl.OpAnd) != g.OneIn(8)
		for range 6 + g.Intn(10) {
			arg := g.mostlyNameTest(r, who, depth)
			if negate {
				arg = not(arg)
			}
			c.Args = append(c.Args, arg)
		}
	default:
		for range 2 + g.Intn(2) {
			c.Args = append(c.Args, g.cond(r, g.Intn(depth)))
		}
	}
	return c
}

func not(c *dsl.Cond) *dsl.Cond { return &dsl.Cond{Op: dsl.OpNot, Args: []*dsl.Cond{c}} }

// mostlyNameTest returns a test of who's name or, now and then, any condition that
// is less deep than depth.
func (g *Gen) mostlyNameTest(r *dsl.Rule, who dsl.Who, depth int) *dsl.Cond {
	if g.OneIn(10) {
		return g.cond(r, g.Intn(min(depth, 2)))
	}
	if g.extended() && !g.OneIn(3) {
		return g.indexedTest()
	}
	return &dsl.Cond{Op: dsl.OpIs, Who: who, Text: Pick(g, g.names...)}
}

var regexes = []string{`^a`, `a$`, `^$`, `b`, `^u\d+$`, `[13579]$`, `(?i)^A+$`, `^.{8,}$`, `[/+#]`, `^\pL+$`, `a|1`}

func (g *Gen) test(r *dsl.Rule) *dsl.Cond {
	if g.extended() && g.OneIn(2) {
		return g.extendedTest(r)
	}
	switch op := Pick(g, dsl.OpIs, dsl.OpIs, dsl.OpIs, dsl.OpHas, dsl.OpHas, dsl.OpInGroup,
		dsl.OpPosition, dsl.OpPosition, dsl.OpRegex, dsl.OpMatches); {
	case op == dsl.OpIs || op == dsl.OpMatches:
		c := g.about(op)
		c.Text = Pick(g, g.names...)
		return c
	case op == dsl.OpRegex:
		c := g.about(op)
		c.Text = Pick(g, regexes...)
		return c
	case op == dsl.OpPosition && hasPositions(r):
		return g.positionTest(r)
	case op == dsl.OpInGroup:
		return &dsl.Cond{Op: op, Text: Pick(g, g.labels...)}
	}
	return &dsl.Cond{Op: dsl.OpHas, Text: Pick(g, g.labels...)}
}

func hasPositions(r *dsl.Rule) bool { return r.Scope.HasTopics() && r.Scope != dsl.SubscribeFilter }

// position returns a level in or just past r's pattern or, now and then, the deepest.
func (g *Gen) position(r *dsl.Rule) int32 {
	level := 1 + g.Intn(min(strings.Count(r.Topic, "/")+3, limit.Levels))
	if g.OneIn(32) {
		level = limit.Levels
	}
	return int32(level)
}

func (g *Gen) positionTest(r *dsl.Rule) *dsl.Cond {
	c := &dsl.Cond{Op: dsl.OpPosition, Level: g.position(r)}
	for range Pick(g, 1, 1, 1, 2, 3) {
		part := g.anyName()
		if g.OneIn(4) {
			part = dsl.Part{Text: Pick(g, g.levels...)}
		}
		c.Parts = append(c.Parts, part)
	}
	return c
}
