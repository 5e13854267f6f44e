package fuzz

import (
	"maps"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/dsl"
)

// Subscribe answers whether id may subscribe to filter, by asking for one topic
// of every kind that the filter matches and the rules can tell apart. It has no
// work limit, so its cost can be exponential in the wildcards of the rules.
//
// For a filter with wildcards, Rule is one of those that explain the answer, and
// the engine may name another.
func (ref *Reference) Subscribe(id Identity, filter string) Answer {
	levels, valid := splitFilter(filter)
	if !valid {
		return Answer{Reason: "invalid", Coverage: "none"}
	}
	var allowed, denied *Answer
	ref.enumerate(&id, levels, func(_ string, a Answer) bool {
		if a.Allowed {
			allowed = &a
		} else {
			denied = &a
		}
		return allowed == nil || denied == nil
	})
	if refusal, refused := ref.RefusesFilter(id, filter); refused && allowed != nil {
		return refusal
	}
	switch {
	case denied == nil:
		return Answer{Allowed: true, Reason: "rule", Rule: allowed.Rule, Coverage: "full"}
	case allowed == nil:
		return Answer{Reason: denied.Reason, Rule: denied.Rule, Coverage: "none"}
	}
	return Answer{Reason: "partial", Rule: denied.Rule, Coverage: "partial"}
}

// enumerate calls yield, until it returns false, with representative topics of
// a valid filter and the answer that Receive gives each. There is at least one.
func (ref *Reference) enumerate(id *Identity, filter []string, yield func(topic string, a Answer) bool) {
	e := enumeration{ref: ref, id: id, filter: filter, yield: yield}
	e.extend(nil, ref.scopes[scopeFor(dsl.Subscribe, filter)], true)
}

type enumeration struct {
	ref    *Reference
	id     *Identity
	filter []string
	yield  func(string, Answer) bool
}

// extend visits the topic prefix and those below it. live holds every rule that
// could match one of them. It returns false when yield has had enough.
//
// An empty level that no pattern names should be as good as any other unnamed
// level. Rather than trust that, it is tried in every place, but once a topic,
// since trying it everywhere at once would double the work at each level.
func (e *enumeration) extend(prefix []string, live []rule, tryEmpty bool) bool {
	depth := len(prefix)
	if depth > 0 && hidden(e.filter, prefix) {
		return true // and so is every topic below it
	}
	if depth > 0 && matchLevels(e.filter, prefix) {
		topic := strings.Join(prefix, "/")
		if validTopic(topic) && !e.yield(topic, e.ref.decide(live, e.id, prefix)) {
			return false
		}
	}
	descend := func(level string, tryEmpty bool) bool {
		return e.extend(append(prefix, level), narrow(live, depth, level), tryEmpty)
	}
	switch next := levelAt(e.filter, depth); {
	case depth >= len(e.filter) && next != "#":
		return true
	case next != "+" && next != "#":
		return descend(next, tryEmpty)
	case depth >= len(e.filter) && depth > reach(live):
		return true // deeper topics all get the answer that prefix got
	}
	named := e.namedLevels(live, depth)
	for _, level := range slices.Sorted(maps.Keys(named)) {
		if !descend(level, tryEmpty) {
			return false
		}
	}
	if tryEmpty && !named[""] && !descend("", false) {
		return false
	}
	return descend(unnamedLevel(named), tryEmpty)
}

// levelAt returns the level of pattern that applies at depth. Past the end that
// is its final #, or else "/", which no level equals.
func levelAt(pattern []string, depth int) string {
	switch {
	case depth < len(pattern):
		return pattern[depth]
	case pattern == nil || pattern[len(pattern)-1] == "#":
		return "#"
	}
	return "/"
}

// narrow returns the rules whose pattern admits level at depth.
func narrow(rules []rule, depth int, level string) []rule {
	misses := func(r rule) bool {
		p := levelAt(r.pattern, depth)
		return p != level && p != "+" && p != "#"
	}
	if !slices.ContainsFunc(rules, misses) {
		return rules
	}
	var kept []rule
	for _, r := range rules {
		if !misses(r) {
			kept = append(kept, r)
		}
	}
	return kept
}

// reach returns the deepest level that any of the rules looks at, and at least
// 1, because the one topic that is not valid, the empty one, has one level.
func reach(rules []rule) int {
	deepest := 1
	for _, r := range rules {
		deepest = max(deepest, len(r.pattern))
		for _, c := range r.positions {
			deepest = max(deepest, int(c.Level))
		}
	}
	return deepest
}

// namedLevels returns the levels that the rules single out at depth.
func (e *enumeration) namedLevels(rules []rule, depth int) map[string]bool {
	named := map[string]bool{}
	add := func(level string) {
		if level == "" || validTopic(level) && !strings.Contains(level, "/") {
			named[level] = true
		}
	}
	for _, r := range rules {
		add(levelAt(r.pattern, depth))
		for _, c := range r.positions {
			if int(c.Level) != depth+1 {
				continue
			}
			if c.Op == dsl.OpInGroupAt {
				for _, group := range e.id.Groups {
					add(group)
				}
			} else if level, _ := e.id.join(c.Parts); level != "" {
				add(level)
			}
		}
	}
	return named
}

// unnamedLevel returns a one-byte level that is not in named or, if all those
// are taken, a longer one. A short level keeps a long filter's topics valid.
func unnamedLevel(named map[string]bool) string {
	for pad := ""; ; pad += "~" {
		for c := '~'; c > 0; c-- {
			if level := pad + string(c); !named[level] && !strings.ContainsAny(level, "/+#$") {
				return level
			}
		}
	}
}
