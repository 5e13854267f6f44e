package logic

// A filter is the request's topic with wildcards laid over it: "+" on some levels, and
// perhaps "#" from one level on. Every filter is that for each of its topics. So one
// question can be both about a filter's form and about a topic that it would deliver.

import (
	"slices"
	"strings"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/limit"
)

// anywhere is the place past every level.
const anywhere = lastLevel + 1

func (t *Table) hashed(level slot) Formula {
	if f, ok := t.atoms[atom{hashed, level, ""}]; ok {
		return f
	}
	if level == anywhere {
		return t.atom(hashed, level, "")
	}
	return t.atom(hashed, level, "", t.hashed(level+1))
}

// spells returns the formula that the filter has the level, and not as "#".
func (t *Table) spells(level slot) Formula {
	if level < firstLevel {
		return True
	}
	return t.And(t.reaches(level), t.hashed(level).Not())
}

func (t *Table) plus(level slot) Formula { return t.atom(plus, level, "", t.spells(level)) }

// literal returns the formula that a level of the filter is text, which is no wildcard.
func (t *Table) literal(level slot, text string) Formula {
	return t.And(t.spells(level), t.plus(level).Not(), t.atom(equals, level, text))
}

// splitFilter returns the levels before any "#", and whether there is one.
func splitFilter(filter string) (levels []string, open bool) {
	levels = strings.Split(filter, "/")
	if last := len(levels) - 1; levels[last] == "#" {
		return levels[:last], true
	}
	return levels, false
}

func (t *Table) filterIs(filter string) Formula {
	levels, open := splitFilter(filter)
	if len(levels) > limit.Levels {
		return t.atom(longFilter, 0, filter)
	}
	end := firstLevel + slot(len(levels))
	all := []Formula{t.hashed(anywhere), t.spells(end).Not()}
	if !open {
		all[0] = all[0].Not()
	}
	for i, text := range levels {
		if level := firstLevel + slot(i); text == "+" {
			all = append(all, t.plus(level))
		} else {
			all = append(all, t.literal(level, text))
		}
	}
	return t.and(all)
}

// wildcardAt takes 0 for any position.
func (t *Table) wildcardAt(position int32) Formula {
	open := t.hashed(anywhere)
	if level := levelSlot(position); position > 0 {
		return t.Or(t.plus(level), t.And(open, t.spells(level).Not()))
	}
	ways := []Formula{open}
	for level := firstLevel; level <= lastLevel; level++ {
		ways = append(ways, t.plus(level))
	}
	return t.Or(ways...)
}

// filters returns the formula that the verdict of a SubscribeFilter rule counts.
func (t *Table) filters(pattern string, v dsl.Verdict) Formula {
	hidden, empty := t.atom(dollar, firstLevel, ""), t.atom(equals, firstLevel, "")
	all := []Formula{
		t.Or(hidden.Not(), t.And(t.spells(firstLevel), t.plus(firstLevel).Not())), // no wildcard stands for a "$" level
		t.Or(empty.Not(), t.reaches(firstLevel+1)),                                // a lone empty level is no topic
	}
	if pattern == "" {
		return t.and(all)
	}
	levels, open := splitFilter(pattern)
	if pattern[0] == '+' || pattern[0] == '#' {
		all = append(all, hidden.Not())
	}
	if v == dsl.Allow {
		return t.And(t.and(all), t.covers(levels, open))
	}
	return t.And(t.and(all), t.overlaps(levels, open))
}

// covers leaves the rule about a leading wildcard to its caller, as overlaps does.
func (t *Table) covers(pattern []string, open bool) Formula {
	last := firstLevel + slot(len(pattern)) - 1
	var all []Formula
	switch {
	case len(pattern) == 2: // the topics of "/#" have two levels or more
		all = append(all, t.Or(t.spells(last), t.literal(firstLevel, "")))
	case len(pattern) > 2:
		all = append(all, t.spells(last))
	}
	if !open {
		all = append(all, t.hashed(anywhere).Not(), t.spells(last+1).Not())
	}
	for i, text := range pattern {
		if text != "+" {
			all = append(all, t.literal(firstLevel+slot(i), text))
		}
	}
	return t.and(all)
}

func (t *Table) overlaps(pattern []string, open bool) Formula {
	if slices.Equal(pattern, []string{""}) { // "/#" is "/+/#"
		pattern = append(pattern, "+")
	}
	last := firstLevel + slot(len(pattern)) - 1
	all := []Formula{t.Or(t.hashed(anywhere), t.spells(last))}
	if !open {
		all = append(all, t.spells(last+1).Not())
	}
	if !open && len(pattern) == 1 {
		all = append(all, t.literal(firstLevel, "").Not())
	}
	for i, text := range pattern {
		switch level := firstLevel + slot(i); {
		case i == 0 && strings.HasPrefix(text, "$"):
			all = append(all, t.literal(level, text))
		case text != "+":
			all = append(all, t.Or(t.atom(equals, level, text), t.plus(level), t.spells(level).Not()))
		}
	}
	return t.and(all)
}

// filterOf lays the trail's wildcards over the levels of a topic, which it changes.
func (s *Solver) filterOf(levels []string) string {
	end, open := len(levels), false
	for _, f := range s.trail {
		switch n := s.nodeOf(f); {
		case f.negated():
		case n.kind == plus:
			levels[n.slot-firstLevel] = "+"
		case n.kind == hashed:
			end, open = min(end, int(n.slot-firstLevel)), true
		}
	}
	if open {
		levels = append(levels[:end], "#")
	}
	return strings.Join(levels, "/")
}
