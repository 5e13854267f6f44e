package review

// The policy's topics as a tree.

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis"
)

// A Row is a filter, or an operation without topics. Rows are in the order of a walk through
// their tree, and a filter has all the topics of those below it.
type Row struct {
	Depth  int
	Levels []Level
	Scope  dsl.Scope // if it has no levels
	// OtherRoots says that its first level stands for all that start with "$" and have no row.
	OtherRoots bool
}

type branch struct {
	children map[string]*branch
	// exact and open have the shapes that end here, without "#" and with it. Each is nil if there
	// are none, and holds just those with own levels.
	exact, open map[string]shape
	otherRoots  bool
}

func (b *branch) add(s shape) *branch {
	filter, open := strings.CutSuffix("/"+s.widest(), "/#")
	for _, level := range strings.Split(filter, "/")[1:] {
		if b.children == nil {
			b.children = map[string]*branch{}
		}
		if b.children[level] == nil {
			b.children[level] = &branch{}
		}
		b = b.children[level]
	}
	ends := &b.exact
	if open {
		ends = &b.open
	}
	if *ends == nil {
		*ends = map[string]shape{}
	}
	if s.hasOwn() {
		(*ends)[s.key()] = s
	}
	return b
}

// compareNames puts "dev-9" before "dev-10".
func compareNames(a, b string) int {
	const digits = "0123456789"
	return cmp.Or(cmp.Compare(strings.TrimRight(a, digits), strings.TrimRight(b, digits)), len(a)-len(b), cmp.Compare(a, b))
}

// rows appends those of b, which is at path. A chain that no shape ends in or leaves has none.
func (b *branch) rows(rows []Row, path shape, depth int) []Row {
	add := func(levels shape, own map[string]shape) {
		rows = append(rows, Row{Depth: depth, Levels: levels, OtherRoots: b.otherRoots})
		for _, key := range slices.Sorted(maps.Keys(own)) {
			rows = append(rows, Row{Depth: depth + 1, Levels: own[key]})
		}
	}
	if b.open != nil || len(b.children) > 1 || b.exact != nil && len(b.children) > 0 {
		add(slices.Concat(path, shapeOf("#")), b.open)
		depth++
	}
	if b.exact != nil {
		add(path, b.exact)
	}
	return b.rowsBelow(rows, path, depth)
}

func (b *branch) rowsBelow(rows []Row, path shape, depth int) []Row {
	for _, level := range slices.SortedFunc(maps.Keys(b.children), compareNames) {
		rows = b.children[level].rows(rows, slices.Concat(path, shapeOf(level)), depth)
	}
	return rows
}

// rows returns all of the policy's rows.
func (r *Review) rows() []Row {
	// "#" does not reach the topics that start with "$", so those are trees of their own.
	plain, dollar := &branch{}, &branch{}
	plain.add(shapeOf("#"))
	dollar.add(shapeOf(sysRoot + "/#"))
	scopes, everywhere := []dsl.Scope{dsl.Connect}, false
	for _, rule := range r.policy.Rules {
		if !rule.Scope.HasTopics() {
			scopes = append(scopes, rule.Scope)
		}
		if !rule.Scope.HasTopics() || analysis.Refuses(rule.Scope) {
			continue
		}
		everywhere = everywhere || rule.Topic == "" && rule.ReachesControl() && r.outcomes[rule][0].allows()
		for _, s := range shapes(rule) {
			if !s[0].Own() && strings.HasPrefix(s[0].Text, "$") {
				dollar.add(s)
			} else {
				plain.add(s)
			}
		}
	}
	if everywhere {
		dollar.add(shapeOf("$CONTROL/#"))
		other := "$other"
		for n := 2; dollar.children[other] != nil; n++ {
			other = "$other" + strconv.Itoa(n)
		}
		dollar.add(shapeOf(other + "/#")).otherRoots = true
	}
	rows := dollar.rowsBelow(plain.rows(nil, nil, 0), nil, 0)
	slices.Sort(scopes)
	for _, scope := range slices.Compact(scopes) {
		rows = append(rows, Row{Scope: scope})
	}
	return rows
}
