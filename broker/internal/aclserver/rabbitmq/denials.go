package rabbitmq

import (
	"cmp"
	"math"
	"regexp"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/files/usersfile"
)

// wideDenials are the rules that would deny a key if some of its dots were within a level. The
// engine takes each word for a level, so these are matched again, with a "+" for one word or more.
type wideDenials struct {
	publish, subscribe, form node // The last is for SubscribeFilter.

	weakest int64            // priority among them
	grants  map[string]grant // those that are stronger than that, by name
	deepest int              // of the levels that any of these rules looks at

	regexes    map[string]*regexp.Regexp // by their text
	needsUsers bool
	users      map[string]usersfile.User
}

// A node is a level of the patterns that start alike.
type node struct {
	next       map[string]*node // by word
	plus, rest *node            // for "+" and "#"
	rules      []*denial        // whose pattern ends here
	strongest  int64            // priority here and below
}

// A denial is a rule that can deny.
type denial struct {
	name      string
	priority  int64
	pattern   []string
	dollars   bool // It has no pattern, and so covers "$" topics too.
	branches  []branch
	otherwise dsl.Verdict
}

// A grant is a rule that may exempt from a weaker denial.
type grant struct {
	priority int64
	open     bool // Its pattern ends in "#", or it has none.
	wary     bool // Some text at a position keeps it from allowing.
}

const noPriority = math.MaxInt64

// positions returns the deepest level that a rule tests, and the deepest that it tests in order to deny.
func positions(r *dsl.Rule) (deepest, sought int) {
	for test, towards := range r.Tests() {
		if test.Op == dsl.OpPosition || test.Op == dsl.OpInGroupAt {
			if deepest = max(deepest, int(test.Level)); towards == dsl.Deny {
				sought = max(sought, int(test.Level))
			}
		}
	}
	return deepest, sought
}

// countsLevels reports whether a pattern could miss a topic if a level for its "+" became two.
func countsLevels(pattern string) bool {
	_, rest, found := strings.Cut(pattern, "+")
	return found && strings.ReplaceAll(rest, "/+", "") != "/#"
}

// addDenial keeps a rule that can deny, if a dot could lead a key past it.
func (w *wideDenials) addDenial(r *dsl.Rule, opposite bool) {
	deepest, sought := positions(r)
	if sought < 2 && !countsLevels(r.Topic) {
		return
	}
	d := &denial{name: strings.Clone(r.Name), priority: int64(r.Priority), dollars: r.Topic == "", otherwise: r.Else}
	pattern := strings.Clone(cmp.Or(r.Topic, "#"))
	if r.Scope == dsl.PublishSys || r.Scope == dsl.SubscribeSys {
		if pattern == "#" {
			pattern = "+/#"
		}
		pattern = "$SYS" + strings.TrimPrefix(strings.TrimPrefix(pattern, "+"), "$SYS")
	}
	d.pattern = strings.Split(pattern, "/")
	n := &w.subscribe
	switch r.Scope {
	case dsl.Publish, dsl.PublishSys:
		n = &w.publish
	case dsl.SubscribeFilter:
		n = &w.form
	}
	if n != &w.form { // The engine judges those conditions.
		for _, b := range r.Branches {
			d.branches = append(d.branches, branch{w.compile(b.If, b.Then == dsl.Deny), b.Then})
			if r.Else == dsl.NoVerdict && opposite {
				d.otherwise = dsl.Deny + dsl.Allow - b.Then
			}
		}
	}
	levels := d.pattern
	n.add(levels, d)
	for levels[len(levels)-1] == "#" && len(levels) <= sought { // A level that a test counts is like a "+".
		levels = slices.Concat(levels[:len(levels)-1], []string{"+", "#"})
		n.add(levels, d)
	}
	w.weakest, w.deepest = max(w.weakest, d.priority), max(w.deepest, deepest, len(levels))
}

func (n *node) add(levels []string, d *denial) {
	for _, level := range levels {
		n = n.child(level)
		n.strongest = min(n.strongest, d.priority)
	}
	n.rules = append(n.rules, d)
}

// child makes the node if it is not there yet.
func (n *node) child(level string) *node {
	switch {
	case level == "+":
		n.plus = orNew(n.plus)
		return n.plus
	case level == "#":
		n.rest = orNew(n.rest)
		return n.rest
	case n.next == nil:
		n.next = map[string]*node{}
	}
	n.next[level] = orNew(n.next[level])
	return n.next[level]
}

func orNew(n *node) *node {
	if n == nil {
		return &node{strongest: noPriority}
	}
	return n
}

// addGrant keeps a rule that can allow, if it outranks a denial. Those must all have been added.
func (w *wideDenials) addGrant(r *dsl.Rule) {
	if int64(r.Priority) < w.weakest {
		deepest, sought := positions(r)
		w.grants[strings.Clone(r.Name)] = grant{int64(r.Priority), r.Topic == "" || strings.HasSuffix(r.Topic, "#"), sought > 0}
		w.deepest = max(w.deepest, deepest, strings.Count(r.Topic, "/")+1)
	}
}
