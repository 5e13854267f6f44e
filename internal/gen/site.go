package gen

import (
	"strings"

	"github.com/topicacl/topicacl/dsl"
)

// Sites makes g's policies like a site's from now on, and returns it. Their patterns overlap
// in many shapes, nearly all their tests ask for one name, and a client has few of those. The
// engine has its shortest paths for that, and other policies seldom lead there.
func (g *Gen) Sites() *Gen {
	g.site, g.labels = true, append(g.labels[:4], numbered("role", Pick(g, 2, 20, 40))...)
	return g
}

func (g *Gen) sitePolicy(base dsl.Scope) []*dsl.Rule {
	var rules []*dsl.Rule
	for range Pick(g, 6, 12, 30, 110) {
		levels := make([]string, Pick(g, 4, 5, 5, 5, 7))
		for i := range levels {
			levels[i] = Pick(g, "+", "+", "+", "a", "a", "b")
		}
		pattern := strings.Join(levels, "/")
		if g.OneIn(2) {
			pattern = strings.Join(levels[:2+g.Intn(3)], "/") + "/#"
		}
		rules = append(rules, g.siteRule(base, pattern))
	}
	for range Pick(g, 1, 1, 2, 3, 10) {
		r := g.siteRule(base, Pick(g, "#", "", "#", "", "+/#"))
		r.Priority = int32(g.Intn(2))
		rules = append(rules, r)
	}
	return rules
}

func (g *Gen) siteRule(scope dsl.Scope, pattern string) *dsl.Rule {
	r := &dsl.Rule{Scope: scope, Topic: pattern}
	if g.finish(r); g.OneIn(16) {
		return r
	}
	name := func() *dsl.Cond {
		if g.OneIn(4) {
			return &dsl.Cond{Op: dsl.OpIs, Who: g.who(), Text: Pick(g, g.names...)}
		}
		return &dsl.Cond{Op: Pick(g, dsl.OpHas, dsl.OpInGroup), Text: Pick(g, g.labels...)}
	}
	test := name()
	if g.OneIn(4) {
		test = &dsl.Cond{Op: Pick(g, dsl.OpOr, dsl.OpAnd), Args: []*dsl.Cond{test, Pick(g, name(), name(), g.positionTest(r))}}
	}
	r.Branches, r.Else = []dsl.Branch{{If: test, Then: g.verdict()}}, dsl.NoVerdict
	return r
}
