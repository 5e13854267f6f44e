// Package compile turns LoT rules into an immutable snapshot to decide from.
//
// Brokers use package decide, which does this for them. There are two stages.
// [Parse] lowers text to [Rules], a compact table that can be edited by name.
// [Rules.Compile] ranks the verdicts and lays out the tries. [Snapshot.Edit] changes a
// few rules of a large snapshot without compiling the rest again.
package compile

import (
	"fmt"
	"iter"
	"regexp"
	"sort"
	"strings"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/engine/arena"
	"github.com/topicacl/topicacl/internal/engine/guard"
	"github.com/topicacl/topicacl/internal/limit"
)

// Rules is a set of rules with distinct names. It never changes, keeps nothing of
// its source alive, and is safe for concurrent use. The zero value is empty.
type Rules struct {
	rules   []rule // by name
	steps   []guard.Step
	text    []byte                // names, patterns, shapes and the texts of the steps
	regexes map[string]expression // by the text of a step

	tally // whose weight includes each regular expression once
}

type rule struct {
	textAt              uint32 // of the name, which the pattern and the shape follow
	nameLen, patternLen uint16
	stepsAt, steps      uint32
	priority            int32
	scope               dsl.Scope
	gives               [2]bool // by rank.Verdict
}

// refuses reports whether r is of a scope that can only refuse.
func (r *rule) refuses() bool {
	return r.scope == dsl.PublishRetained || r.scope == dsl.SubscribeFilter
}

type expression struct {
	*regexp.Regexp
	instructions int
	weight       int
}

// Len returns the number of rules.
func (rs *Rules) Len() int { return len(rs.rules) }

// Has reports whether there is a rule of this name.
func (rs *Rules) Has(name string) bool {
	_, found := rs.find(name)
	return found
}

func (rs *Rules) find(name string) (at int, found bool) {
	return sort.Find(len(rs.rules), func(i int) int { return strings.Compare(name, rs.name(&rs.rules[i])) })
}

// Names yields the names of the rules in order.
func (rs *Rules) Names() iter.Seq[string] {
	return func(yield func(string) bool) {
		for i := range rs.rules {
			if !yield(rs.name(&rs.rules[i])) {
				return
			}
		}
	}
}

// Fingerprint returns a hash of the rules that ignores their order, layout and
// comments. It tells policies apart in a log. It may differ between releases, and is no
// defence against forgery.
func (rs *Rules) Fingerprint() uint64 { return rs.sum }

func (rs *Rules) allText() string { return arena.String(rs.text) }

func (rs *Rules) name(r *rule) string { return rs.allText()[r.textAt:][:r.nameLen] }

func (rs *Rules) pattern(r *rule) string {
	return rs.allText()[r.textAt+uint32(r.nameLen):][:r.patternLen]
}

func (rs *Rules) stepsOf(r *rule) []guard.Step { return rs.steps[r.stepsAt:][:r.steps] }

// begin appends a rule's name and pattern. Its shape and steps come next, then end.
func (rs *Rules) begin(r *rule, name, pattern string) {
	r.textAt, r.stepsAt = uint32(len(rs.text)), uint32(len(rs.steps))
	r.nameLen, r.patternLen = uint16(len(name)), uint16(len(pattern))
	rs.text = append(append(rs.text, name...), pattern...)
}

// end appends the rule, and reports if that takes the set past a limit.
func (rs *Rules) end(r rule) error {
	r.steps = uint32(len(rs.steps)) - r.stepsAt
	rs.rules = append(rs.rules, r)

	rs.add(rs.tallyOf(&r), 1)
	switch {
	case len(rs.rules) > limit.Rules:
		return fmt.Errorf("the policy has more than %d rules", limit.Rules)
	case len(rs.regexes) > limit.Regexes:
		return fmt.Errorf("the policy has more than %d different regular expressions", limit.Regexes)
	case rs.weight > limit.PolicyBytes:
		return fmt.Errorf("the policy could take more than %d MiB once compiled", limit.PolicyBytes>>20)
	}
	return nil
}

func (rs *Rules) keepRegex(text string, re expression) {
	if _, kept := rs.regexes[text]; kept {
		return
	}
	if rs.regexes == nil {
		rs.regexes = map[string]expression{}
	}
	rs.regexes[strings.Clone(text)] = re // it is part of a larger text
	rs.weight += re.weight
}

// trim gives back spare capacity.
func (rs *Rules) trim() {
	rs.rules, rs.steps, rs.text = trimmed(rs.rules), trimmed(rs.steps), trimmed(rs.text)
}

func trimmed[E rule | guard.Step | byte](s []E) []E {
	if cap(s) <= len(s)+len(s)/4 {
		return s
	}
	return append([]E(nil), s...)
}
